//! `request`: queues 814 history requests for a utility.

use std::path::PathBuf;

use formats::import::RequestDefaults;
use reqwest::blocking::Body;
use serde_json::json;

use super::Exit;
use super::queueing::{self, Queueing};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("accounts").required(true))]
pub(super) struct Args {
    #[command(flatten)]
    queueing: Queueing,
    /// The utility's account number
    #[arg(long, value_name = "NUMBER", group = "accounts", requires_all = ["commodity", "kind"])]
    account: Option<String>,
    /// A CSV or .xlsx table with the columns account, commodity and kind; `-` is standard input
    #[arg(long, value_name = "FILE", group = "accounts")]
    file: Option<PathBuf>,
    #[command(flatten)]
    defaults: RequestDefaults,
    /// The customer's name
    #[arg(long, value_name = "NAME", conflicts_with = "file")]
    customer: Option<String>,
    /// Your own number for the customer
    #[arg(long, value_name = "NUMBER", conflicts_with = "file")]
    supplier_account: Option<String>,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let one = json!({"account": args.account, "customer": args.customer, "supplier_account": args.supplier_account});
    let (name, body) = match &args.file {
        Some(path) => queueing::open(path).map(|(name, file)| (name, Body::new(file)))?,
        None => ("command line".into(), one.to_string().into()),
    };
    args.queueing.post("requests", &name, "request", |request| request.query(&args.defaults).body(body))
}
