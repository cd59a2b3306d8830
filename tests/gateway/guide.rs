//! `[guide]`: in `parse` and `validate`, for stored documents, and for what we send.

use crate::send::utility;
use crate::support::{Envelope, Site, UTILITY, meterpost, stderr, stdout};

/// Two Texas histories of one interval each. The first has a REF that no guide knows.
fn texas() -> String {
    let set = |number: u32, extra: &str| {
        format!(
            "BPT*52*T{number}*20261201*C1~REF*Q5**1040{number}~{extra}N1*8S*WIRES*1*{UTILITY}~N1*AY*ERCOT*1*183529049~\
             PTD*PM***MG*M1~REF*MT*KH015~QTY*QD*2.5~DTM*194*20261001*1200~"
        )
    };
    Envelope::new(1).around("PT", "867", [set(1, "REF*ZZ*1~"), set(2, "")])
}

const GUIDE: &str = "[guide]\nsender_zone = \"UTC\"\ninterval_time = \"start\"\nignore_findings = [\"REF*ZZ\"]";
const AS_SENT: &str = "2026-10-01T12:45:00-04:00";
const AS_SETTLED: &str = "2026-10-01T08:15:00-04:00";

#[test]
fn parse_counts_the_sets_with_findings_that_the_guide_leaves() {
    let site = Site::new();
    site.write("texas.edi", texas());
    site.write("guide.toml", GUIDE);
    let run = |line: &str| meterpost().current_dir(site.path("")).args(line.split(' ')).output().unwrap();
    for options in ["--format json", "--format csv", "--table accounts", "--format parquet -o out.parquet"] {
        let output = run(&format!("parse texas.edi {options}"));
        assert_eq!(stderr(&output), "warning: 1 set has findings; `meterpost validate` shows them\n");
        assert!(output.status.success());
    }
    assert!(stdout(&run("parse texas.edi")).contains(AS_SENT));
    let settled = run("parse texas.edi --guide guide.toml");
    assert_eq!((stdout(&settled).contains(AS_SETTLED), stderr(&settled).as_str()), (true, ""));
    let overridden = run("parse texas.edi --guide guide.toml --sender-zone America/New_York");
    assert!(stdout(&overridden).contains("2026-10-01T12:15:00-04:00"));
    assert!(stderr(&run("validate texas.edi --guide guide.toml")).ends_with("0 errors, 0 warnings\n"));

    site.write("guide.toml", "[guide]\nignore_findings = [\"syntax\"]");
    let refused = run("parse texas.edi --guide guide.toml");
    assert_eq!(refused.status.code(), Some(2));
    assert!(stderr(&refused).contains("guide.toml:2: `guide.ignore_findings` has \"syntax\""));
}

#[test]
fn a_reload_applies_the_guide_to_stored_documents() {
    let mut site = Site::with_folder();
    site.start();
    site.write("utility/in/a.edi", texas());
    site.expect("utility", "hiu", 2);
    let id = site.get("queues/utility/hiu")[0]["id"].as_str().unwrap().to_owned();
    let routes = [format!("documents/{id}?format=json"), "accounts/10401/history".to_owned()];
    let have = |site: &Site, text: &str| routes.each_ref().map(|route| site.text(route).contains(text));
    assert_eq!((have(&site, AS_SENT), have(&site, "REF*ZZ")[0]), ([true; 2], true));

    site.folder_profile("utility", UTILITY, GUIDE);
    site.reload();
    assert_eq!((have(&site, AS_SETTLED), have(&site, "REF*ZZ")), ([true; 2], [false; 2]));
}

#[test]
fn an_account_number_of_another_length_stops_the_file() {
    let site = utility("[guide]\naccount_digits = 2");
    site.write("usage.edi", Envelope::new(1).histories([11, 7]));
    let refused = site.run(&["send", "supplier", "usage.edi"]);
    assert_eq!(refused.status.code(), Some(1));
    assert!(stderr(&refused).contains("account \"7\" has a length of 1"), "{}", stderr(&refused));
    assert_eq!(site.json(&["messages"]).as_array().unwrap().len(), 0);
    site.write("usage.edi", Envelope::new(1).histories([11, 17]));
    assert!(site.run(&["send", "supplier", "usage.edi"]).status.success());

    let site = Site::with_folder();
    site.folder_profile("utility", UTILITY, "[guide]\naccount_digits = 4");
    let ask = |account| site.run(&["request", "utility", "--account", account, "--commodity", "gas", "--kind", "gp"]);
    assert_eq!([ask("42"), ask("0042")].map(|output| output.status.code()), [Some(1), Some(0)]);
}
