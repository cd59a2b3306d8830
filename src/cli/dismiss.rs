//! `dismiss`: takes things that have been dealt with off the list of what needs attention.

use reqwest::Method;
use serde_json::json;

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print};
use crate::admin::api::operations::dismiss::DismissRequest;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    /// Its key, as `status` shows it
    key: String,
}

pub(super) fn run(Args { common, key }: Args) -> anyhow::Result<Exit> {
    let (control, request) = (Control::connect(common.site.load()?)?, DismissRequest { key, as_of: None });
    control::send(control.request(Method::POST, "attention/dismiss").json(&request))?;
    print::result(
        common.json,
        &json!({"dismissed": request.key}),
        "Dismissed. It is listed again if it happens again.",
    )?;
    Ok(Exit::Done)
}
