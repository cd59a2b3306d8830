//! `init`, `check`, `demo`, and the config as the daemon takes it.

use crate::support::{Envelope, Site, UTILITY, free_port, meterpost, stderr, stdout};

#[test]
fn init_never_overwrites() {
    let site = Site::new();
    let token = site.read("config/admin.token");
    let output = site.run(&["init", "."]);
    assert_eq!((output.status.code(), site.read("config/admin.token")), (Some(2), token));
    assert!(stderr(&output).contains("never overwrites"));
}

#[test]
fn check_names_every_problem_with_its_file_and_line() {
    let site = Site::new();
    site.set("", "incomplete_aftr = \"1m\"\ntime_zone = \"Mars\"");
    site.write("partners/a.toml", "role = \"boss\"\nisa_qualifier = \"01\"\nisa_id = 123\n\n[folder]\ninbx = \"in\"\n");
    site.profile("d", UTILITY, "[as2]\nulr = \"http://127.0.0.1:1\"");
    site.write("partners/b.toml", "name = \"fine\"\nrole = \"unfinished\n");
    site.profile("c", UTILITY, "send_via = \"folder\"\naccept_from = [\"nobody\"]");
    let output = site.run(&["check"]);
    assert_eq!(output.status.code(), Some(2));
    for expected in [
        "meterpost.toml:1: `incomplete_aftr` is not a setting; did you mean `incomplete_after`?",
        "meterpost.toml:2: `time_zone` must be a time zone",
        "a.toml:1: `role` must be one of utility, esco, ders",
        "a.toml:3: `isa_id` must be in quotes",
        "a.toml:6: `folder.inbx` is not a setting; did you mean `inbox`?",
        "d.toml:5: `as2.ulr` is not a setting; did you mean `url`?",
        "b.toml:2: not valid TOML",
        "c.toml:4: `send_via` is folder, but",
        "c.toml:5: `accept_from` names \"nobody\"",
    ] {
        assert!(stderr(&output).contains(expected), "{expected} is not in\n{}", stderr(&output));
    }
}

#[test]
fn what_is_copied_from_another_gateway_gets_advice() {
    let site = Site::new();
    site.profile("a", UTILITY, "[outbound]\nfirst_control_number = 000004712");
    site.profile("b", UTILITY, &format!("[sftp]\npassword_hash = \"$2a$10${}\"", "x".repeat(53)));
    let said = stderr(&site.run(&["check"]));
    assert!(said.contains("without its leading zeros") && said.contains("is a bcrypt hash"), "{said}");
}

#[test]
fn the_template_in_the_source_tree_is_not_taken_for_a_broken_site() {
    for command in ["check", "status", "accounts"] {
        let output = crate::support::meterpost().current_dir(env!("CARGO_MANIFEST_DIR")).arg(command).output().unwrap();
        let said = stderr(&output);
        assert_eq!((output.status.code(), said.lines().count()), (Some(2), 1), "{said}");
        assert!(said.contains("meterpost init DIR"), "{said}");
    }
}

#[test]
fn a_profile_reads_the_same_as_windows_saves_it() {
    let mut site = Site::with_folder();
    let text = format!("name = \"Énergie\"\n{}", site.read("partners/utility.toml")).replace('\n', "\r\n");
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{feff}{text}").into_bytes(), utf16, text.chars().map(|c| c as u8).collect()] {
        site.write("partners/utility.toml", bytes);
        assert_eq!(site.json(&["status"])["partners"][0]["name"], "Énergie");
    }
    site.start();
    assert_eq!(site.json(&["status"])["running"], true);
}

#[test]
fn the_environment_overrides_the_file() {
    let site = Site::new();
    let check = |name: &str, value: &str| {
        meterpost()
            .arg("check")
            .env("METERPOST_CONFIG", site.path("config/meterpost.toml"))
            .env(name, value)
            .output()
            .unwrap()
    };
    assert!(stdout(&check("METERPOST__IDENTITY__ISA_ID", "007")).contains("01/007"));
    assert!(check("METERPOST__LIMITS__NESTING", "3").status.success());
    assert!(
        stderr(&check("METERPOST__ADMIN__LISTEN", "nowhere")).contains("`METERPOST__ADMIN__LISTEN` must be an address")
    );
}

#[test]
fn a_broken_reload_changes_nothing_and_a_second_daemon_is_refused() {
    let mut site = Site::with_folder();
    site.start();
    site.write("partners/utility.toml", "name = \"unfinished\n");
    site.reload();
    assert!(site.read("log").contains("utility.toml:1: not valid TOML"));
    site.write("utility/in/a.edi", Envelope::new(1).histories([1]));
    site.expect("utility", "hu", 1);

    site.folder_profile("utility", UTILITY, "");
    let mut second = meterpost();
    second.arg("run").arg("--config").arg(site.path("config/meterpost.toml"));
    let output = second.env("METERPOST__ADMIN__LISTEN", format!("127.0.0.1:{}", free_port())).output().unwrap();
    assert!(stderr(&output).contains("is in use by another meterpost process"), "{}", stderr(&output));
}

#[test]
fn the_demo_runs_outside_a_site() {
    let elsewhere = tempfile::tempdir().unwrap();
    let output = meterpost().current_dir(elsewhere.path()).arg("demo").output().unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
    assert!(stdout(&output).contains("AK9*A*") && stdout(&output).contains(",kWh,"), "{}", stdout(&output));
}
