//! NAESB between two daemons. `tests/interop/` tries it against gpg and curl.

use crate::support::{Envelope, SUPPLIER, Site, UTILITY, stderr, stdout, until};

/// The profile's table for sending to `other` and trusting its key.
pub fn table_for(other: &Site, more: &str) -> String {
    let (key, address) = (other.path("config/pgp-public.asc"), other.address("naesb"));
    format!("[naesb]\npublic_keys = [{key:?}]\nurl = \"http://{address}/naesb\"\n{more}")
}

fn pair(more: &str) -> (Site, Site) {
    let (utility, supplier) = (Site::utility(), Site::new());
    utility.profile("supplier", SUPPLIER, &format!("role = \"esco\"\n{}", table_for(&supplier, more)));
    supplier.profile("utility", UTILITY, &table_for(&utility, more));
    (utility, supplier)
}

fn message_in(site: &Site, state: &str) -> serde_json::Value {
    let find = || site.get("messages").as_array()?.iter().find(|message| message["state"] == state).cloned();
    until(&format!("a message that is {state}"), find)
}

#[test]
fn an_867_and_its_997_are_exchanged_in_each_form() {
    for form in ["", "version = \"1.6\"", "version = \"2.1\"\narmor = false\ncompress = false"] {
        let (mut utility, mut supplier) = pair(form);
        utility.write("usage.edi", Envelope::new(1).histories([1]));
        utility.start();
        supplier.start();
        let sent = utility.run(&["send", "supplier", "usage.edi"]);
        assert!(sent.status.success(), "{}", stdout(&sent));
        supplier.expect("utility", "hu", 1);
        assert_eq!(message_in(&supplier, "received")["kind"], "997");
        assert_eq!(message_in(&utility, "accepted")["kind"], "867");
    }
}

#[test]
fn a_profile_is_held_against_the_settings_and_the_other_profiles() {
    let (utility, supplier) = pair("");
    supplier.profile("twin", UTILITY, &table_for(&utility, ""));
    assert!(stderr(&supplier.run(&["check"])).contains("`naesb.to` clashes with the profile of twin"));
    supplier.profile("twin", UTILITY, &table_for(&utility, "from = \"2222222220001\""));
    assert!(supplier.run(&["check"]).status.success());

    supplier.profile("twin", "333333333", &table_for(&utility, "version = \"one\"\nsigned_receipt = true"));
    supplier.edit_config(|text| text.replace("\"pgp-secret.asc\"", "\"pgp-public.asc\""));
    let problems = stderr(&supplier.run(&["check"]));
    for problem in ["twin.toml:7: `naesb.version` must be", "`naesb.signed_receipt` needs", "it is a public key"] {
        assert!(problems.contains(problem), "{problems}");
    }
}
