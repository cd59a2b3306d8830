//! The watched folder.

use std::fs::{self, File};
use std::io::Write;

use crate::support::{Envelope, Site, until};

#[test]
fn files_from_before_and_after_the_start_are_taken_and_answered() {
    let mut site = Site::with_folder();
    site.write("utility/in/before.edi", Envelope::new(1).histories([1]));
    site.start();
    site.expect("utility", "hu", 1);
    site.write("utility/in/after.edi", Envelope::new(2).histories([2]));
    let answers = site.wait_for_files("utility/out", 2);
    assert!(answers[0].contains("AK1*PT*1~") && answers[1].contains("AK1*PT*2~"), "{answers:?}");
    site.expect("utility", "hu", 2);
    until("an empty inbox", || site.files("utility/in").is_empty().then_some(()));
    site.stop();
}

#[test]
fn a_full_inbox_is_taken_oldest_first_across_batches_and_around_a_large_file() {
    let mut site = Site::with_folder();
    for number in 1..=150 {
        let padding = "\n".repeat(if number == 80 { 1 << 20 } else { 0 });
        site.write(
            &format!("utility/in/{number:03}.edi"),
            Envelope::new(number).histories([number]).replace("GE*", &(padding + "GE*")),
        );
    }
    site.write("utility/in/070-cut.edi", &Envelope::new(900).histories([900])[..300]);
    site.start();
    site.expect("utility", "hu", 150);
    let account = |entry: &serde_json::Value| entry["account"].as_str().unwrap().parse::<u32>().unwrap();
    assert_eq!(Vec::from_iter(site.lease("utility", "hu").iter().map(account)), Vec::from_iter(1..=150));
    until("only the unfinished file", || (fs::read_dir(site.path("utility/in")).unwrap().count() == 1).then_some(()));
    assert!(site.path("utility/in/070-cut.edi").exists());
}

#[test]
fn a_file_that_is_open_or_has_a_temporary_name_waits() {
    let mut site = Site::with_folder();
    site.start();
    let mut open = File::create(site.path("utility/in/open.edi")).unwrap();
    open.write_all(Envelope::new(1).histories([1]).as_bytes()).unwrap();
    site.write("utility/in/named.edi.part", Envelope::new(3).histories([3]));
    site.write("utility/in/later.edi", Envelope::new(4).histories([4]));
    site.expect("utility", "hu", 1);

    open.write_all(Envelope::new(2).histories([2]).as_bytes()).unwrap();
    drop(open);
    fs::rename(site.path("utility/in/named.edi.part"), site.path("utility/in/named.edi")).unwrap();
    site.expect("utility", "hu", 4);
}

#[test]
fn what_stays_unfinished_is_kept_in_rejected_and_a_link_is_not_followed() {
    let mut site = Site::with_folder();
    site.set("", "incomplete_after = \"100ms\"");
    site.write("utility/in/cut.edi", &Envelope::new(1).histories([1])[..300]);
    site.write("utility/in/.keep", "");
    std::os::unix::fs::symlink(site.path("config/admin.token"), site.path("utility/in/link")).unwrap();
    site.start();
    site.expect("utility", "rejected", 1);
    let entry = &site.lease("utility", "rejected")[0];
    assert!(entry["problem"].as_str().unwrap().contains("does not end in an IEA"), "{entry}");
    assert_eq!(site.text(&format!("documents/{}?format=x12", entry["id"].as_str().unwrap())).len(), 300);
    until("its removal", || (!site.path("utility/in/cut.edi").exists()).then_some(()));
    assert!(site.path("utility/in/.keep").exists() && site.path("utility/in/link").exists());
}

#[test]
fn a_file_over_the_limit_stays_and_is_taken_once_the_limit_is_raised() {
    let mut site = Site::with_folder();
    site.set("limits", "file_size = 200");
    site.start();
    site.write("utility/in/large.edi", Envelope::new(1).histories([1]));
    site.expect("utility", "rejected", 1);
    assert!(site.lease("utility", "rejected")[0]["problem"].as_str().unwrap().contains("`file_size` of 200"));
    site.stop();
    site.edit_config(|text| text.replace("file_size = 200", ""));
    site.start();
    site.expect("utility", "hu", 1);
}

#[test]
fn an_answer_waits_for_a_way_out_and_fails_visibly_in_the_end() {
    let mut site = Site::new();
    site.set("retry", "first_wait = \"20ms\"\ngive_up_after = \"50ms\"");
    site.profile("utility", crate::support::UTILITY, "[folder]\ninbox = \"../in\"");
    site.start();
    site.write("in/a.edi", Envelope::new(1).histories([1]));
    until("a trouble", || site.json(&["status"])["troubles"][0]["problem"].as_str().map(drop));

    site.write("blocked", "a file where the folder should be");
    site.profile("utility", crate::support::UTILITY, "[folder]\ninbox = \"../in\"\noutbox = \"../blocked/out\"");
    site.reload();
    let failed =
        until("a failed message", || Some(site.json(&["messages"])[0].clone()).filter(|it| it["state"] == "failed"));
    assert!(failed["problem"].as_str().unwrap().contains("cannot write to"), "{failed}");
    fs::remove_file(site.path("blocked")).unwrap();
    site.json(&["messages", "resend", failed["id"].as_str().unwrap()]);
    assert!(site.wait_for_files("blocked/out", 1)[0].contains("AK9*A*1*1*1"));
}
