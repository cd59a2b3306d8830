//! `lists`: named lists of accounts, from their requests to their portfolio. `export --list` writes the workbook.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use common::Choice;
use formats::import::RequestDefaults;
use reqwest::blocking::Body;
use reqwest::{Method, StatusCode};
use store::{Id, PartnerId};
use usage::Number;

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print, queueing};
use crate::admin::api::lists::{ListProgress, ListView, Portfolio};
use crate::gateway::{Coverage, ListedAccount, PortfolioPart, PortfolioShare};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Check a list of accounts, and save it under a name
    Add {
        name: String,
        /// Account numbers, or a CSV or .xlsx table with the column account; `-` is standard input
        file: PathBuf,
        /// The utility of the rows that name none [default: the only utility]
        #[arg(long)]
        partner: Option<PartnerId>,
        #[command(flatten)]
        defaults: RequestDefaults,
    },
    /// Request the history of a list's accounts, once
    Request(Which),
    /// Show which accounts are received, in doubt, rejected, overdue or waiting
    Show(Which),
    /// Add up a list: annual use, months, and the peak that its accounts reach together
    Portfolio {
        #[command(flatten)]
        which: Which,
        /// Estimate the hours that an account lacks
        #[arg(long)]
        fill: bool,
    },
    /// Delete a list. Its requests and its accounts' usage stay
    Delete(Which),
}

#[derive(clap::Args)]
struct Which {
    /// The list's name or id
    list: String,
}

fn all(control: &Control) -> anyhow::Result<Vec<ListView>> {
    control.list("lists", &[("", ""); 0], usize::MAX, |list: &ListView| list.id)
}

/// By its name or its id.
pub(super) fn find(control: &Control, wanted: &str) -> anyhow::Result<Id> {
    let is_wanted = |it: &ListView| it.name.to_lowercase() == wanted.to_lowercase() || it.id.to_string() == wanted;
    let list = all(control)?.into_iter().find(is_wanted);
    Ok(list.with_context(|| format!("there is no list {wanted:?}; `meterpost lists` shows them"))?.id)
}

pub(super) fn run(Args { common, action }: Args) -> anyhow::Result<Exit> {
    let (control, json, mut out) = (Control::connect(common.site.load()?)?, common.json, io::stdout().lock());
    let route = |which: &Which, rest: &str| find(&control, &which.list).map(|id| format!("lists/{id}{rest}"));
    match action {
        None if json => writeln!(out, "{}", serde_json::to_string(&all(&control)?)?)?,
        None => {
            let row = |it: ListView| {
                let requested = it.requested.map(|at| format!("{at:.0}")).unwrap_or_default();
                [it.id.to_string(), it.name, it.accounts.to_string(), requested]
            };
            print::table(&mut out, ["ID", "NAME", "ACCOUNTS", "REQUESTED"], all(&control)?.into_iter().map(row))?;
        }
        Some(Action::Add { name, file, partner, defaults }) => {
            let (source, input) = queueing::open(&file)?;
            let request = control.request(Method::POST, "lists").query(&[("name", name)]).query(&defaults);
            let request = request.query(partner.map(|id| ("partner", id)).as_slice()).body(Body::new(input));
            let response = request.send().context("the daemon did not answer")?;
            let is_refusal = response.status() == StatusCode::UNPROCESSABLE_ENTITY;
            let list: ListView = match control::checked(response) {
                Err(problems) if is_refusal => {
                    problems.to_string().lines().for_each(|line| eprintln!("error: {source}: {}", print::plain(line)));
                    eprintln!("Nothing was saved.");
                    return Ok(Exit::Rejected);
                }
                response => response?.json()?,
            };
            list.warnings.iter().for_each(|warning| eprintln!("warning: {source}: {}", print::plain(warning)));
            print::result(json, &list, &format!("Saved {} as list {}.", accounts(list.accounts), list.id))?;
            if !json && list.requested.is_none() {
                eprintln!("Nothing is requested yet. Next: meterpost lists request {}", list.id);
            }
        }
        Some(Action::Request(which)) => {
            let list: ListView = control.post(&route(&which, "/request")?, &())?;
            print::result(json, &list, &format!("The history of {} is requested.", accounts(list.accounts)))?;
            if !control.daemon_runs() {
                eprintln!("The daemon is not running. What is queued will be sent when it starts.");
            }
        }
        Some(Action::Delete(which)) => {
            let list: ListView = control.post(&route(&which, "/delete")?, &())?;
            print::result(json, &list, &format!("Deleted list {}.", list.id))?;
        }
        Some(Action::Show(which)) => match control.get::<ListProgress>(&route(&which, "")?)? {
            progress if json => writeln!(out, "{}", serde_json::to_string(&progress)?)?,
            progress => {
                let header = ["ACCOUNT", "UTILITY", "COMMODITY", "STATE", "ANNUAL USE", "REASON"];
                print::table(&mut out, header, progress.accounts.into_iter().map(account_row))?;
            }
        },
        Some(Action::Portfolio { which, fill }) => {
            match control.get::<Portfolio>(&route(&which, &format!("/portfolio?fill={fill}"))?)? {
                portfolio if json => writeln!(out, "{}", serde_json::to_string(&portfolio)?)?,
                portfolio => portfolio.parts.iter().try_for_each(|part| write_part(&mut out, part))?,
            }
        }
    }
    Ok(Exit::Done)
}

