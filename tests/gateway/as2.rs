//! Two gateways exchange over AS2. The utility's has a folder too: an interchange dropped there makes it send a 997.

use std::fs;

use reqwest::blocking::Client;
use serde_json::Value;

use crate::support::{Envelope, SUPPLIER, Site, UTILITY, free_port, stderr, stdout, until};

const SUPPLIER_ID: &str = "EXAMPLE-ESCO";
const UTILITY_ID: &str = "EXAMPLE-UTILITY";

struct Pair {
    utility: Site,
    supplier: Site,
}

fn url(site: &Site) -> String {
    format!("http://{}/as2", site.address("as2"))
}

/// The profile `peer`. `more` goes under [as2].
fn introduce(site: &Site, peer: &Site, id: &str, more: &str) {
    let isa_id = if id.eq_ignore_ascii_case(SUPPLIER_ID) { SUPPLIER } else { UTILITY };
    site.write("partners/peer.crt", peer.read("config/as2.crt"));
    let as2 = format!("[as2]\nid = '{id}'\ncertificates = ['peer.crt']\nurl = '{}'\n{more}", url(peer));
    site.folder_profile("peer", isa_id, &format!("send_via = 'as2'\n{as2}"));
}

impl Pair {
    fn new(utility_sends: &str, supplier_has: &str) -> Self {
        let (utility, supplier) = (Site::utility(), Site::new());
        introduce(&utility, &supplier, SUPPLIER_ID, utility_sends);
        introduce(&supplier, &utility, UTILITY_ID, supplier_has);
        Self { utility, supplier }
    }

    fn start(mut self) -> Self {
        self.supplier.start();
        self.utility.start();
        self
    }

    fn utility_sends(&self) {
        self.utility
            .write("peer/in/a.edi", Envelope { from: SUPPLIER, to: UTILITY, ..Envelope::new(1) }.histories([1]));
    }

    fn test_from_utility(&self) -> (bool, String) {
        let output = self.utility.run(&["partner", "test", "peer", "--via", "as2"]);
        (output.status.success(), stdout(&output) + &stderr(&output))
    }
}

/// Waits for an outbound message of this kind of which `wanted` holds.
#[track_caller]
fn message(site: &Site, kind: &str, wanted: impl Fn(&Value) -> bool) -> Value {
    let found = || site.get("messages").as_array().unwrap().iter().find(|it| it["kind"] == kind && wanted(it)).cloned();
    until(&format!("the {kind}"), found)
}

fn in_state(state: &str) -> impl Fn(&Value) -> bool {
    move |message| message["state"] == state
}

fn has_failed(message: &Value) -> bool {
    message["problem"].is_string()
}

/// The ids of the files that a gateway has taken over AS2, as its log gives them to an operator.
fn received(site: &Site) -> Vec<String> {
    let log = site.read("log");
    let lines = log.lines().filter(|line| line.contains(" received ") && line.contains("via=as2"));
    lines.filter_map(|line| Some(line.split_once("file=")?.1.split(' ').next()?.to_owned())).collect()
}

fn troubles(site: &Site) -> String {
    site.get("status")["troubles"].to_string()
}

#[track_caller]
fn assert_has(text: &str, words: &[&str]) {
    words.iter().for_each(|word| assert!(text.contains(word), "no {word:?} in: {text}"));
}

#[test]
fn an_asynchronous_mdn_that_is_owed_and_awaited_survives_a_restart_of_both() {
    let later = format!("127.0.0.1:{}", free_port());
    let asks = format!("mdn = 'async'\nmdn_return_url = 'http://{later}/as2'\ncompress = 'after-signing'");
    let mut pair = Pair::new(&asks, &format!("mdn = 'async'\nallow_mdn_urls = ['http://{later}']")).start();
    pair.utility_sends();
    message(&pair.utility, "997", in_state("sent"));
    message(&pair.supplier, "receipt", has_failed);
    pair.utility.kill();
    pair.supplier.kill();

    let before = pair.utility.address("as2");
    pair.utility.edit_config(|text| text.replace(&before, &later));
    pair.supplier.write("partners/peer.toml", pair.supplier.read("partners/peer.toml").replace(&before, &later));
    pair.utility.start();
    pair.supplier.start();
    message(&pair.utility, "997", in_state("received"));
    message(&pair.supplier, "receipt", in_state("received"));
    assert_eq!(received(&pair.supplier).len(), 1);

    pair.supplier.write("peer/in/b.edi", Envelope::new(1).histories([2]));
    message(&pair.supplier, "997", in_state("received"));
}

