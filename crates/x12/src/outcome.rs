//! All that the answer to an interchange depends on: 13 bytes for a clean set, and a bounded list of errors.

use std::ops::Range;
use std::sync::Arc;

use super::acknowledgment::Ta1;
use super::codes::{GroupCode, InterchangeCode, SetCode, Verdict};
use super::envelope::{Fault, Group, Interchange};
use super::excerpt::Place;
use super::set::SetReport;
use super::syntax::SyntaxError;

/// Segment and element errors kept for an interchange's 997s. Sets past it get their verdict and codes without AK3.
const DETAIL_LIMIT: usize = 50_000;
const TA1_LIMIT: usize = 1000;

#[derive(Debug)]
pub struct Outcome {
    pub interchange: Arc<Interchange>,
    /// From the ISA to the IEA, or to where the interchange broke off.
    pub span: Range<u64>,
    /// What rejects the whole interchange.
    pub fault: Option<Fault<InterchangeCode>>,
    /// The sender's answers to our own interchanges.
    pub ta1s: Vec<Ta1>,
    pub(super) groups: Vec<GroupOutcome>,
    /// Whether a TA1 is all that the interchange holds.
    pub(super) only_ta1: bool,
    place: Place,
    details: usize,
}

#[derive(Debug)]
pub(super) struct GroupOutcome {
    pub group: Arc<Group>,
    /// GE01, if it could be read.
    pub declared: Option<u64>,
    pub fault: Option<GroupCode>,
    pub sets: Vec<SetOutcome>,
    /// One for each of `sets` that was not simply accepted, in their order.
    pub errors: Vec<SetErrors>,
}

/// ST01 and ST02 are kept as far as they fit, filled up with zero bytes.
#[derive(Debug)]
pub(super) struct SetOutcome {
    pub id: [u8; 3],
    pub control: [u8; 9],
    pub verdict: Verdict,
}

#[derive(Debug)]
pub(super) struct SetErrors {
    /// As many as an AK5 holds.
    pub codes: [Option<SetCode>; 5],
    pub details: Box<[SyntaxError]>,
}

impl Outcome {
    pub(super) fn new(interchange: Arc<Interchange>, place: Place) -> Self {
        let span = interchange.span.clone();
        Self {
            interchange,
            span,
            fault: None,
            ta1s: Vec::new(),
            groups: Vec::new(),
            only_ta1: false,
            place,
            details: 0,
        }
    }

    /// Rejects the interchange for a reason of the caller's, which replaces any other.
    pub fn reject(&mut self, code: InterchangeCode, message: String) {
        self.fault = Some(Fault::at(self.place, code, message));
    }

    pub(super) fn add_ta1(&mut self, ta1: Ta1) {
        if self.ta1s.len() < TA1_LIMIT {
            self.ta1s.push(ta1);
        }
    }

    pub(super) fn start_group(&mut self, group: Arc<Group>) {
        self.groups.push(GroupOutcome { group, declared: None, fault: None, sets: Vec::new(), errors: Vec::new() });
    }

    pub(super) fn add_set(&mut self, report: &SetReport) {
        let Some(group) = self.groups.last_mut() else { return };
        let verdict = report.syntax.verdict();
        group.sets.push(SetOutcome { id: fitted(&report.id), control: fitted(&report.control), verdict });
        if verdict != Verdict::Accepted {
            let details: Box<[_]> = report.syntax.errors.iter().take(DETAIL_LIMIT - self.details).cloned().collect();
            self.details += details.len();
            group
                .errors
                .push(SetErrors { codes: std::array::from_fn(|n| report.syntax.codes.get(n).copied()), details });
        }
    }

    pub(super) fn end_group(&mut self, declared: Option<u64>, fault: Option<GroupCode>) {
        if let Some(group) = self.groups.last_mut() {
            (group.declared, group.fault) = (declared, fault);
        }
    }
}

pub(super) fn fitted<const N: usize>(text: &str) -> [u8; N] {
    std::array::from_fn(|at| text.as_bytes().get(at).copied().unwrap_or(0))
}
