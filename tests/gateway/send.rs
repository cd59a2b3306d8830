//! Sending 867s over folders, with the test in the supplier's place: it reads what leaves, and writes the 997s.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Envelope, SUPPLIER, Site, UTILITY, history, stderr, stdout, until};

/// A utility with the partner `supplier`. `outbound` is that profile's `[outbound]`.
pub fn utility(outbound: &str) -> Site {
    let site = Site::utility();
    site.folder_profile("supplier", SUPPLIER, &format!("role = \"esco\"\n[outbound]\nline_end = \"none\"\n{outbound}"));
    site
}

pub fn from_supplier(number: u32) -> Envelope {
    Envelope { from: SUPPLIER, to: UTILITY, ..Envelope::new(number) }
}

/// Drops a file into a partner's inbox, and waits until it is processed and on disk.
pub fn receive(site: &Site, partner: &str, x12: &str) {
    let name = format!("{partner}/in/file.edi");
    site.write(&name, x12);
    until("the file", || (!site.path(&name).exists() && site.get("status")["unprocessed"] == 0).then_some(()));
}

pub fn acknowledge(site: &Site, number: u32, body: &str) {
    receive(site, "supplier", &from_supplier(number).around("FA", "997", [body.to_owned()]));
}

/// Returns the messages' ids.
pub fn send(site: &Site, accounts: impl IntoIterator<Item = u32>) -> Vec<String> {
    site.write("usage.edi", Envelope::new(77).histories(accounts));
    let queued = site.json(&["send", "supplier", "usage.edi"]);
    queued["messages"].as_array().unwrap().iter().map(|it| it["id"].as_str().unwrap().to_owned()).collect()
}

fn message(site: &Site, id: &str) -> Value {
    site.get(&format!("messages/{id}"))
}

fn wait_for(site: &Site, id: &str, state: &str) -> Value {
    until(state, || Some(message(site, id)).filter(|message| message["state"] == state))
}

/// The values that follow `start` in the files, in order.
fn values(files: &[String], start: &str) -> Vec<u32> {
    let value = |rest: &str| rest.split(['*', '~']).next().unwrap().parse().unwrap();
    files.iter().flat_map(|file| file.split(start).skip(1).map(value).collect::<Vec<_>>()).collect()
}

#[test]
fn a_send_is_split_by_the_profile_and_shares_its_numbers_with_the_997s() {
    let mut site = utility("sets_per_interchange = 2");
    assert_eq!(send(&site, 1..=5).len(), 3);
    site.start();
    site.wait_for_files("supplier/out", 3);
    receive(&site, "supplier", &from_supplier(1).around("IN", "810", ["BIG*20261201*1~".to_owned()]));
    site.kill();
    send(&site, [6]);
    site.start();

    let files = site.wait_for_files("supplier/out", 5);
    assert_eq!(values(&files, "~REF*12*"), [1, 2, 3, 4, 5, 6]);
    assert_eq!(values(&files, "~IEA*1*"), [1, 2, 3, 5, 4], "the 997 sorts last by its name");
    assert!(files[0].contains(&format!("*X*004010~ST*867*0001~{}SE*22*0001~ST*867*0002~", history(1))), "{}", files[0]);
}

/// A debug build's sender holds 40 at a time.
#[test]
fn a_backlog_longer_than_a_sender_holds_leaves_whole_and_in_order() {
    let mut site = utility("sets_per_interchange = 1");
    site.set("retry", "first_wait = \"20ms\"\nlongest_wait = \"50ms\"");
    site.start();
    site.write("supplier/out", "a file where the outbox should be");
    let request = site.api(Method::POST, "partners/supplier/messages").body(Envelope::new(77).histories(1..=130));
    assert!(request.send().unwrap().status().is_success());
    let invoice = |number| from_supplier(number).around("IN", "810", [format!("BIG*20261201*{number}~")]);
    receive(&site, "supplier", &(1..=130).map(invoice).collect::<String>());
    std::fs::remove_file(site.path("supplier/out")).unwrap();

    let files = site.wait_for_files("supplier/out", 260);
    assert_eq!([values(&files, "~REF*12*"), values(&files, "~AK1*IN*")], [0, 1].map(|_| Vec::from_iter(1..=130)));
    let log = site.read("log");
    let sent = Vec::from_iter(
        log.lines().filter(|line| line.contains(" sent ") && line.contains("\"867-")).map(str::to_owned),
    );
    let numbers: Vec<u32> =
        sent.iter().map(|line| line.split("\"867-").nth(1).unwrap()[..9].parse().unwrap()).collect();
    assert!(numbers.len() >= 129 && numbers.is_sorted(), "{numbers:?}");
}

