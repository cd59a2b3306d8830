//! Delivery to folders and hosted partners, and the `queue` commands. Webhooks are in `tests/interop/`.

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};

use crate::support::{Envelope, Site, UTILITY, history, stderr, stdout, until};

const HOSTED: &str = "333333333";

fn to_folder(name: &str, rest: &str) -> String {
    format!("[[deliver]]\nname = \"{name}\"\nqueue = \"hu\"\nfolder = \"../{name}/in\"\n{rest}\n")
}

fn target(site: &Site, name: &str) -> Value {
    site.get("queues")[0]["targets"].as_array().unwrap().iter().find(|it| it["name"] == name).unwrap().clone()
}

fn drained(site: &Site, partner: &str) {
    until("an empty queue", || (site.depth(partner, "hu") == 0).then_some(()));
}

/// The target `down` cannot make its folder while a file is in the way.
fn with_one_target_down(retry: &str) -> Site {
    let mut site = Site::new();
    site.set("retry", retry);
    site.folder_profile("utility", UTILITY, &[to_folder("up", "format = \"csv\""), to_folder("down", "")].concat());
    site.write("down", "");
    site.start();
    site.write("utility/in/a.edi", Envelope::new(1).histories(1..=3));
    assert!(site.wait_for_files("up/in", 3)[0].contains(",870,kWh,"));
    site
}

#[test]
fn a_target_that_is_down_holds_up_no_other_and_is_tried_at_once_after_a_restart() {
    let mut site = with_one_target_down("first_wait = \"1h\"\nlongest_wait = \"1h\"");
    until("three failures", || {
        (target(&site, "down")["failing"] == 3 && target(&site, "up")["waiting"] == 0).then_some(())
    });
    assert_eq!(site.depth("utility", "hu"), 3);
    until("the trouble", || stdout(&site.run(&["status"])).contains("Delivery of hu to down is failing").then_some(()));
    site.kill();
    fs::remove_file(site.path("down")).unwrap();
    fs::remove_dir_all(site.path("up")).unwrap();
    site.start();
    drained(&site, "utility");
    assert_eq!((site.files("down/in").len(), site.files("up/in").len()), (3, 0));
    until("no trouble", || (site.get("status")["troubles"] == json!([])).then_some(()));
}

#[test]
fn what_keeps_failing_is_parked_until_it_is_retried_or_skipped() {
    let site = with_one_target_down("first_wait = \"10ms\"\ngive_up_after = \"20ms\"");
    until("three parked", || (target(&site, "down")["parked"] == 3).then_some(()));
    let stuck = site.json(&["queue", "peek", "utility", "hu", "--stuck"]);
    assert!(stuck[2]["targets"][0]["problem"].as_str().unwrap().contains("cannot write to"), "{stuck}");
    assert!(stdout(&site.run(&["queue", "list"])).contains("down: 3 parked"));
    site.json(&["queue", "skip", "utility", "hu", stuck[0]["id"].as_str().unwrap(), "--target", "down"]);
    fs::remove_file(site.path("down")).unwrap();
    assert_eq!(site.json(&["queue", "retry"]), json!({"retried": 2}));
    drained(&site, "utility");
    assert_eq!(site.files("down/in").len(), 2);
}

#[test]
fn a_target_that_replaces_another_gets_what_waits() {
    let site = with_one_target_down("first_wait = \"1h\"");
    let new = to_folder("new", "format = \"x12\"\nfile_name = \"{account}/{id}.{ext}\"");
    site.folder_profile("utility", UTILITY, &[new, to_folder("up", "format = \"csv\"")].concat());
    site.reload();
    drained(&site, "utility");
    assert!(site.files("new/in/2")[0].contains("REF*12*2~"));
    until("no trouble", || (site.get("status")["troubles"] == json!([])).then_some(()));
}

