//! What the commands and the console tell an operator.

use std::fs;
use std::io::Write;
use std::net::Shutdown;
use std::os::unix::net::UnixListener;
use std::process::Stdio;

use crate::support::{Envelope, Site, UTILITY, meterpost, stderr, until};

#[test]
fn a_broken_connection_to_the_daemon_is_no_success() {
    let site = Site::with_folder();
    fs::create_dir(site.path("data")).unwrap();
    let daemon = UnixListener::bind(site.path("data/control.sock")).unwrap();
    daemon.set_nonblocking(true).unwrap();
    let mut send = meterpost();
    send.current_dir(site.path(".")).args(["send", "utility", "-"]).stdin(Stdio::piped()).stderr(Stdio::piped());
    let mut send = send.spawn().unwrap();

    // The first connection only finds out whether a daemon runs.
    let [_, (upload, _)] = [(); 2].map(|()| until("a connection", || daemon.accept().ok()));
    upload.shutdown(Shutdown::Read).unwrap();
    // The command may have failed already.
    send.stdin.take().unwrap().write_all(Envelope::new(1).histories([1]).as_bytes()).ok();
    until("the command's end", || send.try_wait().unwrap());
    let output = send.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(stderr(&output).contains("the daemon did not answer"), "{}", stderr(&output));
}

#[test]
fn conditions_count_before_list_too() {
    let site = Site::with_folder();
    site.json(&["request", "utility", "--account", "123456789", "--commodity", "electric", "--kind", "hu"]);
    let listed = |arguments: &[&str]| site.json(arguments).as_array().unwrap().len();
    assert_eq!(["814", "867"].map(|kind| listed(&["messages", "--kind", kind, "list"])), [1, 0]);
    assert_eq!(["123456789", "987654321"].map(|account| listed(&["requests", "--account", account, "list"])), [1, 0]);
}

#[test]
fn a_canceled_997_does_not_hide_one_that_waits() {
    let mut site = Site::new();
    site.profile("utility", UTILITY, "[folder]\ninbox = \"../in\"");
    site.write("in/two.edi", Envelope::new(1).histories([1]) + &Envelope::new(2).histories([2]));
    site.start();
    let file = until("the file to be read", || {
        let file = site.get("files")["files"][0].clone();
        (file["state"] == "accepted").then(|| file["id"].as_str().unwrap().to_owned())
    });
    site.json(&["messages", "cancel", site.get("messages")[0]["id"].as_str().unwrap()]);

    let client = reqwest::blocking::Client::builder().no_proxy().build().unwrap();
    let page = client.get(format!("http://{}/files/{file}", site.address("admin")));
    let page = page.bearer_auth(site.read("config/admin.token").trim()).send().unwrap().text().unwrap();
    assert!(page.contains("Our 997</a>: queued"), "{page}");
}
