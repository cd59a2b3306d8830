//! The utility drops a file into a watched folder, and picks the 997 up from another.

use std::fs;
use std::path::PathBuf;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use store::Via;

use super::site::{DemoSite, until};
use super::{DemoTransport, Exchange};
use crate::config::Site;
use crate::transport::finished::has_temporary_name;

pub(super) struct Folder {
    inbox: PathBuf,
    outbox: PathBuf,
}

impl Folder {
    pub fn prepare(demo: &mut DemoSite) -> Self {
        demo.profile += "[folder]\ninbox = \"../in\"\noutbox = \"../out\"\n";
        Self { inbox: demo.dir().join("in"), outbox: demo.dir().join("out") }
    }
}

impl DemoTransport for Folder {
    fn via(&self) -> Via {
        Via::Folder
    }

    fn exchange<'a>(
        &'a self,
        _: &'a Site,
        name: &'a str,
        x12: &'a [u8],
    ) -> LocalBoxFuture<'a, anyhow::Result<Exchange>> {
        async move {
            let dropped = self.inbox.join(name);
            fs::write(&dropped, x12)?;
            let whole = |entry: &fs::DirEntry| !has_temporary_name(&entry.file_name().to_string_lossy());
            let waiting = || fs::read_dir(&self.outbox).ok()?.flatten().find(whole).filter(|_| !dropped.exists());
            let file = until(async || Ok(waiting())).await?.path();
            let answer = fs::read(&file)?;
            fs::remove_file(file)?;
            Ok(Exchange { receipt: "picked up from the inbox folder".into(), answer })
        }
        .boxed_local()
    }
}