#[test]
fn an_mdn_goes_only_where_the_profile_allows() {
    let elsewhere = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let pair =
        Pair::new(&format!("mdn = 'async'\nmdn_return_url = 'http://{}/as2'", elsewhere.local_addr().unwrap()), "")
            .start();
    pair.utility_sends();
    message(&pair.utility, "997", in_state("received"));
    assert_has(&troubles(&pair.supplier), &["does not allow", "allow_mdn_urls"]);
    assert_eq!(pair.supplier.get("messages"), Value::Array(Vec::new()));
}

#[test]
fn a_partner_that_never_answers_holds_up_no_other() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let pair = Pair::new("", "");
    let as2 =
        format!("[as2]\nid = 'slow'\ncertificates = ['peer.crt']\nurl = 'http://{}/as2'", silent.local_addr().unwrap());
    pair.utility.folder_profile("slow", "333333333", &format!("send_via = 'as2'\n{as2}"));
    for number in 1..=6 {
        let envelope = Envelope { from: "333333333", to: UTILITY, ..Envelope::new(number) };
        pair.utility.write(&format!("slow/in/{number}.edi"), envelope.histories([number]));
    }
    let pair = pair.start();
    silent.set_nonblocking(true).unwrap();
    let _held = until("the first POST", || silent.accept().ok());
    pair.utility_sends();
    assert_eq!(message(&pair.utility, "997", in_state("received"))["partner"], "peer");
}

#[test]
fn an_mdn_that_never_comes_is_overdue() {
    let nowhere = format!("http://127.0.0.1:{}/as2", free_port());
    let asks = format!("mdn = 'async'\nmdn_return_url = '{nowhere}'\nmdn_timeout = '1ms'");
    let pair = Pair::new(&asks, &format!("allow_mdn_urls = ['{nowhere}']")).start();
    pair.utility_sends();
    message(&pair.utility, "997", in_state("overdue"));
}

#[test]
fn a_refused_message_ends_as_failed_and_can_be_resent_with_a_corrected_profile() {
    let pair = Pair::new("encrypt = false", "");
    let pair = pair.start();
    pair.utility_sends();
    let failed = message(&pair.utility, "997", in_state("failed"));
    assert_has(failed["problem"].as_str().unwrap(), &["insufficient-message-security", "Set `sign` and `encrypt`"]);
    assert_has(&troubles(&pair.supplier), &["it is not encrypted", "require_encrypted"]);
    pair.supplier.expect("peer", "rejected", failed["failures"].as_u64().unwrap());

    introduce(&pair.utility, &pair.supplier, SUPPLIER_ID, "");
    pair.utility.reload();
    pair.utility.json(&["messages", "resend", failed["id"].as_str().unwrap()]);
    message(&pair.utility, "997", in_state("received"));
    assert_eq!(troubles(&pair.supplier), "[]");
}

#[test]
fn evidence_verifies_on_both_sides_also_after_a_rollover() {
    let mut pair = Pair::new("compress = 'before-signing'", "").start();
    pair.utility_sends();
    let sent = message(&pair.utility, "997", in_state("received"));
    let file = received(&pair.supplier).remove(0);
    let passed = |steps: Value| -> Vec<String> {
        let steps = steps.as_array().unwrap().iter().filter(|step| step["outcome"] == "passed");
        steps.map(|step| step["step"].as_str().unwrap().to_owned()).collect()
    };
    let outbound = pair.utility.json(&["evidence", sent["id"].as_str().unwrap(), "--save", "kept"]);
    assert_eq!(passed(outbound), ["message", "content", "MDN signature", "MDN", "MIC"]);
    let inbound = pair.supplier.json(&["evidence", &file, "--save", "kept"]);
    assert_eq!(passed(inbound), ["message", "decryption", "signature", "content", "MDN signature", "MDN", "MIC"]);
    for name in ["kept/message.mime", "kept/mdn.mime"] {
        let body = |site: &Site| site.read(name).split_once("\r\n\r\n").unwrap().1.to_owned();
        assert_eq!(body(&pair.utility), body(&pair.supplier));
    }

    pair.supplier.stop();
    fs::rename(pair.supplier.path("partners/peer.crt"), pair.supplier.path("old.crt")).unwrap();
    pair.supplier.write("partners/peer.crt", pair.supplier.read("config/as2.crt"));
    let output = pair.supplier.run(&["evidence", &file]);
    assert_eq!(output.status.code(), Some(1));
    assert_has(&stdout(&output), &["but the profile trusts"]);
    pair.supplier.json(&["evidence", &file, "--certificate", "old.crt"]);
    assert_eq!(pair.supplier.run(&["evidence", "nothing"]).status.code(), Some(2));
}

