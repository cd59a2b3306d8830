//! `status`: whether the gateway is working, what is waiting, and what needs attention.

use std::io::{self, Write};

use super::control::Control;
use super::queue::show_queues;
use super::site::{Common, SiteArg};
use super::{Exit, print};
use crate::admin::api::operations::nodes::NodeStatus;
use crate::admin::api::operations::status::{PartnerStatus, Status};
use crate::admin::attention::{Concern, Severity, can_be_dismissed, full_detail};
use crate::config::Site;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let control = connect(&args.common.site)?;
    let status: Status = control.get("status")?;
    let mut out = io::stdout().lock();
    if args.common.json {
        let mut json = serde_json::to_value(&status)?;
        json["running"] = control.daemon_runs().into();
        writeln!(out, "{json}")?;
    } else {
        show(&mut out, &status, control.daemon_runs())?;
    }
    Ok(Exit::Done)
}

/// A daemon keeps running with its earlier config when the files are broken, and that is when its status is wanted most.
fn connect(site: &SiteArg) -> anyhow::Result<Control> {
    let file = site.file()?;
    let problems = match site.load() {
        Ok(site) => return Control::connect(site),
        Err(problems) => problems,
    };
    let Some(control) = Site::data_dir_in(file).and_then(|data_dir| Control::of_daemon(&data_dir)) else {
        return Err(problems);
    };
    eprintln!("warning: {problems:#}");
    control
}

fn show(out: &mut impl Write, status: &Status, running: bool) -> io::Result<()> {
    let state = if running { "running" } else { "not running here" };
    writeln!(out, "{}: {state}, meterpost {}", status.name, status.version)?;
    if status.unprocessed > 0 {
        writeln!(out, "Waiting to be processed: {}", print::count(status.unprocessed, "file"))?;
    }
    if status.attention.is_empty() {
        writeln!(out, "{}", if running { "Nothing needs attention." } else { "Start it with `meterpost run`." })?;
    }
    status.warnings.iter().try_for_each(|warning| writeln!(out, "{warning}"))?;
    status
        .attention
        .iter()
        .try_for_each(|concern| show_concern(out, concern, full_detail(concern, &status.troubles)))?;

    writeln!(out)?;
    if status.partners.is_empty() && status.failure.is_some() {
        writeln!(out, "Partners and queues are shown when the store works again.")?;
    } else if status.partners.is_empty() {
        writeln!(out, "No partners yet. Add one with `meterpost partner add`.")?;
    } else {
        print::table(out, ["PARTNER", "LAST CONTACT", "OUTBOUND"], status.partners.iter().map(partner_row))?;
    }
    if !status.queues.is_empty() {
        writeln!(out)?;
        show_queues(out, &status.queues)?;
    }
    if !status.nodes.is_empty() {
        writeln!(out)?;
        print::table(out, ["NODE", "RELEASE", "CONFIG", "STARTED", "PARTNERS"], status.nodes.iter().map(node_row))?;
    }
    let urgent = status.certificates.iter().rposition(|row| row.notice.is_some()).map_or(0, |last| last + 1);
    print::certificates(out, status.certificates.iter().take(urgent.max(5)))?;
    Ok(())
}

fn show_concern(out: &mut impl Write, concern: &Concern, detail: &str) -> io::Result<()> {
    let mark = if concern.severity == Severity::Critical { "CRITICAL " } else { "" };
    let since = concern.since.map(|since| format!(", since {since:.0}")).unwrap_or_default();
    writeln!(out, "\n{mark}{}{since}", concern.headline())?;
    if !detail.is_empty() {
        writeln!(out, "  {}", print::plain(detail))?;
    }
    writeln!(out, "  What to do: {}", concern.advice)?;
    if can_be_dismissed(concern) {
        writeln!(out, "  When it is dealt with: `meterpost dismiss '{}'`", concern.key)?;
    }
    Ok(())
}

fn node_row(node: &NodeStatus) -> [String; 5] {
    let name = format!("{}{}", node.name, if node.this { " (this node)" } else { "" });
    [name, node.release.clone(), node.config.clone(), format!("{:.0}", node.started), node.partners.len().to_string()]
}

fn partner_row(partner: &PartnerStatus) -> [String; 3] {
    let contact = partner.last_contact.zip(partner.last_via).map(|(at, via)| format!("{at:.0} by {via}"));
    let messages: Vec<String> = partner.messages.iter().map(|(state, count)| format!("{count} {state}")).collect();
    [partner.id.to_string(), contact.unwrap_or_else(|| "never".into()), messages.join(", ")]
}