#[test]
fn the_profile_sets_the_envelope() {
    let outbound = "element_separator = '|'\ncomponent_separator = '^'\nsegment_terminator = \"\\n\"\ntest = true\ngroup_sender = 'UTIL'";
    let site = utility(outbound);
    let id = send(&site, [1]).remove(0);
    let x12 = stdout(&site.run(&["messages", "show", &id, "--x12"]));
    assert!(x12.contains(&format!("|000000001|0|T|^\nGS|PT|UTIL|{SUPPLIER}|")), "{x12}");
    site.write("sent.edi", x12);
    let validated = site.run(&["validate", "sent.edi"]);
    assert!(stderr(&validated).contains("1 set, 0 errors, 0 warnings"), "{}", stdout(&validated));
}

#[test]
fn check_names_each_outbound_setting_that_cannot_work() {
    let site =
        utility("element_separator = '~'\nsets_per_interchange = 0\nsender_duns = '12'\nfolder = '../supplier/in'");
    let output = site.run(&["check"]);
    let said = stdout(&output) + &stderr(&output);
    for key in ["element_separator", "sets_per_interchange", "sender_duns", "folder"] {
        assert!(output.status.code() == Some(2) && said.contains(&format!("`outbound.{key}`")), "{key}: {said}");
    }
}

#[test]
fn a_file_with_one_bad_set_queues_nothing_and_so_does_test_data() {
    let site = utility("");
    let bad = Envelope::new(1).around("PT", "867", [history(1), history(2).replace("20261118", "20261318")]);
    let test = Envelope { test: true, ..Envelope::new(1) }.histories([1]);
    for (x12, words) in [(bad, "20261318"), (test, "test data"), (String::new(), "empty")] {
        site.write("usage.edi", x12);
        let output = site.run(&["send", "supplier", "usage.edi"]);
        assert!(output.status.code() == Some(1) && stderr(&output).contains(words), "{}", stderr(&output));
    }
    assert_eq!(site.run(&["send", "nobody", "usage.edi"]).status.code(), Some(2));
    assert_eq!(site.json(&["messages"]), json!([]));
}

#[test]
fn json_and_csv_are_sent_and_a_der_supplier_gets_no_gas_pool() {
    let site = Site::utility();
    site.folder_profile("supplier", SUPPLIER, "role = \"ders\"");
    let sample = include_str!("../../samples/gas-profile.edi").replace("REF*12*", "REF*VI*POOL7~REF*12*");
    let (sets, count) = sample.split_once("\nSE*").unwrap();
    let (count, trailers) = count.split_once('*').unwrap();
    let sample = format!("{sets}\nSE*{}*{trailers}", count.parse::<u32>().unwrap() + 1);
    site.write("gas.edi", sample);
    site.write("gas.json", stdout(&site.run(&["parse", "gas.edi"])));
    site.write("hu.edi", Envelope::new(1).histories([42]));
    site.write("readings.csv", stdout(&site.run(&["parse", "hu.edi", "--format", "csv"])));
    site.write(
        "accounts.csv",
        "account,customer,city,state,postal_code,tax_district,rate_class,load_profile,supply,tax_exempt,settlement\n\
         42,SAMPLE CUSTOMER,FLUSHING,NY,11355,8005,SC2,P12,utility,false,class_load_shape\n",
    );
    for (input, expected) in [
        (&["gas.edi"][..], "PTD*BG"),
        (&["gas.json"], "PTD*BG"),
        (&["readings.csv", "--accounts", "accounts.csv", "--date-order", "mdy"], "MEA*AN*PRQ*870*KH"),
    ] {
        let queued = site.json(&[&["send", "supplier"], input].concat());
        let x12 = stdout(&site.run(&["messages", "show", queued["messages"][0]["id"].as_str().unwrap(), "--x12"]));
        assert!(x12.contains(expected) && !x12.contains("REF*VI"), "{x12}");
    }
}

#[test]
fn an_idempotency_key_sends_once_also_across_a_crash() {
    let mut site = utility("");
    site.start();
    let post = |site: &Site, account| {
        let request = site.api(Method::POST, "partners/supplier/messages").header("Idempotency-Key", "batch-1");
        let response = request.body(Envelope::new(1).histories([account])).send().unwrap();
        (response.status().as_u16(), response.json::<Value>().unwrap())
    };
    let answers: Vec<_> = std::thread::scope(|scope| {
        let calls: Vec<_> = (0..4).map(|_| scope.spawn(|| post(&site, 1))).collect();
        calls.into_iter().map(|call| call.join().unwrap()).collect()
    });
    assert_eq!(answers.iter().filter(|(_, queued)| queued["repeat"] == false).count(), 1, "{answers:?}");
    site.kill();
    site.start();
    let (status, again) = post(&site, 1);
    assert_eq!((status, &again["messages"][0]["id"]), (202, &answers[0].1["messages"][0]["id"]));
    assert_eq!(post(&site, 2).0, 422);
    assert_eq!(site.get("messages").as_array().unwrap().len(), 1);
}

