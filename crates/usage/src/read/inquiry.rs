//! From an 814's segments to its record, if it is about history. What has no field is kept under `unmapped`.

use x12::{Segment, Set, Tag, Verdict};

use super::budget::MemoryBudget;
use super::heading::{in_party, party};
use super::{Elements, Mapped, envelope, fill, note_syntax};
use crate::finding::Findings;
use crate::guide::{Conformance, history_request};
use crate::request::{Action, History, Inquiry, InquiryKind, Line, OTHER_REASON, Reason};
use crate::{Commodity, Finding, FindingCode, Place, SCHEMA};

/// Gives no record for any other set, such as an enrollment with a request for history in it, or if the syntax rejects
/// the set.
pub fn read_inquiry(set: &Set) -> Option<Inquiry> {
    if set.id() != "814" {
        return None;
    }
    let mut reader = Reader {
        inquiry: Inquiry { schema: SCHEMA, envelope: Some(envelope(set)), ..Inquiry::default() },
        findings: Findings::new(set.limits().findings),
        conformance: None,
        is_history: true,
        place: Place::Heading,
        in_foreign_loop: false,
        line_start: 0,
    };
    let mut budget = MemoryBudget::new(set.limits());
    let syntax = set.walk(|segment| budget.admit(segment, || reader.visit(segment)));
    reader.close_line();
    let Reader { mut inquiry, mut findings, conformance, is_history, .. } = reader;
    if syntax.verdict() == Verdict::Rejected || !is_history || inquiry.lines.is_empty() {
        return None;
    }
    conformance?.finish(&mut findings);
    note_syntax(syntax, &mut findings);
    let omitted;
    (inquiry.findings, omitted) = findings.finish();
    inquiry.findings_omitted = (omitted > 0).then_some(omitted);
    Some(inquiry)
}

struct Reader {
    inquiry: Inquiry,
    findings: Findings,
    /// BGN01 chooses the table.
    conformance: Option<Conformance>,
    is_history: bool,
    place: Place,
    /// Inside a loop that has no place in the record.
    in_foreign_loop: bool,
    /// The position of the last LIN.
    line_start: u32,
}

impl Reader {
    /// Says whether anything went under `unmapped`.
    fn visit(&mut self, segment: &Segment<'_>) -> bool {
        if !self.is_history {
            return false;
        }
        let mut elements = Elements::new(segment);
        let mapped = match segment.tag {
            Tag::BGN => self.beginning(&mut elements),
            Tag::LIN => self.open_line(&mut elements),
            _ if self.inquiry.lines.is_empty() => self.in_heading(&mut elements),
            _ => self.in_line(&mut elements),
        };
        if let Some(conformance) = &mut self.conformance {
            conformance.visit(segment, &mut self.findings);
        }
        let is_unmapped = mapped.is_none() || !elements.is_spent();
        if is_unmapped {
            let list = self.inquiry.lines.last_mut().map_or(&mut self.inquiry.unmapped, |line| &mut line.unmapped);
            list.push(elements.unmapped(self.place, mapped.is_some()));
        }
        is_unmapped
    }

    fn beginning(&mut self, elements: &mut Elements) -> Mapped {
        let inquiry = &mut self.inquiry;
        fill(&mut inquiry.created, elements.take(3, x12::date))?;
        let is_request = elements.either(1, b"13", b"11");
        self.is_history = is_request.is_some();
        let guide;
        (inquiry.kind, guide) = match is_request? {
            true => (InquiryKind::Request, &history_request::REQUEST),
            false => (InquiryKind::Response, &history_request::RESPONSE),
        };
        self.conformance = Some(Conformance::new(guide));
        (inquiry.reference, inquiry.request_reference) = (elements.text(2), elements.text(6));
        Some(())
    }

