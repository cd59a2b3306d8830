//! Findings: what is wrong or doubtful in a set. They reach logs and alerts, so none holds a name or an address.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};
use x12::{Set, Tag};

use super::Ignored;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FindingCode {
    Syntax,
    Guide,
    KindMismatch,
    IntervalGap,
    IntervalOverlap,
    NonexistentTime,
    MissingReads,
    PeriodGap,
    PeriodOverlap,
    TotalMismatch,
    Incomplete,
    Implausible,
    UnknownGuide,
    // Only the gateway, which remembers earlier files, can find the rest.
    ControlNumberReused,
    ReferenceReused,
    ControlNumberGap,
    Unmatched,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// The data is delivered.
    Warning,
    /// The set is rejected.
    Error,
}

impl fmt::Display for FindingCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Finding {
    pub code: FindingCode,
    pub severity: Severity,
    /// The position in the set, where ST is 1. A finding on the envelope is placed on the ST.
    pub segment: u32,
    /// The position in the segment, where the first element after the tag is 1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub element: Option<u16>,
    pub message: String,
    /// The guide and its rule.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<Cow<'static, str>>,
}

impl Finding {
    pub fn warning(code: FindingCode, segment: u32, message: impl Into<String>) -> Self {
        Self { code, severity: Severity::Warning, segment, element: None, message: message.into(), rule: None }
    }

    pub(super) fn on_element(self, element: usize) -> Self {
        Self { element: u16::try_from(element).ok(), ..self }
    }

    pub(super) fn by_rule(self, rule: impl Into<Cow<'static, str>>) -> Self {
        Self { rule: Some(rule.into()), ..self }
    }
}

/// One set's findings. Past the limit they are only counted.
pub(super) struct Findings {
    limit: usize,
    kept: Vec<Finding>,
    omitted: u32,
    ignored: Ignored,
    /// The indexes of those that are about a missing segment, and so not about the one that they are placed on.
    absences: Vec<usize>,
}

impl Findings {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, kept: Vec::new(), omitted: 0, ignored: Ignored::default(), absences: Vec::new() }
    }

    pub(super) fn ignoring(self, ignored: &Ignored) -> Self {
        Self { ignored: ignored.clone(), ..self }
    }

    /// Makes the finding only if there is room for it, and gives its index then.
    pub(super) fn add(&mut self, finding: impl FnOnce() -> Finding) -> Option<usize> {
        if self.ignored.is_empty() {
            return self.keep(finding);
        }
        let finding = Some(finding()).filter(|finding| !self.ignored.has_code(finding.code))?;
        self.keep(|| finding)
    }

    /// As `add`, for a segment that is missing.
    pub(super) fn add_absence(
        &mut self,
        tag: Tag,
        is_its_qualifier: impl Fn(&str) -> bool,
        finding: impl FnOnce() -> Finding,
    ) -> Option<usize> {
        if self.ignored.has_segment(tag, is_its_qualifier) {
            return None;
        }
        self.add(finding).inspect(|&index| self.absences.push(index))
    }

    /// Drops those that are on an ignored segment or element. No index holds after this.
    pub(super) fn drop_ignored(&mut self, set: &Set) {
        if self.kept.is_empty() || !self.ignored.names_places() {
            return;
        }
        let mut waiting = Vec::from_iter((0..self.kept.len()).filter(|at| self.absences.binary_search(at).is_err()));
        waiting.sort_by_key(|&at| std::cmp::Reverse(self.kept[at].segment));
        let mut stays = vec![true; self.kept.len()];
        set.skim(|segment| {
            while let Some(at) = waiting.pop_if(|at| self.kept[*at].segment <= segment.position) {
                stays[at] = !self.ignored.has_place_of(&self.kept[at], segment);
            }
            !waiting.is_empty()
        });
        let mut stays = stays.into_iter();
        self.kept.retain(|_| stays.next() == Some(true));
    }

    fn keep(&mut self, finding: impl FnOnce() -> Finding) -> Option<usize> {
        if self.kept.len() >= self.limit {
            self.omit(1);
            return None;
        }
        self.kept.push(finding());
        Some(self.kept.len() - 1)
    }

    pub(super) fn omit(&mut self, count: u32) {
        self.omitted = self.omitted.saturating_add(count);
    }

    /// Notes on a finding that later segments have the same fault.
    pub(super) fn repeated(&mut self, index: usize, times: u32) {
        self.kept[index].message += &format!(" (and {times} more like it)");
    }

    /// The findings in the set's order, and how many were omitted.
    pub(super) fn finish(mut self) -> (Vec<Finding>, u32) {
        self.kept.sort_by_key(|finding| finding.segment);
        (self.kept, self.omitted)
    }
}
