//! `partner add`, `list`, `export` and `test`.

use std::fs;

use serde_json::{Value, json};

use crate::naesb::table_for;
use crate::support::{SUPPLIER, Site, UTILITY, stderr, stdout};

/// Adds `other` as a partner on AS2 and NAESB, from its public files.
fn add(site: &Site, id: &str, other: &Site, [isa_id, as2_id]: [&str; 2], more: &[&str]) {
    let file = |name: &str| other.path(&format!("config/{name}")).display().to_string();
    let url = |section: &str| format!("http://{}/{section}", other.address(section));
    let as2 = ["--as2-id", as2_id, "--as2-certificate", &file("as2.crt"), "--as2-url", &url("as2")];
    let naesb = ["--naesb-key", &file("pgp-public.asc"), "--naesb-url", &url("naesb"), "--naesb-version", "1.6"];
    site.json(&[&["partner", "add", id, "--isa-id", isa_id], &as2[..], &naesb, more].concat());
}

fn steps(report: &Value, outcome: &str) -> Vec<String> {
    let named = |transport: &Value| -> Vec<String> {
        let steps = transport["steps"].as_array().unwrap().iter().filter(|step| step["outcome"] == outcome);
        steps.map(|step| format!("{} {}", transport["via"], step["step"]).replace('"', "")).collect()
    };
    report["transports"].as_array().unwrap().iter().flat_map(named).collect()
}

#[test]
fn two_sites_are_joined_by_commands_alone_and_every_transport_passes() {
    let (mut utility, supplier) = (Site::utility(), Site::new());
    let (port, host_key) = (utility.address("sftp"), utility.read("config/ssh_host_ed25519_key.pub"));
    let remote =
        ["--sftp-host", "127.0.0.1", "--sftp-port", port.split_once(':').unwrap().1, "--sftp-user", "supplier"];
    let folders =
        ["--sftp-host-key", host_key.trim(), "--sftp-fetch-from", "/outbox", "--inbox", "in", "--outbox", "out"];
    add(&supplier, "utility", &utility, [UTILITY, "EXAMPLE-UTILITY"], &[&remote[..], &folders].concat());
    supplier.json(&["partner", "export", "utility"]);
    let login = supplier.path("for-utility/sftp-login.pub").display().to_string();
    add(&utility, "supplier", &supplier, [SUPPLIER, "EXAMPLE-ESCO"], &["--role", "esco", "--sftp-key", &login]);
    assert_eq!(supplier.json(&["partner", "list"])[0]["transports"], json!(["as2", "naesb", "sftp", "folder"]));

    let down = supplier.run(&["partner", "test", "utility", "--json"]);
    assert_eq!(down.status.code(), Some(1));
    assert_eq!(
        steps(&serde_json::from_slice(&down.stdout).unwrap(), "failed"),
        ["as2 connect", "naesb connect", "sftp connect"]
    );

    utility.start();
    let passed = steps(&supplier.json(&["partner", "test", "utility"]), "passed");
    for step in ["as2 name lookup", "as2 MIC", "naesb status", "naesb signature", "sftp login", "folder inbox"] {
        assert!(passed.iter().any(|one| one == step), "{step} is not in {passed:?}");
    }
}

#[test]
fn a_partner_that_does_not_know_us_fails_with_the_fix() {
    let (mut utility, supplier) = (Site::utility(), Site::new());
    supplier.profile("utility", UTILITY, &table_for(&utility, ""));
    utility.start();
    let output = supplier.run(&["partner", "test", "utility", "--via", "naesb"]);
    assert_eq!(output.status.code(), Some(1));
    assert!(stdout(&output).contains("it does not know our id; check `naesb.from`"), "{}", stdout(&output));
}

