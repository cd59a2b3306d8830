//! SFTP between two gateways, and its settings. The tests against OpenSSH and paramiko are in `tests/interop`.

use std::fs;

use crate::support::{Envelope, SUPPLIER, Site, UTILITY, stderr, stdout, until};

/// The supplier serves SFTP with these lines in the utility's `[sftp]`. The utility's gateway owes it the 997 for an
/// interchange that came by folder, and sends that as a client with these lines in `[sftp.remote]`.
fn supplier_and_utility(login: &str, remote: impl FnOnce(&Site) -> String) -> (Site, Site) {
    let (mut supplier, mut utility) = (Site::new(), Site::utility());
    let key = utility.read("config/ssh_host_rsa_key.pub");
    supplier.profile("utility", UTILITY, &format!("[sftp]\nauthorized_keys = [{:?}]\n{login}", key.trim()));
    let port = supplier.address("sftp").rsplit(':').next().unwrap().to_owned();
    let place = format!("host = \"127.0.0.1\"\nport = {port}\nuser = \"utility\"\nupload_to = \"/inbox\"");
    let rest = format!("send_via = \"sftp\"\n[sftp.remote]\n{place}\n{}", remote(&supplier));
    utility.folder_profile("supplier", SUPPLIER, &rest);
    supplier.start();
    utility.start();
    utility.write("supplier/in/a.edi", Envelope { from: SUPPLIER, to: UTILITY, ..Envelope::new(1) }.histories([1]));
    (supplier, utility)
}

fn pin(supplier: &Site, kind: &str) -> String {
    format!("host_keys = [{:?}]", supplier.read(&format!("config/ssh_host_{kind}_key.pub")).trim())
}

fn wait_for_log(site: &Site, words: &str) {
    until(words, || site.read("log").contains(words).then_some(()));
}

#[test]
fn one_gateway_uploads_to_another_with_a_key() {
    let remote = |supplier: &Site| format!("private_key = \"../config/ssh_host_rsa_key\"\n{}", pin(supplier, "ecdsa"));
    let (supplier, utility) = supplier_and_utility("", remote);
    wait_for_log(&supplier, "received");
    wait_for_log(&utility, " sent ");
    assert_eq!(fs::read_dir(supplier.path("data/sftp/utility")).unwrap().count(), 0);
}

#[test]
fn the_password_command_makes_a_login_that_works() {
    let made = Site::new().run(&["password"]);
    let password = stderr(&made).lines().next().unwrap().rsplit(' ').next().unwrap().to_owned();
    assert!(stdout(&made).starts_with("password_hash = \"$argon2id$") && !stdout(&made).contains(&password));
    let remote = |supplier: &Site| format!("password = {password:?}\n{}", pin(supplier, "ed25519"));
    let (supplier, utility) = supplier_and_utility(&stdout(&made), remote);
    wait_for_log(&supplier, "received");
    assert!(!(supplier.read("log") + &utility.read("log")).contains(&password));
}

#[test]
fn nothing_is_sent_to_a_server_whose_key_is_not_pinned() {
    let (supplier, utility) = supplier_and_utility("", |_| "private_key = \"../config/ssh_host_rsa_key\"".into());
    wait_for_log(&utility, "the profile pins none");
    assert!(utility.read("log").contains(supplier.read("config/ssh_host_ed25519_key.pub").trim()));
    assert!(!supplier.read("log").contains("SFTP login"));
}

#[test]
fn check_names_each_wrong_setting() {
    let site = Site::new();
    site.set("sftp", "max_open_files = 0");
    let login = "authorized_keys = [\"AAAA\"]\npassword_hash = \"hunter2\"\nallow_from = [\"10.0.0.0/33\"]";
    let remote = "host = \"h\"\nhost_keys = [\"MD5:00\"]\nfetch_from = \"out\"\nmove_to = \"out/\"\nuser = \"u\"";
    site.profile("utility", UTILITY, &format!("[sftp]\n{login}\n[sftp.remote]\n{remote}"));
    let output = site.run(&["check"]);
    assert_eq!(output.status.code(), Some(2));
    let said = stderr(&output) + &stdout(&output);
    let keys = ["max_open_files", "authorized_keys", "password_hash", "allow_from"];
    for key in keys.into_iter().chain(["remote.host_keys", "remote.move_to", "remote.private_key"]) {
        assert!(said.contains(&format!("`sftp.{key}`")), "{key} in {said}");
    }
}
