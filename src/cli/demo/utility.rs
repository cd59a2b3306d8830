//! The utility's end of an HTTP transport: a second gateway of which only the listener runs, so that what it receives
//! waits in its store. It sends as `partner test` does.

use std::cell::Cell;
use std::fs;
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail};
use store::{Id, Store};

use super::site::{DemoSite, until};
use crate::config::{Partner, Site};
use crate::gateway::Gateway;
use crate::transport::probe::{Outcome, Report};

pub(super) struct Utility {
    pub gateway: Arc<Gateway>,
    home: PathBuf,
    last_answer: Cell<Option<Id>>,
}

impl Utility {
    /// A folder for its keys, and an address for it to listen on.
    pub fn place(demo: &DemoSite, name: &str) -> anyhow::Result<(PathBuf, SocketAddr)> {
        let home = demo.dir().join(name);
        fs::create_dir_all(home.join("partners"))?;
        Ok((home, TcpListener::bind("127.0.0.1:0")?.local_addr()?))
    }

    /// `settings` follows the ids in `[identity]`, and `profile` those of the supplier.
    pub fn open(home: PathBuf, settings: &str, profile: &str) -> anyhow::Result<Self> {
        let settings = format!(
            "data_dir = 'data'\npartners_dir = 'partners'\n\
             [identity]\nname = 'Example Utility'\nisa_qualifier = '01'\nisa_id = '111111111'\n{settings}"
        );
        fs::write(home.join("meterpost.toml"), settings)?;
        let profile = format!("role = 'esco'\nisa_qualifier = '01'\nisa_id = '222222222'\n{profile}");
        fs::write(home.join("partners/supplier.toml"), profile)?;
        let gateway = Gateway::new(Site::load(&home.join("meterpost.toml"))?, Store::open(&home.join("data"), None)?);
        Ok(Self { gateway, home, last_answer: Cell::new(None) })
    }

    /// Sends a file with `probe`, which must pass every step up to the one named `proof`, and waits for the 997.
    pub async fn exchange(
        &self,
        name: &str,
        x12: &[u8],
        proof: &str,
        probe: impl AsyncFnOnce(&Site, &Partner, Option<&Path>, &mut Report),
    ) -> anyhow::Result<Vec<u8>> {
        let (site, store, file) = (self.gateway.site(), &self.gateway.store, self.home.join(name));
        fs::write(&file, x12)?;
        let mut report = Report::default();
        probe(&site, site.partner("supplier").context("no supplier")?, Some(&file), &mut report).await;
        match report.steps.iter().find(|step| step.outcome == Outcome::Failed || step.step == proof) {
            Some(step) if step.outcome == Outcome::Passed => {}
            Some(step) => bail!("{}: {}", step.step, step.detail),
            None => bail!("no {proof} was checked"),
        }
        let (id, _) = until(async || Ok(store.unprocessed(self.last_answer.get(), 1)?.pop())).await?;
        self.last_answer.set(Some(id));
        Ok(store.read_blob(&store.file(id)?.context("the 997 is gone")?.content)?)
    }
}
