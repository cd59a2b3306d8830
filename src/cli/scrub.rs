//! `scrub`: verifies the whole store, whether or not the daemon runs.

use reqwest::Method;
use store::{Checked, Store};

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, rebuild};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let site = args.common.site.load()?;
    let opens_index = site.settings.database.is_none() && Control::of_daemon(&site.settings.data_dir).is_none();
    let before_opening = opens_index.then(|| Store::index_damage(&site.settings.data_dir)).flatten();
    let checked = match Control::connect(site) {
        Ok(control) => {
            let mut checked: Checked = control::send(control.request(Method::POST, "scrub"))?.json()?;
            let cured = before_opening.filter(|damage| !checked.damaged.iter().any(|it| it.contains(damage.as_str())));
            checked.damaged.extend(cured.map(|damage| format!("{damage}; the index is rebuilt from the archive")));
            checked
        }
        Err(error) => match error.downcast_ref() {
            Some(damage @ (store::Error::Damaged { .. } | store::Error::Index(_))) => {
                Checked { damaged: vec![damage.to_string()], ..Checked::default() }
            }
            _ => return Err(error),
        },
    };
    rebuild::show(&checked, &checked, "Scrubbed the store", args.common.json)
}
