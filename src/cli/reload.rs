//! `reload`: what SIGHUP does, with the result.

use std::io::{self, Write};

use anyhow::{Context, anyhow};
use reqwest::Method;
use serde_json::json;

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print};
use crate::admin::api::operations::reload::ReloadView;
use crate::config::Site;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let view = match ask_daemon(&args.common) {
        Err(error) if args.common.json => {
            let text = format!("{error:#}");
            writeln!(io::stdout(), "{}", json!({"reloaded": false, "errors": Vec::from_iter(text.lines())}))?;
            Err(error)
        }
        view => view,
    };
    let view = view.context("nothing was reloaded")?;
    view.warnings.iter().for_each(|warning| eprintln!("{warning}"));
    let mut words = format!("Reloaded, with {}.", print::count(view.partners, "partner"));
    if !view.awaiting_restart.is_empty() {
        words += &format!(" These changes take effect only with a restart: {}", view.awaiting_restart.join(", "));
    }
    let mut result = serde_json::to_value(&view)?;
    result["reloaded"] = true.into();
    print::result(args.common.json, &result, &words)?;
    Ok(Exit::Done)
}

/// The daemon judges the files, since it reads them as its own user and with its own environment.
fn ask_daemon(common: &Common) -> anyhow::Result<ReloadView> {
    let file = common.site.file()?;
    let data_dir = Site::data_dir_in(file);
    let Some(control) = data_dir.as_deref().and_then(Control::of_daemon) else {
        let data_dir = Site::load(file)?.settings.data_dir;
        let advice = "start it with `meterpost run`, or run this as its user";
        return Err(anyhow!("no daemon is running on {}; {advice}", data_dir.display()));
    };
    Ok(control::send(control?.request(Method::POST, "reload"))?.json()?)
}