#[test]
fn the_export_has_our_public_keys_and_no_secret() {
    let (utility, supplier) = (Site::utility(), Site::new());
    let key = utility.path("config/ssh_host_ed25519_key.pub").display().to_string();
    add(&supplier, "utility", &utility, [UTILITY, "EXAMPLE-UTILITY"], &["--sftp-key", &key]);
    let login = "[naesb]\ninbound_username = \"them\"\ninbound_password = \"open sesame\"";
    supplier.write("partners/utility.toml", supplier.read("partners/utility.toml").replace("[naesb]", login));
    supplier.set("naesb", "public_url = \"https://edi.example.com\"");

    let export = supplier.json(&["partner", "export", "utility", "-o", "sheet"]);
    assert_eq!(export["files"], json!(["connection.txt", "as2.crt", "sftp-host-keys.pub", "pgp-public.asc"]));
    supplier.write("again/as2-2.crt", "retired");
    assert!(stderr(&supplier.run(&["partner", "export", "utility", "-o", "again"])).contains("export: as2-2.crt\n"));
    assert_eq!(export["sheet"]["naesb"]["our_url"], "https://edi.example.com/naesb");
    assert_eq!(export["sheet"]["as2"]["our_id"], "EXAMPLE-ESCO");
    for name in ["as2.crt", "pgp-public.asc"] {
        assert_eq!(supplier.read(&format!("sheet/{name}")), supplier.read(&format!("config/{name}")));
    }
    assert!(supplier.files("sheet").iter().all(|text| !text.contains("PRIVATE") && !text.contains("sesame")));
}

#[test]
fn add_keeps_text_as_text_and_never_overwrites() {
    let (site, name) = (Site::new(), "O'Neil \"Gas\"\n[folder]");
    site.json(&["partner", "add", "gas", "--isa-id", "007", "--name", name, "--inbox", "in"]);
    let again = site.run(&["partner", "add", "gas", "--isa-id", "008"]);
    assert!(again.status.code() == Some(2) && stderr(&again).contains("already exists"));
    let listed = site.json(&["partner", "list"]);
    assert_eq!((&listed[0]["name"], &listed[0]["isa_id"]), (&json!(name), &json!("007")));
    assert_eq!(site.run(&["partner", "add", "../gas", "--isa-id", "007"]).status.code(), Some(2));
}

#[test]
fn a_deleted_profile_is_added_again_with_another_certificate() {
    let (site, utility) = (Site::new(), Site::utility());
    let add = |certificate: &str| {
        let as2 = ["--as2-id", "GAS", "--as2-certificate", certificate];
        site.json(&[&["partner", "add", "gas", "--isa-id", UTILITY], &as2[..]].concat());
    };
    add("config/as2.crt");
    fs::remove_file(site.path("partners/gas.toml")).unwrap();
    add(&utility.path("config/as2.crt").display().to_string());
    assert!(site.read("partners/gas.toml").contains(r#"certificates = ["gas.as2-2.crt"]"#));
    assert_eq!(site.read("partners/gas.as2-2.crt"), utility.read("config/as2.crt"));
    assert_eq!(site.read("partners/gas.as2-1.crt"), site.read("config/as2.crt"));
}

#[test]
fn a_test_names_the_user_that_the_partner_logs_in_as() {
    let site = Site::utility();
    let key = site.read("config/ssh_host_ed25519_key.pub");
    site.profile("gas", SUPPLIER, &format!("[sftp]\nuser = \"Gas01\"\nauthorized_keys = [{:?}]", key.trim()));
    let output = site.run(&["partner", "test", "gas"]);
    assert!(stdout(&output).contains("logs in as Gas01 "), "{}{}", stdout(&output), stderr(&output));
}

#[test]
fn an_add_that_fails_leaves_nothing_behind() {
    let site = Site::new();
    let output = site.run(&["partner", "add", "gas", "--isa-id", "007", "--naesb-key", "config/as2.crt"]);
    assert!(output.status.code() == Some(2) && stderr(&output).contains("no OpenPGP key"), "{}", stderr(&output));
    assert_eq!(fs::read_dir(site.path("partners")).unwrap().count(), 0);
}

#[test]
fn our_keys_can_be_exported_before_the_partner_has_given_its_own() {
    let site = Site::new();
    site.json(&["partner", "add", "utility", "--isa-id", UTILITY]);
    let exported = site.json(&["partner", "export", "utility"]);
    assert_eq!(exported["files"], json!(["connection.txt", "as2.crt", "pgp-public.asc"]));
    assert_eq!(site.read("for-utility/as2.crt"), site.read("config/as2.crt"));
}
