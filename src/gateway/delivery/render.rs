//! A document, rendered on demand from the archived original. Each call blocks, and holds one set in memory at most.

use std::io::{self, Read, Seek, SeekFrom, Write};

use anyhow::Context;
use formats::{Format, Layout, RenderError};
use serde_json::json;
use store::{Content, Document, Flag, FlagCode, Part, SetHeading};
use usage::{Finding, FindingCode, ReadOptions};
use x12::{ControlNumber, Forwarding};

use crate::config::deliver::DocumentFormat;
use crate::config::{Role, Site};
use crate::gateway::Gateway;

impl Gateway {
    pub fn document_as(&self, document: &Document, form: DocumentFormat) -> anyhow::Result<Content> {
        match form {
            DocumentFormat::X12 => self.document_as_x12(document),
            DocumentFormat::Usage(layout) => self.document_in(document, layout),
        }
    }

    /// A set as an interchange of its own; anything else as it came.
    pub fn document_as_x12(&self, document: &Document) -> anyhow::Result<Content> {
        self.numbered_as(document, None)
    }

    /// Every form is made from this one, so a DER supplier gets the gas pool (REF*VI) in none.
    pub fn numbered_as(
        &self,
        document: &Document,
        numbers: Option<(ControlNumber, ControlNumber)>,
    ) -> anyhow::Result<Content> {
        let forwarding = Forwarding { numbers, ..forwarding(&self.site(), document) };
        let file = self.store.file(document.id.file)?.context("the document's file is gone")?;
        let mut text = self.store.open_blob(file.text())?;
        match &document.part {
            Part::Set(location) => Ok(Content::of_bytes(forwarding.apply(location.extract(text)?)?.into())),
            Part::Interchange(span) => {
                let mut part = self.store.spool(u64::MAX);
                text.seek(SeekFrom::Start(span.start))?;
                io::copy(&mut text.take(span.end - span.start), &mut part)?;
                Ok(part.reader()?)
            }
            Part::File => Ok(self.store.open_blob(&file.content)?),
        }
    }

    /// What holds no accepted 867 has a description as its JSON, and fails with `RenderError::NoUsage` otherwise.
    pub fn document_in(&self, document: &Document, layout: Layout) -> anyhow::Result<Content> {
        let (site, mut out) = (self.site(), self.store.spool(u64::MAX));
        // Of the 814s, only history requests and their responses have a purpose, and a record.
        let has_record = |set: &SetHeading| set.id == "867" || set.id == "814" && document.summary.purpose.is_some();
        if document.problem.is_none() && document.set.as_ref().is_some_and(has_record) {
            let reading = site.read_options(&document.sender);
            let flags = flags(document, &reading);
            formats::render(
                self.document_as_x12(document)?,
                layout,
                &reading,
                &site.settings.limits,
                &flags,
                &mut out,
            )?;
        } else if layout.format == Format::Json {
            let Document { id, queue, sender, received, set, flags, problem, .. } = document;
            let description = json!({
                "id": id, "kind": queue, "sender": sender, "received": received, "set": set, "findings": flags, "problem": problem,
            });
            writeln!(out, "{description}")?;
        } else {
            return Err(RenderError::NoUsage.into());
        }
        Ok(out.reader()?)
    }
}

/// What is left out of a set for the partner whose queue it is in.
pub fn forwarding(site: &Site, document: &Document) -> Forwarding {
    let is_ders = site.partner(document.partner.as_str()).is_some_and(|partner| partner.role == Role::Ders);
    Forwarding { numbers: None, without_reference: (is_ders && document.partner != document.sender).then_some("VI") }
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
