//! Many leased documents with their content: rendered on every core, and handed over in order. Memory follows the
//! largest set, never their number.

use std::thread;

use anyhow::Context;
use store::{Content, Document, DocumentId, Leased, QueueId};
use x12::Pool;

use super::render::Renderer;
use crate::config::deliver::DocumentFormat;
use crate::gateway::Gateway;

/// A worker takes documents with so many bytes of X12 at a time.
const RUN: u64 = 512 << 10;
/// What a document counts for at least. One that stands for a whole file counts as a run.
const SMALLEST: u64 = 1 << 10;

pub struct Rendered {
    pub leased: Leased,
    pub content: anyhow::Result<Content>,
}

impl Gateway {
    /// Workers `add` each document to a run, and `take` gets the runs in order. The damaged documents of a run have been
    /// parked by then. Blocks.
    pub fn render_leased<Run: Default + Send>(
        &self,
        queue_id: &QueueId,
        leased: Vec<Leased>,
        form: DocumentFormat,
        add: impl Fn(&mut Run, Rendered) -> anyhow::Result<()> + Sync,
        mut take: impl FnMut(Run) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let work = |documents: Vec<Leased>| {
            let (mut renderer, mut run, mut damaged) = (Renderer::new(self), Run::default(), Vec::new());
            for leased in documents {
                let content = renderer.render(&leased.document, form);
                damaged.extend(content.as_ref().err().and_then(|error| damage_of(&leased.document, error)));
                add(&mut run, Rendered { leased, content })?;
            }
            self.park(queue_id, &damaged)?;
            anyhow::Ok(run)
        };
        let mut hand_over =
            |run: Option<anyhow::Result<Run>>| take(run.context("the rendering crashed; see the log for details")??);
        thread::scope(|scope| {
            let (mut pool, mut run, mut size) = (Pool::new(scope, &work), Vec::new(), 0);
            let mut leased = leased.into_iter().peekable();
            while let Some(next) = leased.next() {
                size += next.document.size().unwrap_or(RUN).max(SMALLEST);
                run.push(next);
                if size >= RUN || leased.peek().is_none() {
                    pool.submit(std::mem::take(&mut run), std::mem::take(&mut size) as usize);
                }
                while run.is_empty() && pool.is_due() {
                    hand_over(pool.next_result())?;
                }
            }
            while !pool.is_empty() {
                hand_over(pool.next_result())?;
            }
            Ok(())
        })
    }

    /// Parks those of these documents that failed because of damage, so that no puller is offered them again.
    pub fn park_damaged<'a>(
        &self,
        queue_id: &QueueId,
        failed: impl IntoIterator<Item = (&'a Document, &'a anyhow::Error)>,
    ) -> store::Result<()> {
        self.park(queue_id, &Vec::from_iter(failed.into_iter().filter_map(|(it, error)| damage_of(it, error))))
    }

    fn park(&self, queue_id: &QueueId, damaged: &[(DocumentId, String)]) -> store::Result<()> {
        let Some((document, problem)) = damaged.first() else { return Ok(()) };
        tracing::error!(partner = %queue_id.partner, %document, documents = damaged.len(), problem, "damaged");
        self.store.park_damaged(queue_id, damaged)
    }
}

fn damage_of(document: &Document, error: &anyhow::Error) -> Option<(DocumentId, String)> {
    Some((document.id, store::Error::damage_in(error.as_ref())?.to_string()))
}
