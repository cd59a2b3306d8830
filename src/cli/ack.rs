//! `meterpost ack`: the answers that the gateway would send for a file. It knows no partner, so it numbers them from 1.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use x12::{ControlNumber, Event};

use super::Exit;
use super::input::{Input, Rejections};

#[derive(clap::Args)]
pub(super) struct Args {
    /// An X12 file, or - for standard input
    file: PathBuf,
    /// The first interchange and group control number to use
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=i64::from(ControlNumber::LAST)))]
    control_number: u32,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let mut input = Input::open(&args.file, false)?;
    let mut rejections = Rejections::new(&input.name);
    let mut out = BufWriter::new(io::stdout().lock());
    let now = usage::Zones::default().new_york().to_datetime(jiff::Timestamp::now());
    let (mut interchange, mut group) = (ControlNumber(args.control_number), ControlNumber(args.control_number));
    let refusal = input.read(
        |_| (),
        |event| {
            rejections.note(&event);
            if let Event::InterchangeEnd(outcome) = event
                && outcome.needs_answer()
            {
                out.write_all(&outcome.answer(interchange, group, now))?;
                interchange = interchange.next();
                group = (0..outcome.answer_groups()).fold(group, |number, _| number.next());
            }
            Ok(())
        },
    )?;
    out.flush()?;
    Ok(rejections.finish(refusal))
}