#[test]
fn a_rejection_is_shown_on_our_own_segment_until_an_acceptance_lifts_it() {
    let mut site = utility("");
    site.start();
    let id = send(&site, 1..=2).remove(0);
    wait_for(&site, &id, "sent");
    let rejection = "AK1*PT*1~AK2*867*0002~AK3*MEA*13**8~AK4*4*355*7~AK5*R*5~AK9*P*2*2*1~";
    acknowledge(&site, 1, rejection);
    let shown = stdout(&site.run(&["messages", "show", &id]));
    let objection = "set 0002, segment 13: MEA04 is not a valid code (AK403 7)\n    MEA*AN*PRQ*870*KH***51\n                   ^^\n";
    assert!(shown.contains("the partner rejects 1 of 2 sets") && shown.ends_with(objection), "{shown}");
    let results = &message(&site, &id)["results"];
    assert_eq!([&results[0]["verdict"], &results[1]["verdict"], &results[1]["account"]], ["accepted", "rejected", "2"]);
    assert_eq!(site.json(&["messages", "--state", "rejected", "--kind", "867"])[0]["id"], id);

    site.json(&["messages", "resend", &id]);
    wait_for(&site, &id, "rejected");
    acknowledge(&site, 2, "AK1*PT*1~AK9*A*2*2*2~");
    assert_eq!(message(&site, &id)["state"], "accepted");
    assert_eq!(site.depth("supplier", "other"), 0);

    // The partner's complaint about the second copy changes nothing, and is kept for a person.
    acknowledge(&site, 3, "AK1*PT*1~AK9*R*2*2*0*6~");
    assert_eq!((&message(&site, &id)["state"], site.depth("supplier", "other")), (&json!("accepted"), 1));
}

#[test]
fn a_997_that_matches_nothing_is_kept_and_flagged() {
    let mut site = utility("");
    site.folder_profile("other", "333333333", "role = \"esco\"");
    site.start();
    let accepts = "AK1*PT*1~AK9*A*1*1*1~";
    acknowledge(&site, 1, accepts);
    let id = send(&site, [1]).remove(0);
    wait_for(&site, &id, "sent");
    acknowledge(&site, 2, "AK1*GE*1~AK9*A*1*1*1~");
    acknowledge(&site, 3, "AK1*PT*1~AK2*867*0009~AK5*A~AK9*A*1*1*1~");
    receive(
        &site,
        "other",
        &Envelope { from: "333333333", ..from_supplier(1) }.around("FA", "997", [accepts.to_owned()]),
    );
    // An interchange that is rejected says nothing either.
    let miscounted = from_supplier(4).around("FA", "997", [accepts.to_owned()]).replace("~GE*1*", "~GE*2*");
    receive(&site, "supplier", &miscounted);
    assert_eq!(message(&site, &id)["state"], "sent");
    let kept = [site.lease("supplier", "other"), site.lease("other", "other")].concat();
    let flag = |entry: &Value| {
        site.get(&format!("documents/{}", entry["id"].as_str().unwrap()))["findings"][0]["code"].clone()
    };
    assert_eq!(kept.iter().map(flag).collect::<Vec<_>>(), ["unmatched"; 4]);

    // The very words that matched nothing at first do now.
    acknowledge(&site, 5, accepts);
    assert_eq!(message(&site, &id)["state"], "accepted");
}

#[test]
fn a_ta1_rejects_every_set_or_shows_that_the_interchange_arrived() {
    let mut site = utility("sets_per_interchange = 2");
    site.start();
    let ids = send(&site, 1..=3);
    wait_for(&site, &ids[1], "sent");
    let isa = &from_supplier(1).histories([])[..106];
    receive(
        &site,
        "supplier",
        &format!("{isa}TA1*000000001*261201*0930*R*006~TA1*000000002*261201*0930*A*000~IEA*0*000000001~"),
    );
    let first = message(&site, &ids[0]);
    assert_eq!((&first["state"], &first["rejected"]), (&json!("rejected"), &json!(2)));
    assert!(first["problem"].as_str().unwrap().ends_with("a sender id that the partner does not accept (TA105 006)"));
    assert_eq!((&message(&site, &ids[1])["state"], site.depth("supplier", "other")), (&json!("received"), 0));
}