    fn in_heading(&mut self, elements: &mut Elements) -> Mapped {
        let opens = elements.segment.tag == Tag::N1;
        let place = match if opens { elements.qualifier() } else { b"" } {
            b"SJ" => Place::Supplier,
            b"8S" => Place::Utility,
            b"8R" => Place::Customer,
            _ if opens || self.in_foreign_loop => Place::Heading,
            _ => self.place,
        };
        self.in_foreign_loop |= opens;
        let field = match place {
            Place::Supplier => &mut self.inquiry.parties.supplier,
            Place::Utility => &mut self.inquiry.parties.utility,
            Place::Customer => &mut self.inquiry.parties.customer,
            _ => return None,
        };
        if !opens {
            return in_party(field.as_mut()?, elements);
        }
        fill(field, Some(party(elements)))?;
        (self.place, self.in_foreign_loop) = (place, false);
        Some(())
    }

    fn open_line(&mut self, elements: &mut Elements) -> Mapped {
        self.close_line();
        // The unmapped segments of a line stand under the line itself, to which the empty pointer leads.
        (self.place, self.in_foreign_loop, self.line_start) = (Place::Heading, false, elements.segment.position);
        let history = elements.take(5, |code| History::from_code(str::from_utf8(code).ok()?));
        self.is_history = history.is_some();
        let line = Line { id: elements.text(1), commodity: elements.code(3), history: history?, ..Line::default() };
        for qualifier in [2, 4] {
            elements.is(qualifier, b"SH");
        }
        if line.history == History::Gp && line.commodity != Some(Commodity::Gas) {
            self.depart("a gas profile is asked for, and the commodity is not gas", "GP is only for LIN03 GAS");
        }
        if self.inquiry.lines.first().is_some_and(|first| first.commodity != line.commodity) {
            self.depart("the set has a second commodity", "an 814 is for one commodity");
        }
        self.inquiry.lines.push(line);
        Some(())
    }

    fn in_line(&mut self, elements: &mut Elements) -> Mapped {
        let line = self.inquiry.lines.last_mut()?;
        self.in_foreign_loop |= elements.segment.tag == Tag::NM1;
        match (elements.segment.tag, elements.segment.get(1)) {
            _ if self.in_foreign_loop => return None,
            (Tag::ASI, _) => {
                elements.is(2, b"029");
                return fill(&mut line.action, elements.take(1, Action::from_code));
            }
            (Tag::REF, "7G") => {
                line.reasons.push(Reason::rejection(elements.text(2).unwrap_or_default(), elements.text(3)));
            }
            (Tag::REF, "1P") => {
                let code = elements.text(2).unwrap_or_default();
                line.notes.push(Reason { code, meaning: None, text: elements.text(3) });
            }
            (Tag::REF, "12") => fill(&mut line.account, elements.text(2))?,
            (Tag::REF, "45") => fill(&mut line.previous_account, elements.text(2))?,
            (Tag::REF, "11") => fill(&mut line.supplier_account, elements.text(2))?,
            (Tag::REF, "AJ") => fill(&mut line.supplier_number, elements.text(2))?,
            _ => return None,
        }
        elements.qualifier();
        Some(())
    }

    /// The rules that depend on a whole line.
    fn close_line(&mut self) {
        let Some(line) = self.inquiry.lines.last().filter(|_| self.inquiry.kind == InquiryKind::Response) else {
            return;
        };
        const WITH_REJECTION: &str = "REF*7G goes with ASI01 U, and only with it";
        let unexplained = line.reasons.iter().any(|reason| reason.code == OTHER_REASON && reason.text.is_none());
        match (line.action == Some(Action::Reject), line.reasons.is_empty()) {
            (true, true) => self.depart("the rejection gives no reason", WITH_REJECTION),
            (false, false) => self.depart("the response gives a reason to reject, and does not reject", WITH_REJECTION),
            _ if unexplained => self.depart("the reason A13 (other) has no text", "REF03 is required with A13"),
            _ => {}
        }
    }

    fn depart(&mut self, message: &str, rule: &str) {
        let rule = format!("{}: {rule}", history_request::REQUEST.name);
        self.findings.add(|| Finding::warning(FindingCode::Guide, self.line_start, message).by_rule(rule));
    }
}
