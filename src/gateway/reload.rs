//! Reads the config again, for SIGHUP, the command and the API. If any of it is broken, nothing changes.

use std::sync::{Arc, Mutex, PoisonError};

use jiff::Timestamp;

use super::Gateway;
use crate::config::{Problem, Problems, Site};

pub struct Reloaded {
    pub site: Arc<Site>,
    /// The keys whose new values wait for a restart.
    pub awaiting_restart: Vec<&'static str>,
}

impl Gateway {
    /// Blocks.
    pub fn reload_config(&self) -> Result<Reloaded, Problems> {
        // Or a slow reload could put older files in force after a later one.
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
        let mut site = self.load_checked().inspect_err(|problems| {
            problems.0.iter().for_each(|problem| tracing::error!("{problem}"));
            tracing::error!("the reload changed nothing; the earlier configuration stays in force");
            self.health.health().failed_reload = Some((Timestamp::now(), problems.in_brief()));
        })?;
        site.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let awaiting_restart = self.health.fixed.changed_in(&site.settings);
        if !awaiting_restart.is_empty() {
            tracing::warn!(keys = awaiting_restart.join(", "), "these changes take effect only with a restart");
        }
        // The store stays where it was opened.
        site.settings.data_dir.clone_from(&self.site().settings.data_dir);
        let mut health = self.health.health();
        (health.failed_reload, health.awaiting_restart) = (None, awaiting_restart.clone());
        drop(health);
        let partners = site.partners.len();
        self.reload(site);
        tracing::info!(partners, "reloaded");
        Ok(Reloaded { site: self.site(), awaiting_restart })
    }

    fn load_checked(&self) -> Result<Site, Problems> {
        let site = Site::load(&self.site().file)?;
        // A reload that removes no partner and adds none has to work while the store cannot be read.
        if self.store.failure().is_some() && site.partners.keys().eq(self.site().partners.keys()) {
            return Ok(site);
        }
        match self.check_profiles(&site) {
            Ok(()) => Ok(site),
            Err(error) => {
                let message = format!("{error:#}");
                Err(Problems(vec![Problem { file: site.partners_dir, line: None, warning: false, message }]))
            }
        }
    }
}
