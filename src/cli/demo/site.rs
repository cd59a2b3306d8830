//! The demo's site: what `init` writes, on free loopback ports, with a profile that each transport adds to.

use std::fs;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tempfile::TempDir;

use crate::cli::init;
use crate::config::Site;

/// For one exchange.
pub(super) const TIMEOUT: Duration = Duration::from_secs(20);

pub(super) struct DemoSite {
    dir: TempDir,
    config: PathBuf,
    /// `partners/utility.toml`.
    pub profile: String,
}

impl DemoSite {
    pub fn new() -> anyhow::Result<Self> {
        let dir = tempfile::Builder::new().prefix("meterpost-demo-").tempdir()?;
        let config = init::write_site(dir.path())?;
        // Each port is held until all are chosen, so that no two are the same.
        let (mut held, mut text) = (Vec::new(), String::new());
        for line in fs::read_to_string(&config)?.lines() {
            if line.starts_with("listen = ") {
                let listener = TcpListener::bind("127.0.0.1:0")?;
                text += &format!("listen = \"{}\"\n", listener.local_addr()?);
                held.push(listener);
            } else {
                text += &format!("{line}\n");
            }
        }
        fs::write(&config, text)?;
        let profile =
            "name = \"Example Utility\"\nrole = \"utility\"\nisa_qualifier = \"01\"\nisa_id = \"111111111\"\n";
        Ok(Self { dir, config, profile: profile.into() })
    }

    pub fn dir(&self) -> &Path {
        self.dir.path()
    }

    pub fn site(&self) -> anyhow::Result<Site> {
        fs::write(self.dir().join("partners/utility.toml"), &self.profile)?;
        Ok(Site::load(&self.config)?)
    }
}

/// Waits for something that the gateway does by itself. The caller's time-out ends the wait.
pub(super) async fn until<T>(mut probe: impl AsyncFnMut() -> anyhow::Result<Option<T>>) -> anyhow::Result<T> {
    loop {
        if let Some(found) = probe().await? {
            return Ok(found);
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
