//! One try to get some documents to one target.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::Arc;

use formats::RenderError;
use jiff::Timestamp;
use store::{Content, Document, Facts, MessageKind, NewMessage, Part, QueueId, Route, Via};
use tokio::sync::{Mutex, Semaphore};
use x12::ControlNumber;

use super::{DeliveryFailure, FailureScope, Webhooks, database};
use crate::config::Partner;
use crate::config::deliver::{Destination, DocumentFormat, NameParts, Target};
use crate::gateway::{Gateway, blocking};

/// Sets above this size are read one at a time, so that memory follows the largest and not the number of workers.
const LARGE: u64 = 1 << 20;

pub(super) struct Deliverer {
    pub gateway: Arc<Gateway>,
    pub webhooks: Arc<dyn Webhooks>,
    pub large: Arc<Mutex<()>>,
    /// For a database, those that are free.
    pub connections: Option<Arc<Semaphore>>,
    pub queue_id: QueueId,
    pub partner: Arc<Partner>,
    /// The target's place in the profile.
    pub index: usize,
}

impl FailureScope {
    pub fn because(self, problem: impl Display) -> DeliveryFailure {
        DeliveryFailure { problem: format!("{problem:#}"), scope: self }
    }
}

impl From<anyhow::Error> for DeliveryFailure {
    fn from(error: anyhow::Error) -> Self {
        let unfit = matches!(error.downcast_ref(), Some(RenderError::NoUsage))
            || store::Error::damage_in(error.as_ref()).is_some();
        if unfit { FailureScope::Unfit } else { FailureScope::Target }.because(error)
    }
}

impl Deliverer {
    pub fn target(&self) -> &Target {
        &self.partner.deliver[self.index]
    }

    /// What came of the first documents, in their order. Any others were not tried.
    pub async fn attempt_all(self: &Arc<Self>, documents: Vec<Document>) -> Vec<Result<(), DeliveryFailure>> {
        if let (Destination::Database(target), Some(connections)) = (&self.target().destination, &self.connections) {
            let attempt = async {
                let _connection = connections.acquire().await;
                database::attempt(&self.gateway, &self.target().name, target, &self.partner.id, &documents).await
            };
            // A transaction that is cut off leaves nothing, or is repeated without harm.
            return self.gateway.stopping.run_until_cancelled(attempt).await.unwrap_or_default();
        }
        let spawn = |document: Document| {
            let deliverer = self.clone();
            tokio::spawn(async move { deliverer.attempt(&document).await })
        };
        let results = futures_util::future::join_all(documents.into_iter().map(spawn)).await;
        let crashed = |_| Err(FailureScope::Unfit.because("the delivery crashed; see the log for details"));
        results.into_iter().map(|result| result.unwrap_or_else(crashed)).collect()
    }

    async fn attempt(&self, document: &Document) -> Result<(), DeliveryFailure> {
        let form = self.target().form;
        let render = || self.gateway.document_as(document, form);
        match &self.target().destination {
            Destination::Folder { folder, names, mount } => {
                let mut content = self.in_turn(document, render).await?;
                let path = folder.join(names.fill(&self.name_parts(document)));
                blocking(|| mount.publish(&path, |file| io::copy(&mut content, file).map(drop))).map_err(|error| {
                    FailureScope::Target.because(format!("cannot write to {}: {error}", folder.display()))
                })
            }
            Destination::Webhook(webhook) => {
                let content = self.in_turn(document, render).await?;
                let fingerprint = blocking(|| self.gateway.fingerprint(document));
                self.webhooks.post(webhook, document, fingerprint, form.media_type(), content).await
            }
            Destination::Partner(_) if document.sender == document.partner => {
                Err(FailureScope::Unfit.because("the partner sent this document itself, so it is not sent back"))
            }
            Destination::Partner(via) => Ok(self.in_turn(document, || self.put_in_outbox(document, *via)).await?),
            Destination::Pull | Destination::Database(_) => {
                Err(FailureScope::Unfit.because("this target takes no single document"))
            }
        }
    }

    async fn in_turn<T>(&self, document: &Document, work: impl FnOnce() -> T) -> T {
        let is_large = matches!(&document.part, Part::Set(at) if at.set.end - at.set.start > LARGE);
        let _turn = if is_large { Some(self.large.lock().await) } else { None };
        blocking(work)
    }

    fn name_parts<'a>(&self, document: &'a Document) -> NameParts<'a> {
        NameParts {
            id: document.id.to_string(),
            partner: &document.partner,
            sender: &document.sender,
            queue: document.queue,
            account: document.summary.account.as_deref(),
            reference: document.summary.reference.as_deref(),
            date: self.gateway.site().settings.time_zone.to_datetime(document.received).date(),
            extension: self.target().form.extension(),
        }
    }

    /// The sets of one interchange leave as several, so each gets numbers of its own from the partner's series.
    fn put_in_outbox(&self, document: &Document, via: Via) -> anyhow::Result<()> {
        let (store, Target { name, form, .. }) = (&self.gateway.store, self.target());
        let (mut body, control): (Content, _) = match form {
            DocumentFormat::X12 => {
                let (interchange, group) = store.reserve_control_numbers(&self.partner.id)?;
                let numbers = Some((ControlNumber(interchange), ControlNumber(group)));
                (self.gateway.numbered_as(document, numbers)?, Some(interchange))
            }
            DocumentFormat::Usage(layout) => (self.gateway.document_in(document, *layout)?, None),
        };
        let mut content = store.spool(u64::MAX);
        io::copy(&mut body, &mut content)?;
        content.flush()?;
        let mut facts = Facts::from([("document".into(), document.id.to_string())]);
        if *form != DocumentFormat::X12 {
            facts.extend([
                ("extension".into(), form.extension().into()),
                ("media_type".into(), form.media_type().into()),
            ]);
        }
        let (partner, route) = (self.partner.id.clone(), Route::Only(via));
        let message = NewMessage { partner, route, kind: MessageKind::Document, content, facts };
        Ok(store.deliver_as_message(document, name, message, control, Timestamp::now())?)
    }
}
