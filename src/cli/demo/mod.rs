//! `demo`: a real gateway in a temporary folder, and a simulated utility that uses each transport. Then the
//! whole conversation between two gateways.

mod as2;
mod conversation;
mod folder;
mod naesb;
mod sftp;
mod showcase;
mod site;
mod utility;

use std::io::{self, Write};

use anyhow::{Context, ensure};
use futures_util::future::LocalBoxFuture;
use serde_json::{Value, json};
use store::Via;

use super::{Exit, queue};
use crate::admin::api::queues::list::QueueDepth;
use crate::config::Site;
use crate::daemon::Daemon;

use self::site::DemoSite;

const SAMPLES: [(&str, &str); 2] =
    [("hu", include_str!("../../../samples/hu.edi")), ("hiu", include_str!("../../../samples/hiu.edi"))];

#[derive(clap::Args)]
pub(super) struct Args {
    /// Fill the console with sample data, and leave the gateway running until Ctrl-C
    #[arg(long)]
    serve: bool,
}

/// The utility's end of one transport.
trait DemoTransport {
    fn via(&self) -> Via;

    /// Sends a file, and waits for its 997.
    fn exchange<'a>(
        &'a self,
        site: &'a Site,
        name: &'a str,
        x12: &'a [u8],
    ) -> LocalBoxFuture<'a, anyhow::Result<Exchange>>;
}

struct Exchange {
    /// How the transport confirmed the file, in a few words.
    receipt: String,
    answer: Vec<u8>,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    match tokio::runtime::Runtime::new()?.block_on(play(&args, &mut io::stdout())) {
        Err(error) if !super::is_closed_pipe(&error) => {
            eprintln!("error: the demo failed: {error:#}");
            Ok(Exit::Rejected)
        }
        outcome => outcome.map(|()| Exit::Done),
    }
}

async fn play(args: &Args, out: &mut impl Write) -> anyhow::Result<()> {
    let mut demo = DemoSite::new()?;
    let transports: Vec<Box<dyn DemoTransport>> = vec![
        Box::new(as2::As2::prepare(&mut demo).await?),
        Box::new(naesb::Naesb::prepare(&mut demo).await?),
        Box::new(sftp::Sftp::prepare(&mut demo)?),
        Box::new(folder::Folder::prepare(&mut demo)),
    ];
    let daemon = Daemon::start(demo.site()?).await?;
    let site = daemon.gateway.site();
    writeln!(out, "{} runs a gateway. Example Utility sends it usage history.\n", site.settings.name)?;

    let (mut number, mut answer) = (0, String::new());
    for transport in &transports {
        for (kind, sample) in SAMPLES {
            number += 1;
            let (name, via, x12) = (format!("{kind}-{number}.edi"), transport.via(), renumbered(sample, number));
            let exchange = tokio::time::timeout(site::TIMEOUT, transport.exchange(&site, &name, x12.as_bytes())).await;
            let exchange =
                exchange.unwrap_or_else(|late| Err(late.into())).with_context(|| format!("{name} by {via}"))?;
            answer = String::from_utf8(exchange.answer)?;
            let accepted = answer.contains(&format!("AK1*PT*{number}~")) && answer.contains("AK9*A*");
            ensure!(accepted, "the answer to {name} by {via} does not accept it: {answer}");
            writeln!(out, "  {via:6}  {name:9}  {}; accepted by a 997", exchange.receipt)?;
        }
    }
    writeln!(out, "\nThe last 997:\n")?;
    answer
        .split_inclusive('~')
        .map(str::trim)
        .filter(|it| !it.is_empty())
        .try_for_each(|it| writeln!(out, "  {it}"))?;
    show_queues(out, &site, transports.len()).await?;
    conversation::play(out).await?;

    if args.serve {
        let admin = site.settings.admin.as_ref().context("the demo has no admin listener")?;
        let account = showcase::fill(&daemon.gateway, demo.dir()).await?;
        writeln!(
            out,
            "\nThe console now has three sample utilities, and a portfolio under Lists. Account {account} has two years of 15-minute intervals."
        )?;
        writeln!(out, "\nStill running, until Ctrl-C.\n  URL     {}", admin.listener.url("/"))?;
        writeln!(out, "  Token   {}\n  Config  {}", admin.token().unwrap_or_default(), site.file.display())?;
        tokio::signal::ctrl_c().await?;
    }
    daemon.stop().await
}

/// Reads the queues through the pull API, as a supplier's program would.
async fn show_queues(out: &mut impl Write, site: &Site, each: usize) -> anyhow::Result<()> {
    let admin = site.settings.admin.as_ref().context("the demo has no admin listener")?;
    let client = reqwest::Client::builder().no_proxy().build()?;
    let call = async |route: &str, body: Option<Value>| {
        let url = admin.listener.url(&format!("/api/v1/{route}"));
        let request = body.map_or_else(|| client.get(&url), |body| client.post(&url).json(&body));
        request.bearer_auth(admin.token().unwrap_or_default()).send().await?.error_for_status()
    };
    let queues: Vec<QueueDepth> = call("queues", None).await?.json().await?;
    writeln!(out, "\nThe queues:\n")?;
    indented(out, |table| queue::show_queues(table, &queues))?;

    for (kind, _) in SAMPLES {
        let queued = queues.iter().any(|row| row.queue.to_string() == kind && row.ready == each as u64);
        ensure!(queued, "the {kind} queue does not hold {each} documents");
        let leased: Value =
            call(&format!("queues/utility/{kind}/lease?max=1&seconds=1"), Some(json!({}))).await?.json().await?;
        let id = leased[0]["id"].as_str().context("nothing could be leased")?;
        let csv = call(&format!("documents/{id}?format=csv"), None).await?.text().await?;
        ensure!(csv.lines().count() > 3, "document {id} has too few readings");
        writeln!(out, "\nThe first {kind} document, as CSV ({} readings):\n", csv.lines().count() - 1)?;
        csv.lines().take(4).try_for_each(|line| writeln!(out, "  {line}"))?;
    }
    Ok(())
}

fn indented(out: &mut impl Write, write: impl FnOnce(&mut Vec<u8>) -> io::Result<()>) -> anyhow::Result<()> {
    let mut text = Vec::new();
    write(&mut text)?;
    Ok(String::from_utf8(text)?.lines().try_for_each(|line| writeln!(out, "  {line}"))?)
}

/// A sample as the interchange `number`, for an account of its own.
fn renumbered(sample: &str, number: u32) -> String {
    let renumber = |segment: &str| {
        let mut elements: Vec<String> = segment.trim().split('*').map(str::to_owned).collect();
        let (at, value) = match elements.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["ISA", ..] => (13, format!("{number:09}")),
            ["IEA", ..] => (2, format!("{number:09}")),
            ["GS", ..] => (6, number.to_string()),
            ["GE", ..] => (2, number.to_string()),
            ["BPT", _, text, ..] | ["REF", "12", text, ..] => (2, format!("{text}{number}")),
            _ => return format!("{}~\n", segment.trim()),
        };
        elements[at] = value;
        format!("{}~\n", elements.join("*"))
    };
    sample.trim_end().split_terminator('~').map(renumber).collect()
}
