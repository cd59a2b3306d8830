//! `backup`, `restore` and `rebuild`.

use std::collections::HashSet;
use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::{Envelope, Site, stderr, until};

/// Every tenth file is large enough to be archived on its own.
fn file(number: u32) -> String {
    let padding = "\n".repeat(if number.is_multiple_of(10) { 300_000 } else { 0 });
    format!("{}{padding}", Envelope::new(number).histories([number]))
}

fn control_numbers(answers: &[String]) -> HashSet<(&str, &str)> {
    answers.iter().map(|answer| (&answer[90..99], answer.split("AK1*").nth(1).unwrap())).collect()
}

#[test]
fn a_backup_taken_under_load_holds_all_that_was_confirmed_before_it() {
    let mut site = Site::with_folder();
    site.start();
    let backed_up = AtomicBool::new(false);
    let (confirmed, sent) = std::thread::scope(|scope| {
        let load = scope.spawn(|| {
            let sending = (1..=2000).take_while(|_| !backed_up.load(Ordering::SeqCst));
            let send = |number: &u32| {
                let name = format!("utility/in/{number}.edi");
                site.write(&name, file(*number));
                until("the file to be taken", || (!site.path(&name).exists()).then_some(()));
            };
            sending.inspect(send).count() as u64
        });
        let confirmed = until("some load", || Some(site.depth("utility", "hu")).filter(|depth| *depth >= 25));
        site.json(&["backup", "copy"]);
        backed_up.store(true, Ordering::SeqCst);
        (confirmed as usize, load.join().unwrap())
    });
    site.wait_for_files("utility/out", sent as usize);
    let before = site.lease("utility", "hu");
    site.stop();

    assert!(stderr(&site.run(&["restore", "copy"])).contains("holds a store"));
    fs::remove_dir_all(site.path("data")).unwrap();
    assert_eq!(site.json(&["restore", "copy"])["damaged"].as_array().unwrap().len(), 0);
    site.start();
    let after = site.lease("utility", "hu");
    for (old, new) in before[..confirmed].iter().zip(&after[..confirmed]) {
        assert_eq!(old["id"], new["id"]);
        assert!(site.text(&format!("documents/{}?format=csv", new["id"].as_str().unwrap())).contains(",870,kWh,"));
    }

    site.write("utility/in/new.edi", file(9999));
    until("its 997", || site.files("utility/out").iter().any(|answer| answer.contains("AK1*PT*9999~")).then_some(()));
    let answers = site.files("utility/out");
    let pairs = control_numbers(&answers);
    assert_eq!(
        pairs.iter().map(|(number, _)| number).collect::<HashSet<_>>().len(),
        pairs.len(),
        "a number was used twice"
    );
}

#[test]
fn rebuild_keeps_the_ids_and_names_a_damaged_file() {
    let mut site = Site::with_folder();
    site.start();
    for (number, depth) in [(9, 1), (10, 2)] {
        site.write(&format!("utility/in/{number}.edi"), file(number));
        site.expect("utility", "hu", depth);
    }
    let ids: Vec<_> =
        site.lease("utility", "hu").iter().map(|entry| entry["id"].as_str().unwrap().to_owned()).collect();
    site.kill();

    let large = fs::read_dir(site.path("data/archive/files")).unwrap().next().unwrap().unwrap().path();
    fs::write(&large, file(10).replace("*870*", "*871*")).unwrap();
    let output = site.run(&["rebuild"]);
    assert_eq!(output.status.code(), Some(1));
    assert!(stderr(&output).contains(&format!("{} is damaged", large.display())), "{}", stderr(&output));
    site.start();
    assert_eq!(site.get(&format!("documents/{}", ids[0]))["account"], "9");
}
