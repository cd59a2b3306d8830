//! A document, rendered on demand from the archived original. Each call blocks, and holds one set in memory at most.
//! Damage is found before anything is returned, and `store::Error::damage_in` knows its error.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::Arc;

use anyhow::Context;
use formats::{Format, Layout, RenderError};
use serde_json::json;
use store::{Content, Document, Flag, FlagCode, Id, InboundFile, Part, PartnerId, SetHeading, Store};
use usage::{Finding, FindingCode, ReadOptions};
use x12::{ControlNumber, Forwarding, Set, StoredSets};

use crate::config::deliver::DocumentFormat;
use crate::config::{Role, Site};
use crate::gateway::Gateway;

/// New control numbers for the interchange and its group.
type Numbers = Option<(ControlNumber, ControlNumber)>;

impl Gateway {
    pub fn document_as(&self, document: &Document, form: DocumentFormat) -> anyhow::Result<Content> {
        Renderer::new(self).render(document, form)
    }

    /// A set as an interchange of its own; anything else as it came.
    pub fn document_as_x12(&self, document: &Document) -> anyhow::Result<Content> {
        self.numbered_as(document, None)
    }

    pub fn numbered_as(&self, document: &Document, numbers: Numbers) -> anyhow::Result<Content> {
        Renderer::new(self).x12(document, numbers)
    }

    /// What holds no accepted 867 has a description as its JSON, and fails with `RenderError::NoUsage` otherwise.
    pub fn document_in(&self, document: &Document, layout: Layout) -> anyhow::Result<Content> {
        Renderer::new(self).usage(document, layout)
    }
}

/// Keeps what the next document is likely to need again, since neighbors in a queue are neighbors in a file.
pub struct Renderer<'a> {
    store: &'a Store,
    site: Arc<Site>,
    text: Option<(Id, StoredSets<Content>)>,
    reading: Option<(PartnerId, ReadOptions)>,
}

impl<'a> Renderer<'a> {
    pub fn new(gateway: &'a Gateway) -> Self {
        Self { store: &gateway.store, site: gateway.site(), text: None, reading: None }
    }

    pub fn render(&mut self, document: &Document, form: DocumentFormat) -> anyhow::Result<Content> {
        match form {
            DocumentFormat::X12 => self.x12(document, None),
            DocumentFormat::Usage(layout) => self.usage(document, layout),
        }
    }

    fn x12(&mut self, document: &Document, numbers: Numbers) -> anyhow::Result<Content> {
        self.original(document, Forwarding { numbers, ..forwarding(&self.site, document) })
    }

    /// Of a document that is an accepted set.
    pub fn set(&mut self, document: &Document) -> anyhow::Result<Set> {
        require_sound(document)?;
        let site = self.site.clone();
        let set = self.text(document.id.file).and_then(|text| Ok(set_in(text, &site, document)?));
        set.with_context(|| format!("document {} cannot be read", document.id))
    }

    /// The document's part of its file.
    pub fn original(&mut self, document: &Document, forwarding: Forwarding) -> anyhow::Result<Content> {
        require_sound(document)?;
        self.cut_out(document, forwarding).with_context(|| format!("document {} cannot be read", document.id))
    }

    fn cut_out(&mut self, document: &Document, forwarding: Forwarding) -> anyhow::Result<Content> {
        let file = document.id.file;
        match &document.part {
            Part::Set(location) => {
                Ok(Content::of_bytes(forwarding.apply(location.extract(&mut self.text(file)?.file)?)?.into()))
            }
            Part::Interchange(span) => {
                let (mut part, text) = (self.store.spool(u64::MAX), &mut self.text(file)?.file);
                text.seek(SeekFrom::Start(span.start))?;
                io::copy(&mut text.take(span.end - span.start), &mut part)?;
                Ok(part.into_content()?)
            }
            Part::File => Ok(self.store.open_verified(&self.file(file)?.content)?),
        }
    }

    fn file(&self, id: Id) -> anyhow::Result<InboundFile> {
        self.store.file(id)?.context("its file is gone")
    }

    fn text(&mut self, file: Id) -> anyhow::Result<&mut StoredSets<Content>> {
        let open = match self.text.take_if(|(open, _)| *open == file) {
            Some(open) => open,
            None => (file, StoredSets::new(self.store.open_blob(self.file(file)?.text())?, self.site.settings.limits)),
        };
        Ok(&mut self.text.insert(open).1)
    }

    fn usage(&mut self, document: &Document, layout: Layout) -> anyhow::Result<Content> {
        require_sound(document)?;
        let mut out = self.store.spool(u64::MAX);
        // Of the 814s, only history requests and their responses have a purpose, and a record.
        let has_record = |set: &SetHeading| set.id == "867" || set.id == "814" && document.summary.purpose.is_some();
        if document.problem.is_none() && document.set.as_ref().is_some_and(has_record) {
            let (set, sender) = (self.set(document)?, &document.sender);
            self.reading.take_if(|(of, _)| of != sender);
            let (_, reading) = self.reading.get_or_insert_with(|| (sender.clone(), self.site.read_options(sender)));
            formats::render(set, layout, reading, &flags(document, reading), &mut out)?;
        } else if layout.format == Format::Json {
            let Document { id, queue, sender, received, set, flags, problem, .. } = document;
            let description = json!({
                "id": id, "kind": queue, "sender": sender, "received": received, "set": set, "findings": flags, "problem": problem,
            });
            writeln!(out, "{description}")?;
        } else {
            return Err(RenderError::NoUsage.into());
        }
        Ok(out.into_content()?)
    }
}

pub fn set_in(text: &mut StoredSets<Content>, site: &Site, document: &Document) -> io::Result<Set> {
    let Part::Set(location) = &document.part else { return Err(io::Error::other("it is not a set")) };
    text.set(location, forwarding(site, document))
}

/// What is left out of a set for the partner whose queue it is in: a DER supplier gets the gas pool (REF*VI) in no form.
fn forwarding(site: &Site, document: &Document) -> Forwarding {
    let is_ders = site.partner(document.partner.as_str()).is_some_and(|partner| partner.role == Role::Ders);
    Forwarding { numbers: None, without_reference: (is_ders && document.partner != document.sender).then_some("VI") }
}

fn require_sound(document: &Document) -> store::Result<()> {
    let what = || format!("the row of document {}", document.id);
    document.damage.clone().map_or(Ok(()), |detail| Err(store::Error::Damaged { what: what(), detail }))
}

/// What the gateway found by remembering earlier files.
pub fn flags(document: &Document, reading: &ReadOptions) -> Vec<Finding> {
    document.flags.iter().map(finding).filter(|flag| !reading.guide.ignored.has_code(flag.code)).collect()
}

fn finding(flag: &Flag) -> Finding {
    let code = match flag.code {
        FlagCode::ControlNumberReused => FindingCode::ControlNumberReused,
        FlagCode::ControlNumberGap => FindingCode::ControlNumberGap,
        FlagCode::ReferenceReused => FindingCode::ReferenceReused,
        FlagCode::Unmatched => FindingCode::Unmatched,
    };
    Finding::warning(code, 1, &flag.message)
}