#[test]
fn a_missing_997_makes_a_message_overdue_and_a_late_one_still_counts() {
    let mut site = utility("[deadlines]\nacknowledgment = \"1ms\"");
    site.start();
    let id = send(&site, [1]).remove(0);
    assert!(wait_for(&site, &id, "overdue")["problem"].as_str().unwrap().starts_with("no 997 came"));
    acknowledge(&site, 1, "AK1*PT*1~AK9*E*1*1*1~");
    assert_eq!(message(&site, &id)["state"], "accepted_with_errors");
}

#[test]
fn a_message_that_fails_holds_up_those_behind_it() {
    let mut site = utility("sets_per_interchange = 1");
    site.set("retry", "first_wait = \"20ms\"\nlongest_wait = \"20ms\"");
    let ids = send(&site, 1..=3);
    let obstacle = site.path(&format!("supplier/out/867-000000001-{}.edi", ids[0]));
    std::fs::create_dir_all(&obstacle).unwrap();
    site.start();
    until("three tries", || (message(&site, &ids[0])["failures"].as_u64() >= Some(3)).then_some(()));
    assert_eq!(site.get("messages?state=queued").as_array().unwrap().len(), 3);
    std::fs::remove_dir(obstacle).unwrap();
    let left = ids
        .iter()
        .map(|id| wait_for(&site, id, "sent")["changed"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap());
    assert!(left.is_sorted());
}

#[test]
fn the_send_folder_sends_each_file_once_across_crashes_and_keeps_a_bad_one() {
    let mut site = utility("folder = '../to-send'\nsets_per_interchange = 5");
    site.start();
    site.write("to-send/bad.csv", "account,start\n1.23E+14,soon\n");
    site.write("to-send/growing.part", Envelope::new(1).histories([9999]));
    for file in 0..6 {
        site.write(&format!("to-send/{file}.edi"), Envelope::new(1).histories(file * 50..(file + 1) * 50));
    }
    for sent in [1, 25] {
        until("progress", || (site.get("messages?limit=1000").as_array().unwrap().len() >= sent).then_some(()));
        site.kill();
        site.start();
    }
    until("the last file", || (!site.path("to-send/5.edi").exists()).then_some(()));
    let files = site.wait_for_files("supplier/out", 60);
    assert_eq!(values(&files, "~REF*12*"), (0..300).collect::<Vec<_>>());
    assert_eq!(values(&files, "~IEA*1*"), (1..=60).collect::<Vec<_>>());
    assert_eq!(site.get("messages?limit=1000").as_array().unwrap().len(), 60);

    let troubles = || site.get("status")["troubles"].to_string();
    until("the trouble", || troubles().contains("files that were not sent: 1").then_some(()));
    assert!(site.read("to-send/failed/bad.csv.errors.txt").contains("row "));
    assert!(site.path("to-send/growing.part").exists());
    std::fs::remove_file(site.path("to-send/failed/bad.csv")).unwrap();
    until("the trouble's end", || (troubles() == "[]").then_some(()));
}

#[test]
fn a_partners_token_sees_its_own_messages_and_sends_none() {
    const TOKEN: &str = "the-token-of-the-other-one";
    let mut site = utility("");
    site.folder_profile("other", "333333333", &format!("role = \"esco\"\n[api]\ntoken = \"{TOKEN}\""));
    site.start();
    let id = send(&site, [1]).remove(0);
    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    let call = |method, route: &str| {
        let url = format!("http://{}/api/v1/{route}", site.address("admin"));
        client.request(method, url).bearer_auth(TOKEN).send().unwrap()
    };
    assert_eq!(call(Method::GET, "messages").text().unwrap(), "[]");
    for route in [format!("messages/{id}"), format!("messages/{id}/content"), "requests?partner=supplier".into()] {
        assert_eq!(call(Method::GET, &route).status(), 404, "{route}");
    }
    for route in ["partners/other/messages", "partners/other/requests", "requests/accept"] {
        assert_eq!(call(Method::POST, route).status(), 403, "{route}");
    }
}

#[test]
fn a_finding_is_a_warning_from_the_command_the_api_and_the_send_folder() {
    let mut site = utility("folder = '../to-send'");
    site.start();
    for (name, input, place) in crate::build::with_a_gap() {
        let warns = |text: &str| text.lines().any(|line| line.contains(place) && line.contains("[period-gap]"));
        site.write(name, &input);
        assert!(warns(&stderr(&site.run(&["send", "supplier", name]))), "{name}");
        let answer = site.api(Method::POST, "partners/supplier/messages").body(input.clone()).send().unwrap();
        assert!(warns(answer.json::<Value>().unwrap()["warnings"][0].as_str().unwrap()), "{name}");
        site.write(&format!("to-send/{name}"), &input);
        until("the warning", || site.read("log").lines().any(|line| line.contains(name) && warns(line)).then_some(()));
    }
}
