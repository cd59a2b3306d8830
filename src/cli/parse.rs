//! `meterpost parse`: 867s to records or a table. What is rejected is explained on standard error, and the rest is
//! still written. A file named by `-o` appears whole or not at all.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use jiff::tz::TimeZone;

use super::{Exit, input};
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
    let convert = |out: &File| convert(&args.files, layout, &zones, out);
    match args.output.filter(|path| path != Path::new("-")) {
        // Through the descriptor, because `Stdout` searches all that it is given for line ends.
        None => convert(&io::stdout().as_fd().try_clone_to_owned()?.into()),
        Some(path) => {
            ensure!(!args.files.iter().any(|file| is_same_file(file, &path)), "{} is also an input", path.display());
            replace(&path, convert)
        }
    }
}

fn convert(files: &[PathBuf], layout: Layout, zones: &Zones, out: impl Write) -> anyhow::Result<Exit> {
    const UNWRITABLE: &str = "cannot write the output";
    let (encoder, mut writer) = formats::open(layout, BufWriter::with_capacity(BUFFER, out)).context(UNWRITABLE)?;
    let mut exit = Exit::Done;
    for file in files {
        let read = input::read_accepted(
            file,
            |set| usage::read_set(set, zones).map(|record| encoder.encode(&record)),
            |chunk| chunk.map_or(Ok(()), |chunk| writer.write(chunk?)).context(UNWRITABLE),
        )?;
        if read == Exit::Rejected {
            exit = read;
        }
    }
    writer.finish().context(UNWRITABLE)?;
    Ok(exit)
}

/// Writes beside the file and renames, so that a failed run leaves what was there before.
fn replace(path: &Path, write: impl FnOnce(&File) -> anyhow::Result<Exit>) -> anyhow::Result<Exit> {
    let unwritable = || format!("cannot write {}", path.display());
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        // A device or a pipe is written to, never replaced.
        return write(&File::options().write(true).open(path).with_context(unwritable)?);
    }
    // A link stays a link.
    let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).with_context(unwritable)?;
    let part = tempfile::Builder::new()
        .prefix(".meterpost-")
        .suffix(".part")
        .permissions(existing.map_or(Permissions::from_mode(0o666), |existing| existing.permissions()))
        .tempfile_in(target.parent().with_context(unwritable)?)
        .with_context(unwritable)?;
    let exit = write(part.as_file())?;
    part.persist(&target).with_context(unwritable)?;
    Ok(exit)
}

fn is_same_file(a: &Path, b: &Path) -> bool {
    let identity = |path| fs::metadata(path).ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()));
    identity(a).is_some_and(|a| Some(a) == identity(b))
}
