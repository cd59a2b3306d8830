//! `scrub`: verifies the whole store, whether or not the daemon runs.

use reqwest::Method;
use store::Checked;

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, rebuild};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let checked = match Control::connect(args.common.site.load()?) {
        Ok(control) => control::send(control.request(Method::POST, "scrub"))?.json()?,
        Err(error) => match error.downcast_ref() {
            Some(damage @ (store::Error::Damaged { .. } | store::Error::Index(_))) => {
                Checked { damaged: vec![damage.to_string()], ..Checked::default() }
            }
            _ => return Err(error),
        },
    };
    rebuild::show(&checked, &checked, "Scrubbed the store", args.common.json)
}
