//! `meterpost parse`: 867s to records or a table. What is rejected is explained on standard error, and the rest is
//! still written. A file named by `-o` appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use clap::ValueEnum;
use formats::{Format, Layout, Table};
use jiff::tz::TimeZone;
use usage::{ReadOptions, Zones};

use super::files::{self, InputFile, Progress};
use super::{Exit, input, output, print};
use crate::config;

const BUFFER: usize = 256 << 10;

#[derive(clap::Args)]
pub(super) struct Args {
    /// X12 files in any common encoding, compressed or not, or folders of them; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    layout: LayoutArgs,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadArgs,
}

#[derive(clap::Args)]
pub(super) struct LayoutArgs {
    /// The output format [default: json]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// The table to write, for any format except Green Button. A workbook takes several [default: readings]
    #[arg(long, value_enum, value_delimiter = ',')]
    table: Vec<Table>,
    /// Estimate the hours that lack a reading, in the table `hours`
    #[arg(long)]
    fill: bool,
}

impl LayoutArgs {
    pub(super) fn layout(&self, output: Option<&Path>) -> anyhow::Result<Layout> {
        let by_name = output.and_then(Path::extension).and_then(|extension| {
            Format::value_variants().iter().copied().find(|format| extension.eq_ignore_ascii_case(format.extension()))
        });
        if let (None, Some(named)) = (self.format, by_name.filter(|named| *named != Format::default())) {
            let name = named.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
            drop(writeln!(io::stderr(), "warning: the output is JSON, whatever its name; add `--format {name}`"));
        }
        let layout = Layout::choose(self.format.unwrap_or_default(), &self.table, self.fill)?;
        ensure!(
            layout.format != Format::GreenButton || layout.table == Table::Readings,
            "Green Button holds only readings; other tables come as csv, json, parquet or xlsx"
        );
        Ok(layout)
    }
}

pub(super) fn refuse_terminal(layout: Layout, out: &File) -> anyhow::Result<()> {
    let name = if layout.format == Format::Xlsx { "A workbook" } else { "Parquet" };
    ensure!(
        layout.format.is_text() || !out.is_terminal(),
        "{name} is not text; write it to a file with -o, or to a pipe"
    );
    Ok(())
}

#[derive(clap::Args)]
pub(super) struct ReadArgs {
    /// Show times with this zone's offset
    #[arg(long, value_name = "ZONE", default_value = "America/New_York", value_parser = zone)]
    time_zone: TimeZone,
    /// Read dates, and times that have no time code, in this zone [default: America/New_York, and for Texas
    /// America/Chicago]
    #[arg(long, value_name = "ZONE", value_parser = zone)]
    sender_zone: Option<TimeZone>,
    /// Apply the [guide] table from this TOML file or partner profile
    #[arg(long, value_name = "FILE")]
    guide: Option<PathBuf>,
}

impl ReadArgs {
    pub(super) fn options(self) -> anyhow::Result<ReadOptions> {
        let mut guide = self.guide.as_deref().map(config::guide::load).transpose()?.unwrap_or_default();
        guide.sender_zone = self.sender_zone.or(guide.sender_zone);
        Ok(ReadOptions::new(&Zones::new(self.time_zone, Zones::default().sender().clone()), guide))
    }
}

fn zone(name: &str) -> Result<TimeZone, &'static str> {
    Zones::named(name).ok_or("expected the name of a time zone, such as America/Chicago or UTC")
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (layout, reading) = (args.layout.layout(args.output.as_deref())?, args.reading.options()?);
    let mut sources = files::list(args.files)?;
    // What an earlier run wrote into a folder is not an input. Any other file there is, and is never overwritten.
    let earlier =
        args.output.as_ref().filter(|path| path.extension().is_some_and(|it| it == layout.format.extension()));
    if let Some(earlier) = earlier.and_then(|path| fs::metadata(path).ok()) {
        sources.retain(|source| !(source.in_folder && source.is(&earlier)));
    }
    let paths: Vec<_> = sources.iter().map(|source| source.path.clone()).collect();
    let mut seen = Seen::default();
    let exit = output::write(args.output.as_deref(), &paths, |out| {
        refuse_terminal(layout, out)?;
        let own = out.metadata()?;
        sources.retain(|source| !(source.in_folder && source.is(&own)));
        convert(&sources, layout, &reading, out, &mut seen)
    })?;
    // With standard error closed, the output is whole all the same.
    let warn = |line: &str| drop(writeln!(io::stderr(), "warning: {line}"));
    if !seen.intervals && layout.tables().any(|table| table == Table::Hours) {
        warn("the input has no interval readings, so the table hours is empty; the table months has billed usage");
    }
    if seen.with_findings > 0 {
        let sets = if seen.with_findings == 1 { "set has" } else { "sets have" };
        warn(&format!("{} {sets} findings; `meterpost validate` shows them", seen.with_findings));
    }
    Ok(exit)
}

/// What the closing warnings need to know of the sets.
#[derive(Default)]
struct Seen {
    with_findings: u64,
    intervals: bool,
}

fn convert(
    sources: &[InputFile],
    layout: Layout,
    reading: &ReadOptions,
    out: &File,
    seen: &mut Seen,
) -> anyhow::Result<Exit> {
    const UNWRITABLE: &str = "cannot write the output";
    let mut progress = Progress::new(sources, out)?;
    let (encoder, mut writer) =
        formats::open(layout, &reading.zones, BufWriter::with_capacity(BUFFER, out)).context(UNWRITABLE)?;
    let mut exit = Exit::Done;
    for source in sources {
        let read = input::read_accepted(
            &source.path,
            |set| {
                let record = reading.read(set);
                let has_intervals = record.iter().flat_map(|it| &it.series).any(|it| it.interval_minutes.is_some());
                let (has_findings, chunk) = match record {
                    Some(record) => (!record.findings.is_empty(), Some(encoder.encode(record))),
                    None => (
                        usage::read_inquiry(set).is_some_and(|it| !it.findings.is_empty()),
                        encoder.encode_inquiry(set, &[]),
                    ),
                };
                (set.place().offset, has_findings, has_intervals, chunk)
            },
            |(offset, has_findings, has_intervals, chunk)| {
                seen.with_findings += u64::from(has_findings);
                seen.intervals |= has_intervals;
                let Some(chunk) = chunk else { return Ok(()) };
                progress.reach(source, offset);
                writer.write(chunk.with_context(|| source.path.display().to_string())?).context(UNWRITABLE)
            },
        )?;
        progress.pass(source);
        if read == Exit::Rejected {
            exit = read;
        }
    }
    let warn = |warning: String| drop(writeln!(io::stderr(), "warning: {}", print::plain(&warning)));
    writer.finish_and_warn(warn).context(UNWRITABLE)?;
    Ok(exit)
}
