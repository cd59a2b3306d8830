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
const RUN: u64 = 256 << 10;
/// What a document counts for at least. One that stands for a whole file counts as a run.
const SMALLEST: u64 = 1 << 10;

pub struct Rendered {
    pub leased: Leased,
    pub content: anyhow::Result<Content>,
}

impl Gateway {
    /// Gives `take` a few documents at a time. Those that are damaged have been parked by then. Blocks.
    pub fn render_leased(
        &self,
        queue_id: &QueueId,
        leased: Vec<Leased>,
        form: DocumentFormat,
        mut take: impl FnMut(Vec<Rendered>) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let work = |run: Vec<Leased>| {
            let mut renderer = Renderer::new(self);
            let render = |leased: Leased| Rendered { content: renderer.render(&leased.document, form), leased };
            Vec::from_iter(run.into_iter().map(render))
        };
        let mut hand_over = |run: Option<Vec<Rendered>>| {
            let run = run.context("the rendering crashed; see the log for details")?;
            let failed = run.iter().filter_map(|it| Some((&it.leased.document, it.content.as_ref().err()?)));
            self.park_damaged(queue_id, failed)?;
            take(run)
        };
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
        let damage_of = |(document, error): (&Document, &anyhow::Error)| {
            Some((document.id, store::Error::damage_in(error.as_ref())?.to_string()))
        };
        let damaged: Vec<(DocumentId, String)> = failed.into_iter().filter_map(damage_of).collect();
        let Some((document, problem)) = damaged.first() else { return Ok(()) };
        tracing::error!(partner = %queue_id.partner, %document, documents = damaged.len(), problem, "damaged");
        self.store.park_damaged(queue_id, &damaged)
    }
}
