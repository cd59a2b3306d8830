//! How a command reaches the store: through the running daemon's control socket, or else by opening the store and
//! serving the same routes to itself. So each operation has one implementation, and works either way.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder, Response};
use serde::de::DeserializeOwned;
use store::Store;
use tempfile::TempDir;
use tokio::runtime::Runtime;

use super::owner::require_owner;
use crate::admin::control::{self, SocketPath};
use crate::config::Site;
use crate::daemon::Daemon;
use crate::gateway::Gateway;

/// How long another command, or a daemon that is starting, may hold the store.
const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Control {
    client: Client,
    _socket: SocketPath,
    alone: Option<(Runtime, Daemon, TempDir)>,
}

impl Control {
    /// `SiteArg::load` comes first, so that root makes no file of its own in the store.
    pub fn connect(site: Site) -> anyhow::Result<Self> {
        let (data_dir, began) = (site.settings.data_dir.clone(), Instant::now());
        loop {
            if let Some(control) = Self::of_daemon(&data_dir) {
                return control;
            }
            require_owner(&data_dir)?;
            match Store::open(&data_dir, site.settings.database.as_ref()) {
                Err(store::Error::Locked(_)) if began.elapsed() < TIMEOUT => {
                    std::thread::sleep(Duration::from_millis(20))
                }
                store => {
                    let (runtime, folder) = (Runtime::new()?, tempfile::tempdir()?);
                    let gateway = Gateway::new(site, store?);
                    gateway.finish_rename()?;
                    runtime
                        .block_on(async { control::start_alone(&gateway, SocketPath::in_folder(folder.path())?) })?;
                    return Self::over(
                        SocketPath::in_folder(folder.path())?,
                        Some((runtime, Daemon { gateway }, folder)),
                    );
                }
            }
        }
    }

    /// `None` if no daemon runs on this data.
    pub fn of_daemon(data_dir: &Path) -> Option<anyhow::Result<Self>> {
        let socket = SocketPath::in_folder(data_dir).ok().filter(|socket| UnixStream::connect(&socket.path).is_ok())?;
        Some(Self::over(socket, None))
    }

    fn over(socket: SocketPath, alone: Option<(Runtime, Daemon, TempDir)>) -> anyhow::Result<Self> {
        let client = Client::builder().unix_socket(socket.path.clone()).timeout(None).build()?;
        Ok(Self { client, _socket: socket, alone })
    }

    pub fn daemon_runs(&self) -> bool {
        self.alone.is_none()
    }

    /// `route` follows `/api/v1/`.
    pub fn request(&self, method: Method, route: &str) -> RequestBuilder {
        self.client.request(method, format!("http://localhost/api/v1/{route}"))
    }

    pub fn get<T: DeserializeOwned>(&self, route: &str) -> anyhow::Result<T> {
        Ok(send(self.request(Method::GET, route))?.json()?)
    }

    pub fn post<T: DeserializeOwned>(&self, route: &str, body: &impl serde::Serialize) -> anyhow::Result<T> {
        Ok(send(self.request(Method::POST, route).json(body))?.json()?)
    }

    /// Up to `limit` items of a route that gives a page at a time, newest first.
    pub fn list<T: DeserializeOwned>(
        &self,
        route: &str,
        filter: &impl serde::Serialize,
        limit: usize,
        id: impl Fn(&T) -> store::Id,
    ) -> anyhow::Result<Vec<T>> {
        let mut items: Vec<T> = Vec::new();
        loop {
            let (wanted, before) = ((limit - items.len()).min(1000), items.last().map(|last| ("before", id(last))));
            let request = self.request(Method::GET, route).query(filter).query(&[("limit", wanted)]);
            let page: Vec<T> = send(request.query(before.as_slice()))?.json()?;
            let is_last = page.len() < wanted || items.len() + page.len() == limit;
            items.extend(page);
            if is_last {
                return Ok(items);
            }
        }
    }
}

/// Any answer but a success becomes an error in the API's own words.
pub(super) fn send(request: RequestBuilder) -> anyhow::Result<Response> {
    checked(request.send().context("the daemon did not answer")?)
}

pub(super) fn checked(response: Response) -> anyhow::Result<Response> {
    if response.status().is_success() {
        return Ok(response);
    }
    let text = response.text()?;
    let problem: serde_json::Value = serde_json::from_str(&text).unwrap_or_default();
    Err(anyhow!("{}", problem["detail"].as_str().unwrap_or(&text)))
}

impl Drop for Control {
    fn drop(&mut self) {
        if let Some((runtime, daemon, _folder)) = self.alone.take()
            && let Err(error) = runtime.block_on(daemon.stop())
        {
            eprintln!("warning: {error:#}");
        }
    }
}
