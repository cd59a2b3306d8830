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
    /// X12 of any type, JSON records or a CSV of readings; `-` is standard input
    file: PathBuf,
    /// A CSV of account data to add to the readings: customer, rate class and details
    #[arg(long, value_name = "CSV")]
    accounts: Option<PathBuf>,
    #[command(flatten)]
    notation: Notation,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (name, file) = open(&args.file)?;
    let accounts = args.accounts.as_deref().map(open).transpose()?;
    args.queueing.post("messages", &name, "set", |request| {
        let request = request.query(&args.notation);
        let Some((_, accounts)) = accounts else { return request.body(Body::new(file)) };
        let boundary = blake3::hash(format!("{:?}", jiff::Timestamp::now()).as_bytes()).to_hex();
        let part =
            |name| Cursor::new(format!("\r\n--{boundary}\r\nContent-Disposition: form-data; name={name}\r\n\r\n"));
        let end = Cursor::new(format!("\r\n--{boundary}--\r\n"));
        let form = part("file").chain(file).chain(part("accounts")).chain(accounts).chain(end);
        request.header(header::CONTENT_TYPE, format!("multipart/form-data; boundary={boundary}")).body(Body::new(form))
    })
}
