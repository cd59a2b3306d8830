//! Leaves messages in a partner's outbox folder.

use anyhow::Context;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;

use crate::config::Partner;
use crate::gateway::{Courier, Gateway, Sent, blocking};
use crate::store::{Message, Settlement, publish};
use crate::transport::pgp;

pub struct FolderCourier;

impl Courier for FolderCourier {
    fn send<'a>(
        &'a self,
        gateway: &'a Gateway,
        partner: &'a Partner,
        message: &'a Message,
    ) -> BoxFuture<'a, anyhow::Result<Sent>> {
        let leave = move || {
            let folder = partner.folder.outbox.as_ref().context("the profile has no `folder.outbox`")?;
            let mut content = pgp::outbound_content(gateway, partner, message)?;
            publish(&folder.join(pgp::outbound_name(partner, message)), |file| {
                std::io::copy(&mut content, file).map(drop)
            })
            .with_context(|| format!("cannot write to {}", folder.display()))?;
            Ok(Settlement::Sent { receipt_due: None }.into())
        };
        async move { blocking(leave) }.boxed()
    }

    /// Files that are written together share the file system's syncs and the store's commits.
    fn at_once(&self) -> usize {
        32
    }
}
