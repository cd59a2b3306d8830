//! `meterpost parse`: 867s to records or a table. What is rejected is explained on standard error, and the rest is
//! still written. A file named by `-o` appears whole or not at all.

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::Context;
use jiff::tz::TimeZone;

use super::{Exit, input, output};
use crate::formats::{self, Format, Layout, Table};
use crate::usage::{self, Zones};

const BUFFER: usize = 256 << 10;

#[derive(clap::Args)]
pub(super) struct Args {
    /// X12 files, in any usual encoding or packing; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// The table, for a format of rows and columns
    #[arg(long, value_enum, default_value_t)]
    table: Table,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    #[command(flatten)]
    zones: ZoneArgs,
}

#[derive(clap::Args)]
pub(super) struct ZoneArgs {
    /// Show times with this zone's offset
    #[arg(long, value_name = "ZONE", default_value = "America/New_York", value_parser = zone)]
    time_zone: TimeZone,
    /// Read times that have no time code as this zone's prevailing time
    #[arg(long, value_name = "ZONE", default_value = "America/New_York", value_parser = zone)]
    sender_zone: TimeZone,
}

impl ZoneArgs {
    pub(super) fn zones(self) -> Zones {
        Zones::new(self.time_zone, self.sender_zone)
    }
}

fn zone(name: &str) -> Result<TimeZone, &'static str> {
    Zones::named(name).ok_or("expected the name of a time zone, such as America/Chicago or UTC")
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (layout, zones) = (Layout { format: args.format, table: args.table }, args.zones.zones());
    output::write(args.output.as_deref(), &args.files, |out| convert(&args.files, layout, &zones, out))
}

fn convert(files: &[PathBuf], layout: Layout, zones: &Zones, out: impl Write) -> anyhow::Result<Exit> {
    const UNWRITABLE: &str = "cannot write the output";
    let (encoder, mut writer) = formats::open(layout, BufWriter::with_capacity(BUFFER, out)).context(UNWRITABLE)?;
    let mut exit = Exit::Done;
    for file in files {
        let read = input::read_accepted(
            file,
            |set| {
                usage::read_set(set, zones)
                    .map(|record| encoder.encode(&record))
                    .or_else(|| encoder.encode_inquiry(set, &[]))
            },
            |chunk| chunk.map_or(Ok(()), |chunk| writer.write(chunk?)).context(UNWRITABLE),
        )?;
        if read == Exit::Rejected {
            exit = read;
        }
    }
    writer.finish().context(UNWRITABLE)?;
    Ok(exit)
}
