//! The utility drops a file into a watched folder, and picks the 997 up from another.

use std::fs;
use std::path::PathBuf;

use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use store::Via;

use super::stage::{Stage, until};
use super::{Exchange, Leg};
use crate::config::Site;
use crate::transport::finished::has_temporary_name;

pub(super) struct Folder {
    inbox: PathBuf,
    outbox: PathBuf,
}

impl Folder {
    pub fn prepare(stage: &mut Stage) -> Self {
        stage.profile += "[folder]\ninbox = \"../in\"\noutbox = \"../out\"\n";
        Self { inbox: stage.dir().join("in"), outbox: stage.dir().join("out") }
    }
}

impl Leg for Folder {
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
            Ok(Exchange { receipt: "taken from the inbox".into(), answer })
        }
        .boxed_local()
    }
}
