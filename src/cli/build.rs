//! `meterpost build`: records, readings or ready-made sets to an interchange. From input that has an error, nothing is
//! written.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::Context;
use formats::import::{self, Company, Defaulted, ImportError, Notation, Options, Problems, Sets};
use jiff::Timestamp;
use jiff::civil::DateTime;
use usage::{IdType, Zones};
use x12::{ControlNumber, Delimiter, Delimiters, GroupHeader, InterchangeHeader, Limits, Party, Writer};

use super::{Exit, output, seekable};

/// GE01 has six digits.
const MOST_SETS: usize = 999_999;

#[derive(clap::Args)]
pub(super) struct Args {
    /// JSON records, a table of usage as CSV or .xlsx, or X12; `-` is standard input
    file: PathBuf,
    /// The sender's ISA id, with an optional qualifier: 111111111 or ZZ:UTILITY
    #[arg(long, value_name = "ID", value_parser = party)]
    from: Party,
    /// The receiver's ISA id
    #[arg(long, value_name = "ID", value_parser = party)]
    to: Party,
    /// The receiver's role
    #[arg(long, value_enum, default_value = "esco")]
    role: Role,
    /// A table of account data to add to the readings: customer, rate class and details
    #[arg(long, value_name = "FILE")]
    accounts: Option<PathBuf>,
    #[command(flatten)]
    notation: Notation,
    /// Element separator, component separator and terminator [default: *>~, or others if the data holds them]
    #[arg(long, value_name = "CHARS", value_parser = delimiters)]
    delimiters: Option<Delimiters>,
    /// The X12 version to write [default: the input's version, or 004010]
    #[arg(long, value_name = "VERSION", value_parser = ["004010", "003070"])]
    x12_version: Option<String>,
    /// The control number for the interchange and its group
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=i64::from(ControlNumber::LAST)))]
    control: u32,
    /// Mark the interchange as test data
    #[arg(long)]
    test: bool,
    /// Write nothing if there is a warning
    #[arg(long)]
    strict: bool,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Role {
    /// An energy service company
    Esco,
    /// A DER supplier, which is never sent the gas pool (REF*VI)
    Ders,
}

fn party(text: &str) -> Result<Party, &'static str> {
    let by_shape = |id| match IdType::by_shape(id) {
        Some(IdType::Duns) => "01",
        Some(_) => "14",
        None => "ZZ",
    };
    let (qualifier, id) = text.split_once(':').unwrap_or((by_shape(text), text));
    let is_plain = |text: &str| text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if qualifier.len() != 2 || !(2..=15).contains(&id.len()) || !is_plain(qualifier) || !is_plain(id) {
        return Err("expected 2 to 15 letters or digits, optionally after a two-character qualifier and a colon");
    }
    Ok(Party { qualifier: qualifier.to_owned(), id: id.to_owned() })
}

fn delimiters(text: &str) -> Result<Delimiters, &'static str> {
    let can_separate = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b" -_.\r".contains(byte);
    match *text.as_bytes() {
        [a, b, c] if a != b && b != c && a != c && [a, b, c].iter().all(can_separate) && ![a, b].contains(&b'\n') => {
            let [element, component, terminator] = [a, b, c].map(Delimiter::byte);
            Ok(Delimiters { element, component, terminator, ..Delimiters::default() })
        }
        _ => Err("expected three different characters that are not in ids or numbers, such as *>~"),
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (name, input) = seekable::open(&args.file)?;
    let now = Zones::default().new_york().to_datetime(Timestamp::now());
    let [sender, receiver] = [&args.from, &args.to].map(|party| Company { party: party.clone(), name: None });
    let options = Options {
        sender: &sender,
        receiver: &receiver,
        to_der_supplier: args.role == Role::Ders,
        delimiters: args.delimiters.unwrap_or_default(),
        version: args.x12_version.as_deref().unwrap_or("004010"),
        accounts: args.accounts.as_deref(),
        notation: args.notation,
        today: now.date(),
        limits: Limits::default(),
    };
    let defaulted = Defaulted { version: args.x12_version.is_none(), delimiters: args.delimiters.is_none() };
    let sets = match import::import_with(input, &options, defaulted) {
        Err(ImportError::Refused(errors)) => return Ok(refuse(&name, &errors)),
        Ok(sets) if args.strict && !sets.warnings.is_empty() => return Ok(refuse(&name, &sets.warnings)),
        sets => sets.with_context(|| format!("cannot build from {name}"))?,
    };
    report("warning", &name, &sets.warnings);
    let inputs: Vec<_> = args.accounts.iter().chain([&args.file]).cloned().collect();
    output::write(args.output.as_deref(), &inputs, |out| {
        write(sets, &args, now, BufWriter::new(out)).context("cannot write the output")?;
        Ok(Exit::Done)
    })
}

fn refuse(name: &str, errors: &Problems) -> Exit {
    report("error", name, errors);
    Exit::Rejected
}

fn report(severity: &str, name: &str, problems: &Problems) {
    let lines = problems
        .iter()
        .map(|problem| if problem.file.is_some() { problem.to_string() } else { format!("{name}: {problem}") });
    let text: String = lines.chain(problems.overflow()).map(|line| format!("{severity}: {line}\n")).collect();
    // With standard error closed, the exit status still reports it.
    drop(io::stderr().write_all(text.as_bytes()));
}

/// One interchange, unless test and production sets are mixed or there are more than a group can count.
fn write(sets: Sets, args: &Args, time: DateTime, mut out: impl Write) -> io::Result<()> {
    let (version, delimiters) = (sets.version.clone(), sets.delimiters);
    let (mut sets, mut control) = (sets.peekable(), ControlNumber(args.control));
    let is_test = |set: &io::Result<import::Built>| args.test || set.as_ref().is_ok_and(|set| set.test);
    let repetition_of = |set: &io::Result<import::Built>| set.as_ref().ok()?.body.header.as_ref()?.repetition;
    while let Some(test) = sets.peek().map(is_test) {
        let (sender, receiver) = (&args.from, &args.to);
        let repetition = sets.peek().and_then(repetition_of);
        let delimiters = Delimiters { repetition: repetition.map(Delimiter::byte), ..delimiters };
        let header = InterchangeHeader { sender, receiver, version: &version[..5], control, test, time, delimiters };
        let group = GroupHeader { kind: "PT", sender: &sender.id, receiver: &receiver.id, version: &version, control };
        let mut written = Ok(());
        let trailers = Writer::interchange(&header, |writer| {
            writer.group(&group, |writer| {
                let alike =
                    std::iter::from_fn(|| sets.next_if(|set| is_test(set) == test && repetition_of(set) == repetition));
                written = alike.take(MOST_SETS).try_for_each(|set| {
                    writer.set_of("867", &set?.body);
                    writer.drain(&mut out)
                });
            });
        });
        written.and_then(|()| out.write_all(&trailers))?;
        control = control.next();
    }
    out.flush()
}
