//! `meterpost export`: the tables of `parse`, from the store. An account that cannot be given is named on standard
//! error, and the rest is still written. A file named by `-o` appears whole or not at all.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use formats::name_of;
use memchr::memmem;
use reqwest::Method;
use reqwest::blocking::Response;
use reqwest::header::CONTENT_TYPE;

use super::control::{self, Control};
use super::parse::{LayoutArgs, refuse_terminal};
use super::site::SiteArg;
use super::{Exit, lists, output, print};
use crate::admin::api::account_list::AccountFilter;
use crate::admin::api::export::{AccountNumbers, ExportParams};
use crate::gateway::ExportReport;

const BUFFER: usize = 256 << 10;
const BROKE_OFF: &str = "the export broke off, and is not whole";

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    site: SiteArg,
    #[command(flatten)]
    layout: LayoutArgs,
    /// Only these accounts [default: all]
    #[arg(long, value_name = "NUMBER", value_delimiter = ',')]
    account: Vec<String>,
    /// Only the accounts in this file: a number on each line, or CSV with the column `account`; `-` is standard input
    #[arg(long, value_name = "FILE")]
    accounts: Option<PathBuf>,
    /// Only the accounts of this saved list, by its name or id
    #[arg(long = "list", value_name = "LIST", conflicts_with_all = ["account", "accounts", "partner", "sender"])]
    saved: Option<String>,
    #[command(flatten)]
    filter: AccountFilter,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let Args { site, layout, account: mut accounts, accounts: list, saved, filter, output } = args;
    let layout = layout.layout(output.as_deref())?;
    if let Some(path) = &list {
        accounts.extend(read_list(path).with_context(|| format!("cannot use the list {}", path.display()))?);
    }
    let params = ExportParams {
        format: Some(layout.format),
        table: Some(Vec::from_iter(layout.tables().filter_map(|table| name_of(&table))).join(",")),
        fill: layout.fill.then_some(true),
        filter,
        report: Some(true),
        ..ExportParams::default()
    };
    let site = site.load()?;
    let exit = output::write(output.as_deref(), list.as_slice(), |mut out| {
        refuse_terminal(layout, out)?;
        let control = Control::connect(site)?;
        let params = ExportParams { list: saved.map(|name| lists::find(&control, &name)).transpose()?, ..params };
        let request = if accounts.is_empty() {
            control.request(Method::GET, "export")
        } else {
            control.request(Method::POST, "export").json(&AccountNumbers { accounts })
        };
        tell(receive(control::send(request.query(&params))?, &mut out)?)
    })?;
    if let Some(path) = output.filter(|path| exit == Exit::Rejected && path != Path::new("-")) {
        drop(writeln!(io::stderr(), "Wrote {} without the usage of those accounts.", path.display()));
    }
    Ok(exit)
}

fn read_list(path: &Path) -> anyhow::Result<Vec<String>> {
    let input: Box<dyn Read> = if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let numbers = formats::account_numbers(input)?;
    ensure!(!numbers.is_empty(), "it has no account numbers");
    Ok(numbers)
}

/// Writes the answer's first part as it comes, and returns its second.
fn receive(response: Response, out: &mut impl Write) -> anyhow::Result<ExportReport> {
    let media_type = response.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let boundary = format!("\r\n--{}", media_type.split_once("boundary=").context("the answer has no report")?.1);
    let mut body = BufReader::with_capacity(BUFFER, response);
    let skip_head = |part: &mut dyn BufRead| part.lines().find(|line| !line.as_ref().is_ok_and(|it| !it.is_empty()));
    skip_head(&mut body).context(BROKE_OFF)?.context(BROKE_OFF)?;
    let mut pending = Vec::new();
    let end = loop {
        let more = body.fill_buf().context(BROKE_OFF)?;
        ensure!(!more.is_empty(), BROKE_OFF);
        let length = more.len();
        pending.extend_from_slice(more);
        body.consume(length);
        if let Some(end) = memmem::find(&pending, boundary.as_bytes()) {
            break end;
        }
        // The rest may be the start of the boundary.
        let certain = pending.len().saturating_sub(boundary.len());
        out.write_all(&pending[..certain]).context("cannot write the output")?;
        pending.drain(..certain);
    };
    out.write_all(&pending[..end]).context("cannot write the output")?;
    let mut second = pending[end + "\r\n".len()..].chain(body);
    skip_head(&mut second).context(BROKE_OFF)?.context(BROKE_OFF)?;
    Ok(serde_json::from_str(&second.lines().next().context(BROKE_OFF)?.context(BROKE_OFF)?)?)
}

fn tell(ExportReport { accounts, left_out, repeated, split, error }: ExportReport) -> anyhow::Result<Exit> {
    if let Some(error) = error {
        bail!("{}", print::plain(&error));
    }
    // With standard error closed, the output is whole all the same.
    let say = |line: String| drop(writeln!(io::stderr(), "{}", print::plain(&line)));
    left_out.iter().for_each(|it| say(format!("error: account {} is left out: {}", it.account, it.because)));
    for account in repeated {
        say(format!("warning: account {account} is given more than once; --partner or --sender chooses one"));
    }
    split.iter().for_each(|warning| say(format!("warning: {warning}")));
    if accounts == 0 && left_out.is_empty() {
        say("warning: no account matches".into());
    }
    Ok(if left_out.is_empty() { Exit::Done } else { Exit::Rejected })
}