fn accounts(count: u64) -> String {
    print::count(count, "account")
}

fn amount(number: Option<Number>, unit: Option<&str>) -> String {
    number.map_or("none".into(), |it| format!("{} {}", it.0.normalize(), unit.unwrap_or_default()))
}

fn account_row(it: ListedAccount) -> [String; 6] {
    let (annual_use, state) = (amount(it.annual_use, it.unit.as_deref()), it.state.name().to_owned());
    [it.account, it.partner.to_string(), it.commodity, state, annual_use, it.reason.unwrap_or_default()]
}

fn write_figure(out: &mut impl Write, figure: &str, coverage: &Coverage) -> io::Result<()> {
    let left_out = coverage.accounts_left_out();
    writeln!(out, "\n{}, from {}; {left_out} left out", print::plain(figure), accounts(coverage.counted))?;
    coverage.left_out.iter().try_for_each(|it| writeln!(out, "  {:>6}  {}", it.accounts, print::plain(&it.reason)))
}

fn write_part(out: &mut impl Write, part: &PortfolioPart) -> io::Result<()> {
    let unit = part.unit.as_deref();
    writeln!(out, "{}: {}", part.commodity.to_uppercase(), accounts(part.accounts))?;
    write_figure(out, &format!("Annual use: {}", amount(part.annual_use, unit)), &part.annual_coverage)?;
    if part.in_doubt > 0 {
        writeln!(out, "It includes {} with notes or older usage.", accounts(part.in_doubt))?;
    }
    let row = |it: &PortfolioShare| {
        [it.name.clone().unwrap_or("not stated".into()), it.accounts.to_string(), amount(it.annual_use, unit)]
    };
    for (name, shares) in [("UTILITY", &part.by_utility), ("ZONE", &part.by_zone), ("RATE CLASS", &part.by_rate_class)]
    {
        writeln!(out)?;
        print::table(out, [name, "ACCOUNTS", "ANNUAL USE"], shares.iter().map(row))?;
    }
    write_figure(out, "Months", &part.months_coverage)?;
    let months = part.months.iter().map(|it| {
        let month = it.first_day.strftime("%Y-%m").to_string();
        [month, amount(it.quantity, unit), it.accounts.to_string(), it.whole_accounts.to_string()]
    });
    print::table(out, ["MONTH", "USE", "ACCOUNTS", "WITH EVERY DAY"], months)?;
    let peak = part.load.as_ref().and_then(|load| load.peak.as_ref());
    let peak =
        peak.map_or("none".into(), |it| format!("{} in the hour from {}", amount(Some(it.quantity), unit), it.start));
    write_figure(out, &format!("Coincident peak: {peak}"), &part.load_coverage)?;
    if let Some(load) = &part.load {
        let (all, lacking) = (load.hours.len(), load.hours.iter().filter(|hour| hour.is_none()).count());
        writeln!(out, "Of the {all} hours from {}, {lacking} are left out because an account lacks them.", load.start)?;
        if let Some(higher) = &load.higher_incomplete {
            writeln!(out, "The one from {} has at least {}.", higher.start, amount(Some(higher.quantity), unit))?;
        }
        if load.partial_accounts > 0 {
            writeln!(out, "Use that no intervals report is not in it, for {}.", accounts(load.partial_accounts))?;
        }
    }
    writeln!(out)
}
