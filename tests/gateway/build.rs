//! `meterpost build`: JSON, CSV and ready-made X12 in, an interchange or every error out.

use std::fs;
use std::path::Path;
use std::process::Output;

use crate::support::{SUPPLIER, UTILITY, meterpost, stderr, stdout};

pub fn file(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// Runs a command on `in`, in a folder that also holds `accounts.csv`.
fn run_with(command: &str, input: impl AsRef<[u8]>, accounts: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in"), input).unwrap();
    fs::write(folder.path().join("accounts.csv"), accounts).unwrap();
    meterpost().current_dir(&folder).args(command.split_whitespace()).arg("in").output().unwrap()
}

pub fn run(command: &str, input: impl AsRef<[u8]>) -> Output {
    run_with(command, input, &file("samples/accounts.csv"))
}

pub fn build(options: &str, input: impl AsRef<[u8]>) -> Output {
    run(&format!("build --from {UTILITY} --to {SUPPLIER} {options}"), input)
}

fn from_csv(options: &str, input: impl AsRef<[u8]>) -> Output {
    build(&format!("--accounts accounts.csv {options}"), input)
}

#[track_caller]
pub fn done(output: Output) -> String {
    assert_eq!(output.status.code(), Some(0), "{}", stderr(&output));
    stdout(&output)
}

/// The place of each error, from a run that wrote nothing.
#[track_caller]
pub fn refused(output: Output) -> Vec<String> {
    assert_eq!((output.status.code(), stdout(&output).as_str()), (Some(1), ""), "{}", stderr(&output));
    stderr(&output).lines().map(|line| line.split(": ").skip(1).take(2).collect::<Vec<_>>().join(" ")).collect()
}

/// The records without their envelopes, as text so that decimal places count.
fn records(edi: impl AsRef<[u8]>) -> String {
    let without_envelope = |line: &str| {
        let (before, rest) = line.split_once("\"envelope\":").unwrap();
        format!("{before}{}\n", rest.split_once("},").unwrap().1)
    };
    done(run("parse", edi)).lines().map(without_envelope).collect()
}

/// The readings table, up to `time_of_use`.
fn readings(edi: &str) -> String {
    let table = done(run("parse --format csv", edi));
    table.lines().map(|row| row.split(',').take(11).collect::<Vec<_>>().join(",") + "\n").collect()
}

#[test]
fn the_samples_come_back_from_json_and_from_x12() {
    for name in ["hu.edi", "hiu.edi", "gas-profile.edi", "uig.edi"] {
        let edi = file(&format!("samples/{name}"));
        for input in [done(run("parse", &edi)), edi.clone()] {
            assert_eq!(records(done(build("--strict", input))), records(&edi), "{name}");
        }
    }
}

#[test]
fn json_reads_the_same_in_any_layout_and_encoding() {
    let edi = file("samples/hu.edi").replacen("N1*8R*", "N1*8R*É", 1);
    let line = done(run("parse", &edi));
    let pretty = line.replace("{\"", "{\r\n  \"").replace(",\"", ",\r\n  \"");
    let utf16 = format!("\u{feff}{line}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = pretty.chars().map(|c| c as u8).collect();
    for input in [format!("\u{feff}[{pretty}]").into_bytes(), utf16, windows] {
        assert_eq!(records(done(build("", input))), records(&edi));
    }
    assert_eq!(records(done(build("", format!("[{},{line}]", line.trim())))), records(&edi).repeat(2));
}

#[test]
fn every_wrong_record_is_named_by_its_line() {
    let line = done(run("parse", file("samples/hu.edi")));
    let lines = [
        line.clone(),
        line.replace("\"account\"", "\"acount\""),
        format!("{}\n", &line[..100]),
        line.replace("\"supply\":", "\"nypa\":null,\"suply\":"),
        "total: 4\n".into(),
        line.replace("\"unit\":\"kWh\"", "\"unit\":\"gallon\""),
    ];
    let output = build("", lines.concat());
    assert!(stderr(&output).contains("unknown field `acount`; did you mean `account`?"), "{}", stderr(&output));
    let mut places: Vec<_> = refused(output).iter().map(|place| place.split(',').next().unwrap().to_owned()).collect();
    places.dedup();
    assert_eq!(places, ["in line 2", "in line 3", "in line 4", "in line 5", "in line 6"]);
}

#[test]
fn data_that_holds_a_delimiter_moves_it_unless_it_is_fixed() {
    let line = done(run("parse", file("samples/hu.edi")));
    let json = line.replace("\"customer\":{\"name\":\"", "\"customer\":{\"name\":\"A*B~C>D|");
    assert!(records(done(build("--strict", &json))).contains("\"name\":\"A*B~C>D|"));
    assert!(done(build("--delimiters *>~", &json)).contains("N1*8R*A B C D|"));
    assert_eq!(refused(build("--delimiters *>~ --strict", &json)), ["in line 1, record 1, /customer/name"]);
}

#[test]
fn a_der_supplier_gets_no_gas_pool_from_any_form() {
    let edi = file("tests/cases/hu-gas-profile.edi");
    let table = file("samples/readings.csv")
        .replacen("time_of_use", "time_of_use,gas_pool", 1)
        .replace("therm,actual,", "therm,actual,,P7");
    for (options, input) in [("", edi.clone()), ("", done(run("parse", &edi))), ("--accounts accounts.csv", table)] {
        let (esco, ders) = (done(build(options, &input)), done(build(&format!("{options} --role ders"), &input)));
        assert_eq!((esco.matches("REF*VI").count(), ders.matches("REF*VI").count()), (1, 0));
        assert_eq!(readings(&esco), readings(&ders));
    }
}

#[test]
fn ready_made_x12_is_redelimited_or_refused() {
    let edi = file("samples/uig.edi");
    let built = done(build("--delimiters |:! --control 77", &edi));
    assert!(built.ends_with("|77!\nIEA|1|000000077!\n"), "{built}");
    assert_eq!(records(built), records(&edi));
    for wrong in
        [edi.replace("IEA*1", "IEA*2"), edi.replace("ST*867", "ST*810"), edi.replacen("QTY*QD*", "QTY*QD*X", 1)]
    {
        assert_eq!(refused(build("", file("samples/uig.edi") + &wrong)).len(), 1);
    }
    assert_eq!(refused(build("--x12-version 004010", &edi)).len(), 1);
}

#[test]
fn test_data_stays_test_data() {
    let line = done(run("parse", file("samples/hu.edi")));
    let built = done(build("", line.replace("\"test\":false", "\"test\":true") + &line));
    let headers: Vec<_> = built.lines().filter(|line| line.starts_with("ISA")).map(|isa| &isa[90..103]).collect();
    assert_eq!(headers, ["000000001*0*T", "000000002*0*P"]);
}

#[test]
fn the_sample_table_makes_clean_sets_with_its_readings() {
    let table = file("samples/readings.csv");
    let built = done(from_csv("--strict", &table));
    assert_eq!(readings(&built), table);
    assert_eq!(records(&built).matches("\"findings\":[]").count(), 3);
    for segment in [
        "N1*8R*EXAMPLE BAKERY, INC.~",
        "REF*SPL*J~",
        "QTY*KZ*4.82*K1~\nDTM*007****RD8*20260501-20270430~",
        "REF*MT*KH060~",
    ] {
        assert!(built.contains(segment), "{segment} in {built}");
    }
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let table = file("samples/readings.csv");
    let (header, body) = table.split_once('\n').unwrap();
    let rows: Vec<_> = body.lines().collect();
    let each_row = |change: &dyn Fn(Vec<&str>) -> String| {
        table.lines().map(|row| change(row.split(',').collect()) + "\r\n").collect::<String>()
    };
    let us_dates = [
        ("2026-09-17", "9/17/2026"),
        ("2026-10-16", "10/16/26"),
        ("2026-11-01T", "11/1/2026 "),
        (":00-04:00", ""),
        (":00-05:00", ""),
    ];
    let forms = [
        format!("\u{feff}Usage history,,\n\nAccount,all\n{}\n,,,\n{body}\n\n", header.to_uppercase().replace('_', " "))
            .into_bytes(),
        format!("sep=;\n{}", table.replace(',', ";").replace('.', ",").replace("1184", "1.184")).into_bytes(),
        format!("\u{feff}{}", table.replace(',', "\t")).encode_utf16().flat_map(u16::to_le_bytes).collect(),
        each_row(&|cells| cells.iter().rev().map(|cell| format!(" \"{cell}\"")).collect::<Vec<_>>().join(","))
            .into_bytes(),
        table
            .replace("1184", "\"1,184\"")
            .replace("\n004", "\n'004")
            .replace("kWh", "KWH")
            .replace('\n', "\r")
            .into_bytes(),
        us_dates.iter().fold(table.clone(), |table, (iso, us)| table.replace(iso, us)).into_bytes(),
        format!("{header}\n{}", [0, 4, 9, 1, 7, 2, 5, 6, 3, 8].map(|at| rows[at]).join("\n")).into_bytes(),
    ];
    for form in forms {
        assert_eq!(readings(&done(from_csv("--strict", &form))), table, "{}", String::from_utf8_lossy(&form));
    }
}

#[test]
fn our_own_table_builds_again_with_its_guarded_cells() {
    let edi = file("tests/cases/hu-formula-text.edi");
    let table = done(run("parse --format csv", &edi));
    let account = table.lines().nth(1).unwrap().split(',').next().unwrap();
    let accounts = format!(
        "account;customer;tax_district;rate_class;load_profile;supply;tax_exempt;settlement\n{account};X;8005;SC2;P12;U;N;C"
    );
    let built =
        done(run_with(&format!("build --from {UTILITY} --to {SUPPLIER} --accounts accounts.csv"), &table, &accounts));
    assert!(built.contains("REF*MG*=1+1~"));
    assert_eq!(done(run("parse --format csv", built)), table);
}

#[test]
fn every_error_of_a_table_is_named_at_once() {
    let table = file("samples/readings.csv")
        .replacen("004410087231", "4.41E+09", 1)
        .replace(",6.4,", ",,")
        .replace("1262.5", "1,262.5")
        .replace("kW_demand,estimated,total", "kW_demand,guessed,")
        .replace("2026-09-21", "09/10/2026")
        .replace("005120936604,gas,BQ,G448190,2026-10-20", "\n5120936604,gas,BQ,G448190,2026-10-20")
        .replace("60,5.48", "15,5.48");
    let accounts = file("samples/accounts.csv").replace(",SC9,", ",,").replace(",true,", ",maybe,");
    let output = run_with(&format!("build --from {UTILITY} --to {SUPPLIER} --accounts accounts.csv"), table, &accounts);
    let expected = [
        "in row 2, column account",
        "in row 3, column quantity",
        "in row 4",
        "in row 5, column quality",
        "in row 5, column time_of_use",
        "in row 6, column start",
        "in row 8, column account",
        "in row 10, column interval_minutes",
        "accounts.csv row 4, column rate_class",
        "accounts.csv row 4, column tax_exempt",
    ];
    assert_eq!(refused(output), expected);
}

#[test]
fn a_value_that_no_table_has_is_never_made_up() {
    let columns = ["customer", "load_profile", "rate_class", "settlement", "supply", "tax_district", "tax_exempt"];
    assert_eq!(
        refused(build("", file("samples/readings.csv"))),
        columns.map(|column| format!("in row 1, column {column}"))
    );
}

#[test]
fn what_is_ambiguous_needs_its_option() {
    let table = "account;commodity;meter;start;end;quantity;unit;quality\n005120936604;gas;G1;01/02/2026;02/03/2026;1,250;therm;actual";
    assert_eq!(
        refused(from_csv("", table)),
        ["end", "quantity", "start"].map(|column| format!("in row 2, column {column}"))
    );
    let readings = |options| readings(&done(from_csv(options, table)));
    assert!(readings("--date-order mdy --decimal-mark point").contains("2026-01-02,2026-02-03,,1250,"));
    assert!(readings("--date-order dmy --decimal-mark comma").contains("2026-02-01,2026-03-02,,1.250,"));
}

#[test]
fn a_time_that_came_twice_or_never_is_not_guessed() {
    let table = "account,commodity,end,interval_minutes,quantity,unit,quality\n\
                 007752018846,electric,2026-11-01 01:30,15,1,kWh,actual\n007752018846,electric,2026-03-08 02:30,15,1,kWh,actual";
    assert_eq!(refused(from_csv("", table)), ["in row 2, column end", "in row 3, column end"]);
}

#[test]
fn rows_that_disagree_about_an_account_are_an_error() {
    let table =
        file("samples/readings.csv").replacen("time_of_use", "time_of_use,zone", 1).replacen("total", "total,K", 1);
    assert_eq!(refused(from_csv("", table)), ["in row 2, column zone"]);
}

#[test]
fn an_identifier_that_was_formatted_as_a_number_is_an_error() {
    let accounts = file("samples/accounts.csv").replacen("11355,8005", "11355.0,8 005", 1);
    let table = file("samples/readings.csv").replacen("G448190", "\"448,190\"", 1);
    let output = run_with(&format!("build --from {UTILITY} --to {SUPPLIER} --accounts accounts.csv"), table, &accounts);
    let expected =
        ["in row 6, column meter", "accounts.csv row 2, column postal_code", "accounts.csv row 2, column tax_district"];
    assert_eq!(refused(output), expected);
}

#[test]
fn a_stray_byte_spoils_no_other_and_an_unnamed_code_page_is_an_error() {
    let line = done(run("parse", file("samples/hu.edi")));
    let (before, after) = line.split_once("SAMPLE BAKERY").unwrap();
    let named = |name: &[u8]| build("", [before.as_bytes(), name, after.as_bytes()].concat());
    assert!(done(named(b"Zo\xeb Caf\xc3\xa9")).contains("N1*8R*Zoë Café~"));
    assert_eq!(refused(named(b"\xcd\xe0\xf2\xee")), ["in line 1"]);
}

#[test]
fn a_pricing_sheet_fills_no_gap_in_a_reading() {
    let accounts = "account,customer,tax_district,rate_class,supply,tax_exempt,start,end,unit,annual_use\n\
                    42,X,8005,SC3,esco,no,2025-01-01,2026-02-01,therm,900";
    let command = format!("build --from {UTILITY} --to {SUPPLIER} --accounts accounts.csv --strict");
    let table = "account,commodity,meter,start,end,quantity,unit,quality\n42,gas,G1,2026-01-01,2026-02-01,5,ccf,actual";
    assert!(done(run_with(&command, table, accounts)).contains("MEA*AN*PRQ*5*HH~"));
    let gaps = table.replace("2026-01-01", "").replace("ccf", "");
    assert_eq!(refused(run_with(&command, gaps, accounts)), ["in row 2, column start", "in row 2, column unit"]);
}

const SHEET: &str = "account,commodity,utility,utility_id,zone,rate_class,load_profile,capacity_tag_kw,capacity_tag_start,\
                     capacity_tag_end,start,end,days_covered,months_covered,unit,total_use,annual_use,annual_days,\
                     peak_demand_kw,load_factor,estimated_share,findings,as_of,notes,annual_use_estimate,coverage,\
                     annual_received,capacity_obligation_kw,next_capacity_tag_kw,peak_at,peak_interval_minutes,settlement,\
                     supply,nypa,tax_exempt,enrollment_block,gas_forecast_therms,capacity_tag_adjusted";
const USAGE: &str = "account,commodity,loop,meter,start,end,interval_minutes,quantity,unit,quality,time_of_use,direction,\
                     purpose,reference,utility_id,rate_class,rate_subclass,load_profile,zone\n\
                     42,electric,BQ,M1,2026-10-01,2026-11-01,,5,kWh,actual,total,delivered,history,R1,111111111,SC2,,P1,J\n";

/// The `accounts` table with a customer added. Each row has these cells in place of its usual ones.
fn sheet(rows: &[&str]) -> String {
    let usual = "account=42 commodity=electric utility_id=111111111 zone=J rate_class=SC2 load_profile=P1 notes=short \
                 annual_use_estimate=60 coverage=0.08 annual_received=0 peak_at=2026-10-05 peak_interval_minutes=15 \
                 settlement=hourly supply=esco nypa=true tax_exempt=false enrollment_block=true gas_forecast_therms=1 \
                 customer=X tax_district=8005";
    let header = format!("customer,tax_district,{SHEET}");
    let row = |own: &&str| {
        let cell = |name| own.split(' ').chain(usual.split(' ')).find_map(|it| it.strip_prefix(&format!("{name}=")));
        header.split(',').map(|name| cell(name).unwrap_or_default()).collect::<Vec<_>>().join(",") + "\n"
    };
    format!("{header}\n{}", rows.iter().map(row).collect::<String>())
}

fn from_tables(readings: &str, accounts: &str) -> Output {
    run_with(&format!("build --from {UTILITY} --to {SUPPLIER} --accounts accounts.csv --strict"), readings, accounts)
}

/// The segments that start with one of `starts`.
pub fn segments(edi: &str, starts: &[&str]) -> String {
    edi.lines().filter(|line| starts.iter().any(|start| line.starts_with(start))).collect()
}

#[test]
fn a_pricing_sheet_gives_back_its_details_and_each_of_its_tags() {
    let built = done(from_tables(USAGE, &sheet(&["capacity_tag_adjusted=false"])));
    let details = segments(&built, &["REF*0N", "REF*T", "REF*YP", "REF*ZV", "QTY*KZ"]);
    assert_eq!(details, "REF*0N*E~REF*TX*N~REF*TDT*H~REF*YP*Y~REF*ZV*EB~");

    let dated = |cells| sheet(&[&format!("{cells} capacity_tag_start=2026-05-01 capacity_tag_end=2027-04-30")]);
    let tags = |accounts: String| {
        let tags = segments(&done(from_tables(USAGE, &accounts)), &["QTY*KZ", "DTM*007"]);
        tags.replace("QTY*KZ*", "").replace("~DTM*007****RD8*", " ").replace("20260501-20270430", "now")
    };
    assert_eq!(tags(dated("capacity_tag_kw=6 capacity_obligation_kw=6.0 capacity_tag_adjusted=false")), "6*K1 now~");
    assert_eq!(tags(dated("capacity_tag_kw=2 capacity_obligation_kw=2 capacity_tag_adjusted=true")), "2*AJ now~");
    let all = dated("capacity_tag_kw=6 capacity_obligation_kw=2 next_capacity_tag_kw=7");
    let without_flag = all.replace(",capacity_tag_adjusted", "").replace(",\n", "\n");
    for accounts in [all, without_flag] {
        assert_eq!(tags(accounts), "6*K1 now~2*AJ now~7*K1 20270501-20280430~");
    }
    let contrary = dated("capacity_tag_kw=6 capacity_obligation_kw=2 capacity_tag_adjusted=true");
    assert_eq!(refused(from_tables(USAGE, &contrary)), ["accounts.csv row 2, column capacity_obligation_kw"]);
    let undated = sheet(&["capacity_tag_kw=6 next_capacity_tag_kw=7"]);
    assert_eq!(refused(from_tables(USAGE, &undated)), ["accounts.csv row 2, column next_capacity_tag_kw"]);
}

#[test]
fn the_usage_table_keeps_its_services_apart_and_a_list_of_them_is_no_rate_class() {
    let intervals = "42,electric,IA,,2026-10-01T00:00:00-04:00,2026-10-01T01:00:00-04:00,60,1,kWh,actual,,delivered,\
                     history,R1,111111111";
    let usage = format!("{USAGE}{intervals},SC9,A,,J\n{intervals},SC9,B,P2,J\n");
    for lists in ["rate_class=SC2;SC9 load_profile=P1;P2", "rate_class=SC2;SC9"] {
        let built = done(run_with(
            &format!("build --from {UTILITY} --to {SUPPLIER} --accounts accounts.csv"),
            &usage,
            &sheet(&[lists]),
        ));
        let services = segments(&built, &["REF*NH", "REF*PR", "REF*LO"]);
        assert_eq!(services, "REF*NH*SC2~REF*LO*P1~REF*NH*SC9~REF*PR*A~REF*NH*SC9~REF*PR*B~REF*LO*P2~");
    }
    let readings = USAGE.replace(",rate_class,rate_subclass,load_profile", "").replace(",SC2,,P1", "");
    let output = from_tables(&readings, &sheet(&["rate_class=SC2;SC9 load_profile=P1;P2"]));
    assert!(stderr(&output).contains("parse --table usage"), "{}", stderr(&output));
    assert_eq!(refused(output), ["load_profile", "rate_class"].map(|it| format!("accounts.csv row 2, column {it}")));
}

#[test]
fn two_utilities_accounts_of_one_number_stay_apart() {
    let usage = format!("{USAGE}{}", USAGE.lines().nth(1).unwrap().replace(UTILITY, "333333333"));
    let built = done(from_tables(&usage, &sheet(&["", "utility_id=333333333 supply=utility"])));
    assert_eq!(segments(&built, &["N1*8S", "REF*0N"]), "N1*8S**1*111111111~REF*0N*E~N1*8S**1*333333333~REF*0N*U~");
}

/// One history with a month left out, in each form, with the place of the warning.
pub fn with_a_gap() -> [(&'static str, String, &'static str); 3] {
    let table = "account,commodity,meter,start,end,quantity,unit,quality,customer,tax_district,rate_class,supply,tax_exempt\n\
                 42,gas,G1,2026-01-01,2026-02-01,5,therm,actual,X,8005,SC3,esco,no\n\
                 42,gas,G1,2026-03-01,2026-04-01,5,therm,actual,X,8005,SC3,esco,no\n";
    let edi = done(build("", table));
    let mut record: serde_json::Value = serde_json::from_str(&done(run("parse", &edi))).unwrap();
    record.as_object_mut().unwrap().remove("findings");
    [
        ("gap.csv", table.to_owned(), "row 3"),
        ("gap.json", record.to_string(), "line 1, record 1, /series/0/readings/1"),
        ("gap.edi", edi, "line 18, column 1"),
    ]
}

#[test]
fn what_validate_finds_in_the_output_is_a_warning_from_every_form() {
    for (_, input, place) in with_a_gap() {
        let output = build("", &input);
        let found: serde_json::Value =
            serde_json::from_str(&stdout(&run("validate --format json", &output.stdout))).unwrap();
        assert_eq!(
            stderr(&output),
            format!("warning: in: {place}: {} [period-gap]\n", found["message"].as_str().unwrap())
        );
        assert_eq!(refused(build("--strict", &input)), [format!("in {place}")]);
    }
}
