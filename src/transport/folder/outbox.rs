//! Leaves messages in a partner's outbox folder. Those of a batch share the folder's sync.

use std::io::copy;

use anyhow::{Context, anyhow};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use store::{Message, Settlement, Unpublished, publish_together};

use crate::config::Partner;
use crate::gateway::{Gateway, OutboundTransport, Sent, blocking};
use crate::transport::pgp_files;

pub struct FolderSender;

impl OutboundTransport for FolderSender {
    fn send<'a>(
        &'a self,
        gateway: &'a Gateway,
        partner: &'a Partner,
        message: &'a Message,
    ) -> BoxFuture<'a, anyhow::Result<Sent>> {
        async move { blocking(|| leave(gateway, partner, std::slice::from_ref(message))).remove(0) }.boxed()
    }

    fn send_batch<'a>(
        &'a self,
        gateway: &'a Gateway,
        partner: &'a Partner,
        messages: &'a [Message],
    ) -> BoxFuture<'a, Vec<anyhow::Result<Sent>>> {
        async move { blocking(|| leave(gateway, partner, messages)) }.boxed()
    }

    fn batch(&self) -> usize {
        32
    }

    /// On a network share, each step of a batch waits for the server.
    fn at_once(&self) -> usize {
        8
    }
}

fn leave(gateway: &Gateway, partner: &Partner, messages: &[Message]) -> Vec<anyhow::Result<Sent>> {
    let Some(folder) = &partner.folder.outbox else {
        return messages.iter().map(|_| Err(anyhow!("the profile has no `folder.outbox`"))).collect();
    };
    let (mount, mut files) = (&partner.folder.mount, Vec::new());
    let write = |message| {
        let mut content = pgp_files::outbound_content(gateway, partner, message)?;
        let path = folder.join(pgp_files::outbound_name(partner, message));
        files.push(mount.check().and_then(|()| Unpublished::write(&path, |file| copy(&mut content, file).map(drop))));
        anyhow::Ok(())
    };
    let read = Vec::from_iter(messages.iter().map(write));
    let mut published = publish_together(files).into_iter();
    let outcome = |read: anyhow::Result<()>| {
        read?;
        // A share that went away during the write may not have the file.
        let written = published.next().context("it was not written")?.and_then(|()| mount.check());
        written.with_context(|| format!("cannot write to {}", folder.display()))?;
        Ok(Settlement::Sent { receipt_due: None }.into())
    };
    read.into_iter().map(outcome).collect()
}
