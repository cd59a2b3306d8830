//! The utility logs in to our SFTP server with its key, uploads a file, and collects the 997 from `/outbox`.

use std::sync::Arc;

use anyhow::Context;
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use russh::keys::PrivateKey;
use store::Via;

use super::site::{DemoSite, TIMEOUT, until};
use super::{DemoTransport, Exchange};
use crate::config::Site;
use crate::config::sftp::{Pin, Remote};
use crate::transport::sftp::{Session, keys};

pub(super) struct Sftp {
    key: Arc<PrivateKey>,
}

impl Sftp {
    pub fn prepare(demo: &mut DemoSite) -> anyhow::Result<Self> {
        let key = keys::write_client_key(&demo.dir().join("utility_ssh_key"))?;
        demo.profile += &format!("[sftp]\nauthorized_keys = [\"{}\"]\n", keys::line(key.public_key()));
        Ok(Self { key: Arc::new(key) })
    }

    /// Our server, as the utility would describe it.
    fn gateway(&self, site: &Site) -> anyhow::Result<Remote> {
        let server = site.settings.sftp.as_ref().context("the demo has no SFTP listener")?;
        Ok(Remote {
            host: server.listen.ip().to_string(),
            port: server.listen.port(),
            user: "utility".into(),
            key: Some(self.key.clone()),
            password: None,
            host_keys: server.host_keys.iter().map(|key| Pin::Key(key.public_key().clone())).collect(),
            legacy_algorithms: false,
            timeout: TIMEOUT,
            fetch: None,
            upload: None,
        })
    }
}

impl DemoTransport for Sftp {
    fn via(&self) -> Via {
        Via::Sftp
    }

    fn exchange<'a>(
        &'a self,
        site: &'a Site,
        name: &'a str,
        x12: &'a [u8],
    ) -> LocalBoxFuture<'a, anyhow::Result<Exchange>> {
        async move {
            let mut session = Session::connect(&self.gateway(site)?).await?;
            let [temporary, path] = [".part", ""].map(|suffix| Bytes::from(format!("/inbox/{name}{suffix}")));
            session.upload(&temporary, x12).await?;
            session.rename(&temporary, &path).await?;

            let waiting = until(async || Ok(session.list("/outbox").await?.pop())).await?;
            let (path, mut answer) = ([&b"/outbox/"[..], &waiting.name].concat().into(), Vec::new());
            session.download(&path, waiting.attributes.size.unwrap_or(0), &mut answer).await?;
            session.remove(&path).await?;
            session.leave().await;
            Ok(Exchange { receipt: "uploaded and renamed in /inbox".into(), answer })
        }
        .boxed_local()
    }
}
