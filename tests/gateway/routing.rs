//! Which queue a set reaches, and that it reaches it once.

use std::io::Write;

use serde_json::Value;

use crate::support::{Envelope, Site, UTILITY, history};

const HOSTED: &str = "333333333";

fn running() -> Site {
    let mut site = Site::with_folder();
    site.start();
    site
}

/// Sends a file, and returns all the answers once its own has come.
fn exchange(site: &Site, x12: impl AsRef<[u8]>) -> Vec<String> {
    let before = site.files("utility/out").len();
    site.write(&format!("utility/in/{before}.edi"), x12);
    site.wait_for_files("utility/out", before + 1)
}

fn findings(site: &Site, entry: &Value) -> Vec<String> {
    let record = site.get(&format!("documents/{}", entry["id"].as_str().unwrap()));
    let findings = record["findings"].as_array().into_iter().flatten();
    findings.map(|finding| finding["code"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn content_decides_the_queue() {
    let site = running();
    let bodies = [history(1), history(2).replace("BPT*52", "BPT*00"), history(3).replace("*870*", "*8x0*")];
    let answer = exchange(&site, Envelope::new(1).around("PT", "867", bodies)).remove(0);
    assert!(answer.contains("AK9*P*3*3*2"), "{answer}");
    exchange(&site, include_str!("../../samples/hiu.edi"));
    exchange(&site, Envelope::new(2).around("IN", "810", ["BIG*20261201*INV1~TDS*1000~".into()]));
    exchange(&site, Envelope { test: true, ..Envelope::new(3) }.histories([4]));
    for queue in ["hu", "hiu", "mu", "other", "test", "rejected"] {
        site.expect("utility", queue, 1);
    }
    assert!(site.lease("utility", "rejected")[0]["problem"].as_str().unwrap().contains("MEA03"));
    let invoice =
        site.text(&format!("documents/{}?format=x12", site.lease("utility", "other")[0]["id"].as_str().unwrap()));
    assert!(invoice.starts_with("ISA*") && invoice.contains("BIG*20261201*INV1~"), "{invoice}");
}

#[test]
fn a_set_that_came_as_a_test_still_reaches_production() {
    let site = running();
    exchange(&site, Envelope { test: true, ..Envelope::new(1) }.histories([1]));
    exchange(&site, Envelope::new(1).histories([1]));
    assert!(findings(&site, &site.lease("utility", "hu")[0]).is_empty());
    site.folder_profile("utility", UTILITY, "testing = true");
    site.reload();
    exchange(&site, Envelope { test: true, ..Envelope::new(2) }.histories([2]));
    assert_eq!((site.depth("utility", "hu"), site.depth("utility", "test")), (2, 1));
}

#[test]
fn duplicates_are_stopped_across_a_restart_and_new_content_never_is() {
    let mut site = running();
    exchange(&site, Envelope::new(1).histories([1, 2]));
    site.stop();
    site.start();
    let answers = exchange(&site, Envelope::new(1).histories([1, 2]).replace('~', "~\r\n"));
    assert_eq!(answers[0], answers[1], "a repeat gets its earlier 997");
    assert!(exchange(&site, Envelope::new(2).histories([2, 3]))[2].contains("AK9*A*2*2*2"));
    exchange(&site, Envelope::new(2).histories([4]));
    exchange(&site, Envelope::new(3).around("PT", "867", [history(1).replace("*870*", "*871*")]));
    exchange(&site, Envelope::new(9).histories([5]));

    let flagged: Vec<String> =
        site.lease("utility", "hu").iter().map(|entry| findings(&site, entry).concat()).collect();
    assert_eq!(flagged, ["", "", "", "control-number-reused", "reference-reused", "control-number-gap"]);
}

#[test]
fn a_set_that_reuses_a_reference_is_known_again_in_its_own_batch_and_in_the_next() {
    let (site, changed) = (running(), history(1).replace("*870*", "*871*"));
    exchange(&site, Envelope::new(1).around("PT", "867", [history(1), changed.clone(), changed.clone()]));
    assert_eq!(site.depth("utility", "hu"), 2);
    exchange(&site, Envelope::new(2).around("PT", "867", [changed, history(2)]));
    assert_eq!(site.depth("utility", "hu"), 3);
}

#[test]
fn a_wrong_trailer_rejects_all_under_it_and_the_corrected_repeat_doubles_nothing() {
    let site = running();
    let sound = Envelope::new(1).histories(1..=1200);
    assert!(exchange(&site, sound.replace("GE*1200*", "GE*1201*"))[0].contains("AK9*R*"));
    assert_eq!((site.depth("utility", "hu"), site.depth("utility", "rejected")), (0, 1200));
    exchange(&site, sound.replace("IEA*1*", "IEA*2*"));
    assert_eq!((site.depth("utility", "hu"), site.depth("utility", "rejected")), (0, 1201));
    exchange(&site, &sound);
    assert_eq!(site.depth("utility", "hu"), 1200);
    assert!(findings(&site, &site.lease("utility", "hu")[0]).is_empty());
}

#[test]
fn a_trailer_undoes_exactly_the_sets_under_it_that_were_staged_before_it_came() {
    let site = running();
    let group = |accounts| {
        let whole = Envelope::new(1).histories(accounts);
        whole[whole.find("GS*").unwrap()..whole.find("IEA*").unwrap()].to_owned()
    };
    let interchange = |number: u32, groups: [String; 2]| {
        format!("{}{}IEA*2*{number:09}~", &Envelope::new(number).histories([])[..106], groups.concat())
    };
    let depths = || (site.depth("utility", "hu"), site.depth("utility", "rejected"));

    exchange(&site, interchange(1, [group(1..=600), group(601..=1200)]).replace("IEA*2*", "IEA*3*"));
    assert_eq!(depths(), (0, 1));
    // The wrong group is among the staged sets, and then only among the last ones.
    exchange(&site, interchange(2, [group(1..=10).replace("GE*10*", "GE*9*"), group(11..=700)]));
    assert_eq!(depths(), (690, 11));
    exchange(&site, interchange(3, [group(701..=1300), group(1301..=1320).replace("GE*20*", "GE*9*")]));
    assert_eq!(depths(), (1290, 31));
    exchange(&site, interchange(4, [group(1..=1000), group(1001..=1320)]));
    assert_eq!(depths(), (1320, 31));
}

#[test]
fn sender_and_receiver_are_held_against_the_profiles() {
    let mut site = Site::with_folder();
    site.folder_profile("hosted", HOSTED, "role = \"esco\"\naccept_from = [\"utility\"]");
    site.start();
    let answer = exchange(&site, Envelope { to: HOSTED, ..Envelope::new(1) }.histories([1])).remove(0);
    assert!(answer.contains(&format!("GS*FA*{HOSTED}*{UTILITY}*")), "{answer}");
    exchange(&site, Envelope { from: HOSTED, ..Envelope::new(2) }.histories([2, 3]));
    let answers = exchange(&site, Envelope { to: "999999999", ..Envelope::new(3) }.histories([4]));
    assert!(answers[1].contains("*R*006~") && answers[2].contains("*R*009~"), "{answers:?}");
    assert_eq!(
        [("hosted", "hu"), ("utility", "hu"), ("utility", "rejected")].map(|(p, q)| site.depth(p, q)),
        [1, 0, 2]
    );
}

#[test]
fn packed_and_wide_files_read_as_the_plain_one() {
    let site = running();
    let utf16: Vec<u8> =
        format!("\u{feff}{}", Envelope::new(1).histories([1])).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(format!("{}\n{}", Envelope::new(2).histories([2]), Envelope::new(3).histories([3])).as_bytes())
        .unwrap();
    exchange(&site, utf16);
    exchange(&site, gzip.finish().unwrap());
    site.expect("utility", "hu", 3);
    for (entry, account) in site.lease("utility", "hu").iter().zip(1..) {
        let csv = site.text(&format!("documents/{}?format=csv", entry["id"].as_str().unwrap()));
        let row = format!("{account},electric,BQ,M1,2026-10-19,2026-11-18,,870,kWh,");
        assert!(csv.lines().nth(1).unwrap().starts_with(&row), "{csv}");
    }
}
