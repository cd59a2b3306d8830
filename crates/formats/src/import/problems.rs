//! What is wrong with an input, each with its place. None quotes a customer's name or address.

use std::collections::BTreeSet;
use std::fmt;
use std::path::Path;

use serde::Serialize;

/// Past this many, problems are only counted.
const KEPT: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Problem {
    /// The accounts table's path, if the problem is not in the input itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// The row or line, or 0 for the file as a whole.
    pub line: u64,
    /// Such as `row 4, column account`.
    pub place: String,
    pub message: String,
}

impl Problem {
    pub(super) fn of_file(file: Option<&Path>, message: impl ToString) -> Self {
        let file = file.map(|file| file.display().to_string());
        Self { file, line: 0, place: String::new(), message: message.to_string() }
    }

    /// `within` narrows the line down, if it is not empty.
    pub(super) fn on_line(line: u64, within: &str, message: impl ToString) -> Self {
        let place = if within.is_empty() { format!("line {line}") } else { format!("line {line}, {within}") };
        Self { file: None, line, place, message: message.to_string() }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for part in self.file.iter().chain([&self.place]).filter(|part| !part.is_empty()) {
            write!(f, "{part}: ")?;
        }
        f.write_str(&self.message)
    }
}

/// In the order of the input, and each only once.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Problems {
    #[serde(rename = "problems")]
    kept: BTreeSet<Problem>,
    omitted: u64,
}

impl Problems {
    pub fn add(&mut self, problem: Problem) {
        self.kept.insert(problem);
        if self.kept.len() > KEPT {
            self.kept.pop_last();
            self.omitted += 1;
        }
    }

    /// A cell that could not be read is also missing, which need not be said too.
    pub(super) fn add_first_at_place(&mut self, problem: Problem) {
        let first = Problem { message: String::new(), ..problem.clone() };
        if self.kept.range(&first..).next().is_none_or(|kept| (&kept.file, &kept.place) != (&first.file, &first.place))
        {
            self.add(problem);
        }
    }

    pub(super) fn append(&mut self, other: Self) {
        other.kept.into_iter().for_each(|problem| self.add(problem));
        self.omitted += other.omitted;
    }

    pub fn iter(&self) -> impl Iterator<Item = &Problem> {
        self.kept.iter()
    }

    pub fn is_empty(&self) -> bool {
        self.kept.is_empty()
    }

    /// Says how many there were besides those of `iter`, if any.
    pub fn overflow(&self) -> Option<String> {
        (self.omitted > 0).then(|| format!("and {} more; the limit is {KEPT} listed problems", self.omitted))
    }
}

impl FromIterator<Problem> for Problems {
    fn from_iter<I: IntoIterator<Item = Problem>>(all: I) -> Self {
        let mut problems = Self::default();
        all.into_iter().for_each(|problem| problems.add(problem));
        problems
    }
}

/// A line for each.
impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.iter().map(Problem::to_string).chain(self.overflow()).collect::<Vec<_>>().join("\n"))
    }
}

/// A value for a message: short, and without control characters.
pub(super) fn quoted(value: &str) -> String {
    format!("{:?}", format!("{value:.40}"))
}

/// The likeliest of some names for a misspelled one.
pub(super) fn nearest<'a>(given: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let given = given.to_lowercase();
    let likeness = names.map(|name| (strsim::jaro_winkler(&given, &name.to_lowercase()), name));
    likeness.filter(|(likeness, _)| *likeness > 0.85).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, name)| name)
}