#[test]
fn a_connection_test_reaches_the_mic_and_wrong_ids_are_diagnosed() {
    let mut pair = Pair::new("", "");
    pair.supplier.start();
    let (passed, steps) = pair.test_from_utility();
    assert!(passed, "{steps}");
    assert_has(&steps, &["name lookup", "connect", "MDN signature", "is that of the content"]);

    for (ours, theirs, diagnosis) in [
        (SUPPLIER_ID, UTILITY_ID, "ids are swapped"),
        ("example-utility", SUPPLIER_ID, "the profile's AS2 id is"),
        (UTILITY_ID, "Example-Esco", "differ in letter case"),
    ] {
        introduce(&pair.utility, &pair.supplier, theirs, &format!("our_id = '{ours}'"));
        let (passed, steps) = pair.test_from_utility();
        assert!(!passed && steps.contains("processed/error: authentication-failed"), "{steps}");
        assert!(!steps.contains(diagnosis), "the partner is told too much: {steps}");
        assert_has(&troubles(&pair.supplier), &[diagnosis]);
    }
}

#[test]
fn a_login_is_required_if_the_profile_has_one_and_is_never_archived() {
    let mut pair = Pair::new("", "inbound_username = 'u'\ninbound_password = 'open sesame'");
    pair.supplier.start();
    let (passed, steps) = pair.test_from_utility();
    assert!(!passed && steps.contains("401"), "{steps}");
    assert_eq!(received(&pair.supplier), [""; 0]);

    introduce(&pair.utility, &pair.supplier, SUPPLIER_ID, "username = 'u'\npassword = 'open sesame'");
    assert!(pair.test_from_utility().0);
    pair.supplier.json(&["evidence", &received(&pair.supplier)[0], "--save", "kept"]);
    let kept = pair.supplier.read("kept/message.mime");
    assert!(kept.contains("as2-from") && !kept.contains("authorization"));
}

#[test]
fn what_is_not_as2_gets_a_plain_answer() {
    let mut supplier = Site::new();
    supplier.start();
    let client = Client::builder().no_proxy().build().unwrap();
    let status = |request: reqwest::blocking::RequestBuilder| request.send().unwrap().status().as_u16();
    assert_eq!(status(client.head(url(&supplier))), 200);
    assert_eq!(status(client.post(url(&supplier)).body("hello")), 400);
    assert_eq!(
        status(client.post(url(&supplier)).header("AS2-From", "nobody").header("AS2-To", SUPPLIER_ID).body("hello")),
        403
    );
    assert_has(&supplier.read("log"), &["no profile has the AS2 id"]);
}

#[test]
fn check_names_what_cannot_work() {
    let Pair { utility, supplier } = Pair::new("", "");
    supplier.profile(
        "twin",
        "333333333",
        &format!("[as2]\nid = '{UTILITY_ID}'\ncertificates = ['peer.crt']\nsign_with = 'peer.crt'"),
    );
    supplier.profile("bare", "444444444", "[as2]\nid = 'bare'\ndigest = 'md5'");
    assert_has(
        &stderr(&supplier.run(&["check"])),
        &[
            "twin.toml:5: `as2.id` clashes with the profile of peer",
            "twin.toml:7: `as2.sign_with` holds",
            "`as2.certificates` is missing",
            "bare.toml:6: `as2.digest` must be one of",
        ],
    );
    utility.write("config/as2.key", supplier.read("config/as2.key"));
    assert_has(&stderr(&utility.run(&["check"])), &["`identity.private_key` is not the key of the certificate"]);
}