#[test]
fn a_hosted_der_supplier_gets_each_set_under_its_own_number_and_never_the_gas_pool() {
    let mut site = Site::with_folder();
    let deliver = "[[deliver]]\nqueue = \"hu\"\nvia = \"folder\"\n[[deliver]]\nqueue = \"hu\"\nfolder = \"../json\"";
    site.folder_profile("solar", HOSTED, &format!("role = \"ders\"\naccept_from = [\"utility\"]\n{deliver}"));
    site.start();
    let with_pool = |account| history(account).replacen("PTD", "REF*VI*POOL7~PTD", 1);
    for number in 1..=2 {
        let sets = [10 * number, 10 * number + 1].map(with_pool);
        site.write("utility/in/a.edi", Envelope { to: HOSTED, ..Envelope::new(number) }.around("PT", "867", sets));
        site.wait_for_files("solar/out", 2 * number as usize);
        drained(&site, "solar");
        site.stop();
        site.start();
    }
    let files = site.files("solar/out");
    let numbers: BTreeSet<&str> = files.iter().map(|file| file.split('*').nth(13).unwrap()).collect();
    assert_eq!((files.len(), numbers.len(), site.files("json").len()), (4, 4, 4));
    assert!(!files.iter().chain(&site.files("json")).any(|file| file.contains("POOL7")));
    site.write("all.edi", files.concat());
    assert_eq!(stdout(&site.run(&["ack", "all.edi"])).matches("AK5*A").count(), 4);
}

#[test]
fn pull_writes_one_table_and_a_replay_brings_a_document_back() {
    let mut site = Site::with_folder();
    site.start();
    site.write("utility/in/a.edi", Envelope::new(1).histories(1..=3));
    site.expect("utility", "hu", 3);
    let table = stdout(&site.run(&["queue", "pull", "utility", "hu", "--format", "csv", "--max", "2"]));
    assert_eq!(Vec::from_iter(table.lines().map(|line| line.split(',').next().unwrap())), ["account", "1", "2"]);
    site.stop();

    site.write("blocked", "");
    assert_eq!(site.run(&["queue", "pull", "utility", "hu", "-o", "blocked/out"]).status.code(), Some(2));
    let pulled = site.json(&["queue", "pull", "utility", "hu", "-o", "out"]);
    assert_eq!((site.files("out").len(), &site.json(&["queue", "list"])[0]["ready"]), (1, &json!(0)));
    site.json(&["queue", "replay", pulled[0]["id"].as_str().unwrap()]);
    assert_eq!(site.json(&["queue", "peek", "utility", "hu"])[0]["account"], "3");
}

#[test]
fn a_replay_takes_what_a_corrected_profile_allows_and_doubles_nothing() {
    let mut site = Site::with_folder();
    site.start();
    let hosted = Envelope { to: HOSTED, ..Envelope::new(2) }.histories([2]);
    let broken = Envelope::new(3).histories([3]).replace("870", "8x0");
    site.write("utility/in/a.edi", [Envelope::new(1).histories([1]), hosted, broken].concat());
    site.expect("utility", "rejected", 2);
    until("the file's end", || (site.get("files")["files"][0]["state"] == "rejected").then_some(()));
    let first = site.get("queues/utility/rejected")[0]["id"].as_str().unwrap().to_owned();
    site.profile("other", HOSTED, "role = \"esco\"\naccept_from = [\"utility\"]");
    site.reload();

    let replayed = site.json(&["queue", "replay", "--rejected", "utility"]);
    site.expect("other", "hu", 1);
    site.expect("utility", "rejected", 1);
    assert_eq!((replayed.as_array().unwrap().len(), site.depth("utility", "hu")), (1, 1));
    assert_eq!(site.get("files?state=replayed&control=1&name=A.ED")["files"].as_array().unwrap().len(), 1);
    let again = site.run(&["queue", "replay", &first]);
    assert!(again.status.code() == Some(1) && stderr(&again).contains("replayed already"), "{}", stderr(&again));
}

#[test]
fn check_names_what_is_wrong_with_a_target() {
    let site = Site::new();
    for (tables, words) in [
        ("queue = \"hu\"", "exactly one of `folder`"),
        ("queue = \"huu\"\nfolder = \"a\"", "must be one of hu,"),
        ("queue = \"other\"\nfolder = \"a\"\nformat = \"csv\"", "holds no usage"),
        ("queue = \"hu\"\nfolder = \"a\"\nfile_name = \"{account}.csv\"", "needs {id}"),
        ("queue = \"hu\"\nwebhook = \"http://127.0.0.1/\"\nsecret = \"short\"", "24 or more bytes"),
        ("queue = \"hu\"\nvia = \"sftp\"", "hosted partner"),
        (
            "queue = \"hu\"\nfolder = \"a\"\n[[deliver]]\nqueue = \"hu\"\nfolder = \"a\"\nname = \"b\"",
            "same file names",
        ),
    ] {
        site.profile("utility", UTILITY, &format!("[[deliver]]\n{tables}"));
        let output = site.run(&["check"]);
        let said = stdout(&output) + &stderr(&output);
        assert!(output.status.code() == Some(2) && said.contains(words), "{tables}: {said}");
    }
}
