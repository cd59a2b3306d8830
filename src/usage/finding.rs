//! Findings: what is wrong or doubtful in a set. They reach logs and alerts, so none holds a name or an address.

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FindingCode {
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
pub(crate) enum Severity {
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
pub(crate) struct Finding {
    pub code: FindingCode,
    pub severity: Severity,
    /// The position in the set, where ST is 1. A finding on the envelope stands on the ST.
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
    pub(crate) fn warning(code: FindingCode, segment: u32, message: impl Into<String>) -> Self {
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
}

impl Findings {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, kept: Vec::new(), omitted: 0 }
    }

    /// Makes the finding only if there is room for it, and gives its index then.
    pub(super) fn add(&mut self, finding: impl FnOnce() -> Finding) -> Option<usize> {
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
