//! `--config`, which finds the site that a command works on, and `--json`, which most such commands take with it.

use std::path::{Path, PathBuf};

use anyhow::Context;

use crate::config::Site;

const USUAL: [&str; 2] = ["config/meterpost.toml", "/etc/meterpost/config/meterpost.toml"];

#[derive(clap::Args)]
pub(super) struct Common {
    #[command(flatten)]
    pub site: SiteArg,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(clap::Args)]
pub(super) struct SiteArg {
    /// The gateway's config file [default: config/meterpost.toml, then /etc/meterpost/config/meterpost.toml]
    #[arg(long, env = "METERPOST_CONFIG", value_name = "FILE", global = true)]
    config: Option<PathBuf>,
}

impl SiteArg {
    pub fn file(&self) -> anyhow::Result<&Path> {
        let usual =
            || USUAL.into_iter().chain(["/etc/meterpost/meterpost.toml"]).map(Path::new).find(|file| file.exists());
        self.config.as_deref().or_else(usual).with_context(|| {
            format!(
                "there is no {} or {}; use --config, or create a site with `meterpost init DIR`",
                USUAL[0], USUAL[1]
            )
        })
    }

    /// From here on, root writes files in the name of the site's user.
    pub fn load(&self) -> anyhow::Result<Site> {
        let site = Site::load(self.file()?)?;
        super::owner::write_as_owner_of_site(&site).map(|()| site)
    }
}
