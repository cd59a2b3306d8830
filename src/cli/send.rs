//! `send`: queues sets for a partner.

use std::io::{Cursor, Read};
use std::path::PathBuf;

use formats::import::Notation;
use reqwest::blocking::Body;
use reqwest::header;

use super::Exit;
use super::queueing::{Queueing, open};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    queueing: Queueing,
    /// X12 of any type, JSON records or a table of usage as CSV or .xlsx; `-` is standard input
    file: PathBuf,
    /// A table of account data to add to the readings: customer, rate class and details
    #[arg(long, value_name = "FILE")]
    accounts: Option<PathBuf>,
    #[command(flatten)]
    notation: Notation,
    /// Check the file and show what would be sent, without queuing anything
    #[arg(long)]
    dry_run: bool,
    /// Send the history of accounts that were rejected as blocked (CAB) or not released (HUR). This is audited
    #[arg(long)]
    force: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (name, file) = open(&args.file)?;
    let accounts = args.accounts.as_deref().map(open).transpose()?;
    let modes = [("dry_run", args.dry_run), ("force", args.force)];
    args.queueing.post("messages", &name, "set", |request| {
        let request =
            request.query(&args.notation).query(&Vec::from_iter(modes.into_iter().filter(|(_, is_on)| *is_on)));
        let Some((_, accounts)) = accounts else { return request.body(Body::new(file)) };
        let boundary = blake3::hash(format!("{:?}", jiff::Timestamp::now()).as_bytes()).to_hex();
        let part =
            |name| Cursor::new(format!("\r\n--{boundary}\r\nContent-Disposition: form-data; name={name}\r\n\r\n"));
        let end = Cursor::new(format!("\r\n--{boundary}--\r\n"));
        let form = part("file").chain(file).chain(part("accounts")).chain(accounts).chain(end);
        request.header(header::CONTENT_TYPE, format!("multipart/form-data; boundary={boundary}")).body(Body::new(form))
    })
}
