//! Each failure point in the source, in turn: the process is killed there, or the step fails. Nothing may be lost or
//! doubled either way.

use std::collections::{BTreeSet, HashSet};
use std::fs;
use std::path::Path;

use crate::support::{Envelope, Site, UTILITY, until};

/// More than one staged batch.
const LARGE: u32 = 501;

fn points_in(folder: &Path, points: &mut BTreeSet<String>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            points_in(&path, points);
        } else {
            let source = String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned();
            points
                .extend(source.split("fail::point(\"").skip(1).map(|rest| rest.split('"').next().unwrap().to_owned()));
        }
    }
}

/// A small file whose set is delivered to a folder, and a large one whose sets stay in the queue.
fn loaded_site() -> Site {
    let site = Site::new();
    site.set("retry", "first_wait = \"20ms\"");
    site.folder_profile("utility", UTILITY, "[[deliver]]\nqueue = \"test\"\nformat = \"csv\"\nfolder = \"../usage\"");
    site.write("utility/in/1.edi", Envelope { test: true, ..Envelope::new(1) }.histories([0]));
    site.write("utility/in/2.edi", Envelope::new(2).histories(1..=LARGE) + &"\n".repeat(100_000));
    site
}

fn at_every_point(action: &str) {
    let mut points = BTreeSet::new();
    for sources in ["src", "crates/store/src"] {
        points_in(&Path::new(env!("CARGO_MANIFEST_DIR")).join(sources), &mut points);
    }
    assert!(points.len() >= 20, "{points:?}");
    for point in points {
        eprintln!("{action} at {point}");
        let mut site = loaded_site();
        site.spawn(&[("METERPOST_FAIL", &format!("{point}={action}"))]);
        until("the point", || site.read("log").contains("reached the failure point").then_some(()));
        if action == "stop" {
            site.kill();
            site.start();
        }
        let answered = |group: &str| site.files("utility/out").iter().any(|answer| answer.contains(group));
        let done = || answered("AK1*PT*1~") && answered("AK1*PT*2~") && site.files("utility/in").is_empty();
        until("both 997s", || done().then_some(()));
        until("the delivery", || {
            (!site.files("usage").is_empty() && site.is_ready() && site.depth("utility", "test") == 0).then_some(())
        });

        let leased = site.lease("utility", "hu");
        let accounts: HashSet<_> = leased.iter().map(|entry| entry["account"].as_str().unwrap()).collect();
        assert_eq!([leased.len(), accounts.len(), site.depth("utility", "hu") as usize], [LARGE as usize; 3]);
        assert_eq!(site.depth("utility", "rejected"), 0);
        assert!(matches!(&site.files("usage")[..], [csv] if csv.contains(",870,kWh,")));
        let answers: HashSet<String> = site.files("utility/out").into_iter().collect();
        let numbers: HashSet<&str> = answers.iter().map(|answer| &answer[90..99]).collect();
        assert_eq!((answers.len(), numbers.len()), (2, 2), "{answers:?}");
    }
}

#[test]
fn a_kill_at_any_step_loses_and_doubles_nothing() {
    at_every_point("stop");
}

#[test]
fn a_failure_of_any_step_heals_without_a_restart() {
    at_every_point("error");
}

#[test]
fn a_file_that_crashes_the_processing_is_set_aside_and_the_next_one_passes() {
    let mut site = loaded_site();
    site.write("utility/in/3.edi", Envelope::new(3).histories([LARGE + 1]));
    site.spawn(&[("METERPOST_FAIL", "commit.stage=panic")]);
    site.wait_for_files("utility/out", 2);
    site.expect("utility", "rejected", 1);
    assert!(site.lease("utility", "rejected")[0]["problem"].as_str().unwrap().contains("crashed the processing twice"));
    assert_eq!(site.depth("utility", "hu"), 1);
}
