//! What `partner test` found: the steps of one transport, in the order in which they were tried.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Report {
    pub steps: Vec<Step>,
}

#[derive(Serialize, Deserialize)]
pub struct Step {
    pub step: String,
    pub outcome: Outcome,
    /// What was seen, or the cause and the fix.
    pub detail: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Passed,
    Failed,
    /// Worth knowing, or not tried.
    Note,
}

impl Report {
    pub fn pass(&mut self, step: &str, detail: impl Display) {
        self.add(step, Outcome::Passed, detail);
    }

    pub fn fail(&mut self, step: &str, detail: impl Display) {
        self.add(step, Outcome::Failed, detail);
    }

    pub fn note(&mut self, step: &str, detail: impl Display) {
        self.add(step, Outcome::Note, detail);
    }

    /// Records a step that yields a value and says what it saw.
    pub fn check<T>(&mut self, step: &str, result: Result<(T, String), impl Display>) -> Option<T> {
        let (value, detail) = result.map_err(|error| self.fail(step, error)).ok()?;
        self.pass(step, detail);
        Some(value)
    }

    pub fn passed(&self) -> bool {
        self.steps.iter().all(|step| step.outcome != Outcome::Failed)
    }

    fn add(&mut self, step: &str, outcome: Outcome, detail: impl Display) {
        self.steps.push(Step { step: step.to_owned(), outcome, detail: format!("{detail:#}") });
    }
}
