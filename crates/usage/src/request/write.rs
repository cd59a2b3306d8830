//! Writes the segments of an 814 between ST and SE: its fields, except the addresses and what is unmapped.

use x12::{Tag, Version, Writer};

use super::{Inquiry, InquiryKind, Line};
use crate::{Coded, Party};

/// ASI02.
const INQUIRY: &str = "029";

fn text(field: &Option<String>) -> &str {
    field.as_deref().unwrap_or_default()
}

impl Inquiry {
    pub fn write(&self, writer: &mut Writer, version: Version) {
        let purpose = if self.kind == InquiryKind::Request { "13" } else { "11" };
        let layout = if version == Version::V3070 { "%y%m%d" } else { "%Y%m%d" };
        let created = self.created.map(|day| day.strftime(layout).to_string());
        let (reference, request) = (text(&self.reference), text(&self.request_reference));
        writer.segment(Tag::BGN, &[purpose, reference, text(&created), "", "", request]);
        let parties = &self.parties;
        for (code, party) in [("SJ", &parties.supplier), ("8S", &parties.utility), ("8R", &parties.customer)] {
            party.iter().for_each(|party| write_party(writer, code, party));
        }
        self.lines.iter().for_each(|line| write_line(writer, line));
    }
}

fn write_party(writer: &mut Writer, code: &str, party: &Party) {
    let id_type = party.id_type.as_ref().and_then(Coded::code).unwrap_or_default();
    let id = if id_type.is_empty() { "" } else { text(&party.id) };
    let name = text(&party.name);
    let name = &name[..name.floor_char_boundary(60)];
    if !id.is_empty() {
        writer.segment(Tag::N1, &[code, name, id_type, id]);
    } else if name.contains(char::is_alphanumeric) {
        writer.segment(Tag::N1, &[code, name]);
    }
}

fn write_line(writer: &mut Writer, line: &Line) {
    // LIN03 is mandatory, also in the response to a request whose own was not a code.
    let commodity = line.commodity.as_ref().and_then(Coded::code).unwrap_or("ZZ");
    writer.segment(Tag::LIN, &[text(&line.id), "SH", commodity, "SH", line.history.code()]);
    line.action.iter().for_each(|action| writer.segment(Tag::ASI, &[action.code(), INQUIRY]));
    for (qualifier, reasons) in [("7G", &line.reasons), ("1P", &line.notes)] {
        reasons.iter().for_each(|reason| writer.segment(Tag::REF, &[qualifier, &reason.code, text(&reason.text)]));
    }
    let Line { supplier_account, account, previous_account, supplier_number, .. } = line;
    for (qualifier, value) in
        [("11", supplier_account), ("12", account), ("45", previous_account), ("AJ", supplier_number)]
    {
        value.iter().for_each(|value| writer.segment(Tag::REF, &[qualifier, value]));
    }
}
