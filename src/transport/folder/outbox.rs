//! Leaves messages in a partner's outbox folder.

use anyhow::Context;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use store::{Message, Settlement};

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
        let leave = move || {
            let folder = partner.folder.outbox.as_ref().context("the profile has no `folder.outbox`")?;
            let mut content = pgp_files::outbound_content(gateway, partner, message)?;
            let path = folder.join(pgp_files::outbound_name(partner, message));
            let written = partner.folder.mount.publish(&path, |file| std::io::copy(&mut content, file).map(drop));
            written.with_context(|| format!("cannot write to {}", folder.display()))?;
            Ok(Settlement::Sent { receipt_due: None }.into())
        };
        async move { blocking(leave) }.boxed()
    }

    /// Files that are written together share the file system's syncs and the store's commits.
    fn at_once(&self) -> usize {
        32
    }
}
