//! History requests over folders, with the test in the other company's place.

use serde_json::{Value, json};

use crate::send::{acknowledge, from_supplier, receive, send, utility};
use crate::support::{Envelope, SUPPLIER, Site, UTILITY, history, stderr, stdout};

fn parties() -> String {
    format!("N1*SJ*EXAMPLE ENERGY*1*{SUPPLIER}~N1*8S*EXAMPLE UTILITY*1*{UTILITY}~N1*8R*SAMPLE CUSTOMER~")
}

fn request(account: u32) -> String {
    format!("BGN*13*Q{account}*20261201~{}LIN*L{account}*SH*EL*SH*HU~ASI*7*029~REF*11*C7~REF*12*{account}~", parties())
}

/// `verdict` is the ASI and any reasons. LIN01 is not the request's.
fn response(request: &Value, verdict: &str) -> String {
    let (reference, account) = (request["reference"].as_str().unwrap(), request["account"].as_str().unwrap());
    format!("BGN*11*A{reference}*20261202***{reference}~{}LIN*X*SH*EL*SH*HU~{verdict}REF*12*{account}~", parties())
}

/// Oldest first.
fn requests(site: &Site) -> Vec<Value> {
    site.json(&["requests"]).as_array().unwrap().iter().rev().cloned().collect()
}

fn states(site: &Site) -> Vec<String> {
    requests(site).iter().map(|request| request["state"].as_str().unwrap().to_owned()).collect()
}

/// A running supplier that has asked for these rows of account, commodity and kind.
fn asking(rows: &str) -> Site {
    let mut site = Site::with_folder();
    site.write("accounts.csv", format!("account,commodity,kind\n{rows}"));
    site.json(&["request", "utility", "--file", "accounts.csv"]);
    site.start();
    site
}

#[test]
fn one_request_is_a_clean_814_that_parse_reads_back() {
    let site = Site::with_folder();
    let arguments =
        ["request", "utility", "--account", "0042", "--commodity", "gas", "--kind", "gp", "--customer", "A*B"];
    let queued = site.json(&arguments);
    site.write(
        "sent.edi",
        stdout(&site.run(&["messages", "show", queued["messages"][0]["id"].as_str().unwrap(), "--x12"])),
    );
    assert!(site.read("sent.edi").contains("GS*GE*"));
    let record: Value = serde_json::from_str(&stdout(&site.run(&["parse", "sent.edi"]))).unwrap();
    let line = &record["lines"][0];
    assert_eq!([&record["kind"], &record["customer"]["name"], &record["utility"]["id"]], ["request", "A B", UTILITY]);
    assert_eq!([&line["account"], &line["commodity"], &line["history"]], ["0042", "gas", "gp"]);
    assert_eq!((&record["findings"], &record["reference"]), (&json!([]), &requests(&site)[0]["reference"]));

    site.write("odd.edi", site.read("sent.edi").replace("*GAS*", "*EL*"));
    assert!(stdout(&site.run(&["validate", "odd.edi"])).contains("the commodity is not gas"));
    let refused = site.run(&["request", "utility", "--account", "1", "--commodity", "electric", "--kind", "gp"]);
    assert_eq!((refused.status.code(), states(&site)), (Some(1), vec!["sent".into()]), "{}", stderr(&refused));
}

#[test]
fn a_suppliers_requests_follow_the_997_the_response_and_the_867_in_any_order() {
    let site = asking("1,electric,hu\n2,electric,hi\n3,electric,hu\n4,electric,hu\n5,gas,hu\n");
    let asked = requests(&site);
    // Account 2 has a new number, and account 5 is asked for another commodity.
    let renumbered = history(22).replace("REF*12*22~", "REF*12*22~REF*45*2~");
    receive(&site, "utility", &Envelope::new(1).around("PT", "867", [renumbered, history(5)]));
    assert_eq!(states(&site), ["sent", "fulfilled", "sent", "sent", "sent"]);

    let verdicts = "AK1*GE*1~AK2*814*0004~AK3*REF*7**3~AK5*R*5~AK9*P*5*5*4~".to_owned();
    receive(&site, "utility", &Envelope::new(2).around("FA", "997", [verdicts]));
    assert_eq!(states(&site), ["acknowledged", "fulfilled", "acknowledged", "rejected", "acknowledged"]);

    let stranger = json!({"reference": "NOT-OURS", "account": "5"});
    let (accept, reject) = ("ASI*WQ*029~", "ASI*U*029~REF*7G*A76~");
    let responses = [(&asked[0], accept), (&asked[1], accept), (&asked[2], reject), (&stranger, accept)];
    receive(&site, "utility", &Envelope::new(3).around("GE", "814", responses.map(|(to, says)| response(to, says))));
    assert_eq!(states(&site), ["accepted", "fulfilled", "rejected", "rejected", "acknowledged"]);

    let asked = requests(&site);
    assert_eq!(asked[2]["reason"], "the account number is not valid (A76)");
    assert_eq!(asked[3]["reason"], "the partner rejects our 814: REF is mandatory and missing (AK304 3)");
    assert_eq!(site.get(&format!("documents/{}", asked[1]["history"]["document"].as_str().unwrap()))["account"], "22");
    let last = site.lease("utility", "requests").pop().unwrap();
    assert_eq!(site.get(&format!("documents/{}", last["id"].as_str().unwrap()))["findings"][0]["code"], "unmatched");
    assert_eq!(site.json(&["requests", "--account", "3", "--state", "rejected"])[0]["id"], asked[2]["id"]);
}

