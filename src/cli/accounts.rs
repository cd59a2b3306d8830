//! `accounts`: the accounts list.

use std::io::{self, Write};

use reqwest::Method;
use usage::Number;

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print};
use crate::admin::api::account_list::ListParams;
use crate::gateway::{AccountPage, AccountRow};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    params: ListParams,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let control = Control::connect(args.common.site.load()?)?;
    let page = loop {
        let page: AccountPage = control::send(control.request(Method::GET, "accounts").query(&args.params))?.json()?;
        if page.complete {
            break page;
        }
        eprintln!("still counting: {} to go", print::count(page.uncounted_documents, "document"));
    };
    if args.common.json {
        writeln!(io::stdout(), "{}", serde_json::to_string(&page)?)?;
        return Ok(Exit::Done);
    }
    let shown = page.accounts.len();
    let row = |it: AccountRow| {
        let annual_use = it.annual_use.map(|quantity| format!("{quantity} {}", it.unit.unwrap_or_default()));
        let [peak, tag] = [it.peak_demand_kw, it.capacity_tag_kw].map(|kw| kw.as_ref().map(Number::to_string));
        [it.account, it.customer, it.utility.or(it.utility_id), it.zone, annual_use, peak, tag, it.notes]
            .map(Option::unwrap_or_default)
    };
    let header = ["ACCOUNT", "CUSTOMER", "UTILITY", "ZONE", "ANNUAL USE", "PEAK KW", "TAG KW", "NOTES"];
    print::table(&mut io::stdout().lock(), header, page.accounts.into_iter().map(row))?;
    if shown < page.total {
        eprintln!("{shown} of {}; --offset gives the next ones, and `meterpost export` gives all", page.total);
    }
    Ok(Exit::Done)
}
