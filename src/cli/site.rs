//! `--config`, which finds the site that a command works on, and `--json`, which most such commands take with it.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};

use crate::config::{Problems, Site};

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
        let file = self.file()?;
        let site = Site::load(file).map_err(|problems| unusable(file, problems))?;
        super::owner::write_as_owner_of_site(&site).map(|()| site)
    }
}

/// The source tree has `init`'s template where a site has its config, and a list of its missing keys would mislead.
pub(super) fn unusable(file: &Path, problems: Problems) -> anyhow::Error {
    if !super::init::is_template(file) {
        return problems.into();
    }
    anyhow!(
        "{} is only the template of a config, and has no keys beside it; change to your site's folder, use --config, \
         or create a site with `meterpost init DIR`",
        file.display()
    )
}
