//! Retention removes what is finished, from the disk too, and nothing else.

use std::fs;
use std::path::Path;

use reqwest::Method;
use serde_json::json;

use crate::support::{Envelope, Site, UTILITY, until};

fn holds(folder: &Path, text: &str) -> bool {
    let within = |path: &Path| match fs::read(path) {
        Ok(bytes) => memchr::memmem::find(&bytes, text.as_bytes()).is_some(),
        Err(_) => path.is_dir() && holds(path, text),
    };
    fs::read_dir(folder).unwrap().any(|entry| within(&entry.unwrap().path()))
}

#[test]
fn only_what_is_delivered_and_acknowledged_goes_and_the_rest_survives_a_rebuild() {
    let mut site = Site::with_folder();
    site.profile("mute", UTILITY, "[folder]\ninbox = \"../mute/in\"");
    site.start();
    site.write("utility/in/small.edi", Envelope::new(1).histories([101]));
    site.write("utility/in/large.edi", Envelope::new(2).histories([102]) + &"\n".repeat(300_000));
    site.write("utility/in/half-read.edi", Envelope::new(3).histories([103, 104]));
    site.write("mute/in/unanswered.edi", Envelope::new(1).histories([105]));
    site.wait_for_files("utility/out", 3);
    site.expect("mute", "hu", 1);
    site.write("outbound.edi", Envelope::new(1).histories([106]));
    site.json(&["send", "utility", "outbound.edi"]);
    let mut routes = Vec::new();
    for partner in ["utility", "mute"] {
        for entry in site.lease(partner, "hu") {
            routes.push((entry["account"].clone(), format!("documents/{}", entry["id"].as_str().unwrap())));
            let ack = site.api(Method::POST, &format!("queues/{partner}/hu/ack")).json(&json!({"ids": [entry["id"]]}));
            assert!(entry["account"] == "104" || ack.send().unwrap().status().is_success());
        }
    }

    site.set("retention", "keep = \"1ms\"");
    site.reload();
    let archive = site.path("data/archive");
    // What is compressed cannot be searched, so the files that held it have to be gone.
    let are_gone =
        || !archive.join("journal/00000001.log").exists() && fs::read_dir(archive.join("files")).unwrap().count() == 0;
    until("the files to go", || are_gone().then_some(()));
    until("the bytes to go", || (!holds(&archive, "*R101*") && !holds(&archive, "*R102*")).then_some(()));
    site.stop();
    let checked = site.json(&["rebuild"]);
    assert_eq!([&checked["files"], &checked["messages"], &checked["damaged"]], [&json!(2), &json!(3), &json!([])]);

    site.start();
    for (account, route) in routes {
        let expected = if account == "101" || account == "102" { 404 } else { 200 };
        assert_eq!(site.api(Method::GET, &route).send().unwrap().status(), expected, "{account}");
    }
    site.write("utility/in/next.edi", Envelope::new(4).histories([107]));
    let answers = site.wait_for_files("utility/out", 5);
    assert!(answers.iter().any(|answer| &answer[90..99] == "000000005"), "{answers:?}");
}