#[test]
fn an_867_fulfils_the_request_that_fits_it_and_only_real_history_does() {
    let site = asking("1,electric,hi\n1,electric,hu\n");
    site.json(&["request", "utility", "--account", "1", "--commodity", "electric", "--kind", "hu"]);
    receive(&site, "utility", &Envelope { test: true, ..Envelope::new(1) }.histories([1]));
    let monthly = history(1).replace("BPT*52*R1", "BPT*00*M1");
    receive(&site, "utility", &Envelope::new(1).around("PT", "867", [monthly, history(1).replace("20261118", "2026")]));
    assert_eq!(states(&site), ["sent"; 3]);

    // A repeat of the same 867 is no second answer.
    for number in [2, 2, 3] {
        receive(&site, "utility", &Envelope::new(number).histories([1]));
        assert_eq!(states(&site), ["sent", "fulfilled", "fulfilled"]);
    }
    receive(&site, "utility", &Envelope::new(4).around("PT", "867", [history(1).replace("*R1*", "*R1B*")]));
    assert_eq!(states(&site), ["fulfilled"; 3]);
}

#[test]
fn a_rejection_that_comes_after_the_867_passes_it_to_the_request_that_still_waits() {
    let site = asking("1,electric,hu\n1,electric,hi\n");
    receive(&site, "utility", &Envelope::new(1).histories([1]));
    let rejection = response(&requests(&site)[0], "ASI*U*029~REF*7G*HUR~");
    receive(&site, "utility", &Envelope::new(2).around("GE", "814", [rejection]));
    assert_eq!(states(&site), ["rejected", "fulfilled"]);
}

#[test]
fn a_utility_answers_each_request_once_and_its_867_closes_it() {
    let mut site = utility("");
    site.start();
    let enrollment = request(9).replace("SH*HU", "SH*CE");
    for number in [1, 2] {
        receive(
            &site,
            "supplier",
            &from_supplier(number).around("GE", "814", [request(1), request(2), request(3), enrollment.clone()]),
        );
    }
    assert_eq!([site.depth("supplier", "requests"), site.depth("supplier", "other")], [3, 1]);
    let document = site.lease("supplier", "requests")[0]["id"].as_str().unwrap().to_owned();
    assert_eq!(site.get(&format!("documents/{document}"))["lines"][0]["supplier_account"], "C7");
    let second = requests(&site)[1]["id"].as_str().unwrap().to_owned();
    site.stop();

    let x12 =
        |answered: Value| stdout(&site.run(&["messages", "show", answered[0]["message"].as_str().unwrap(), "--x12"]));
    let accepted = x12(site.json(&["requests", "accept", &document]));
    assert!(
        accepted.contains(&format!("***Q1~{}LIN*L1*SH*EL*SH*HU~ASI*WQ*029~REF*11*C7~REF*12*1~", parties())),
        "{accepted}"
    );
    assert_eq!(x12(site.json(&["requests", "accept", &document])), accepted);
    for (wrong, words) in
        [([&document, "CAB"], "was accepted before"), ([&second, "A13"], "needs a text"), ([&second, "X"], "A91")]
    {
        let output = site.run(&["requests", "reject", wrong[0], "--reason", wrong[1]]);
        assert!(!output.status.success() && stderr(&output).contains(words), "{}", stderr(&output));
    }
    let rejected = x12(site.json(&["requests", "reject", &second, "--reason", "a13", "--text", "NOT~OURS"]));
    assert!(rejected.contains("ASI*U*029~REF*7G*A13*NOT OURS~"), "{rejected}");
    assert_eq!(states(&site), ["accepted", "rejected", "received"]);

    let message = send(&site, [1, 3]).remove(0);
    assert_eq!(states(&site), ["fulfilled", "rejected", "fulfilled"]);
    // An 867 that the supplier rejects fulfils nothing.
    site.start();
    let group = site.get(&format!("messages/{message}"))["group"].clone();
    acknowledge(&site, 3, &format!("AK1*PT*{group}~AK2*867*0001~AK5*R*4~AK9*P*2*2*1~"));
    assert_eq!(states(&site), ["accepted", "rejected", "fulfilled"]);
    send(&site, [1]);
    assert_eq!((states(&site)[0].as_str(), &requests(&site)[0]["reason"]), ("fulfilled", &Value::Null));
}

#[test]
fn what_is_addressed_to_a_hosted_partner_does_not_touch_our_own_requests() {
    let site = asking("1,electric,hu\n");
    site.profile("hosted", "333333333", "role = \"esco\"\naccept_from = [\"utility\"]");
    site.reload();
    let envelope = |number| Envelope { to: "333333333", ..Envelope::new(number) };
    receive(&site, "utility", &envelope(1).histories([1]));
    receive(&site, "utility", &envelope(2).around("FA", "997", ["AK1*GE*1~AK9*A*1*1*1~".to_owned()]));
    assert_eq!((states(&site), site.depth("hosted", "hu"), site.depth("hosted", "other")), (vec!["sent".into()], 1, 1));
}
