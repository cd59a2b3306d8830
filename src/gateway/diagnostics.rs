//! Every finding of an X12 file, each at its place: what `validate`, its route and the console show.

use serde::Serialize;
use usage::{Finding, FindingCode, ReadOptions, Severity};
use x12::{Event, Excerpt, Fault, Place, ReadError, Set, SyntaxError};

/// Its fields are those of `validate --format json`.
#[derive(Serialize)]
pub struct Diagnostic {
    #[serde(flatten)]
    pub place: Place,
    pub code: FindingCode,
    pub severity: Severity,
    pub set: Option<String>,
    pub segment: Option<u32>,
    pub element: Option<usize>,
    pub message: String,
    pub rule: Option<String>,
    #[serde(skip)]
    pub excerpt: Option<Excerpt>,
}

impl Diagnostic {
    fn error(message: &str, place: Place) -> Self {
        let (code, severity, message) = (FindingCode::Syntax, Severity::Error, message.to_owned());
        Self { place, code, severity, set: None, segment: None, element: None, message, rule: None, excerpt: None }
    }

    fn of_syntax(error: &SyntaxError) -> Self {
        let (element, code) = error.code();
        let (severity, effect) = match error.rejects {
            true => (Severity::Error, "the set is rejected"),
            false => (Severity::Warning, "the meaning is certain, so the 997 only notes it"),
        };
        let rule = Some(format!("X12: {effect} ({element} {code})"));
        let (segment, element) = (Some(error.position), error.element());
        Self { severity, segment, element, rule, ..Self::error(&error.message, error.place) }
    }

    fn of_usage(finding: &Finding) -> Self {
        Self {
            code: finding.code,
            severity: finding.severity,
            segment: Some(finding.segment),
            element: finding.element.map(usize::from),
            rule: finding.rule.as_deref().map(str::to_owned),
            ..Self::error(&finding.message, Place::default())
        }
    }

    fn of_fault<Code>(fault: &Fault<Code>, effect: &str) -> Self {
        let (rule, excerpt) = (Some(format!("X12: {effect}")), fault.excerpt.clone());
        Self { rule, excerpt, ..Self::error(&fault.message, fault.place) }
    }

    /// In the order of the segments.
    pub fn of_set(set: &Set, reading: &ReadOptions) -> Vec<Self> {
        let of_usage = reading.read(set).map(|record| (record.findings, record.findings_omitted));
        let found = of_usage.or_else(|| usage::read_inquiry(set).map(|it| (it.findings, it.findings_omitted)));
        let (findings, omitted) = found.unwrap_or_default();
        let syntax = set.syntax();
        // A record repeats the syntax errors, without the codes that the 997 gives them.
        let findings = findings.iter().filter(|f| f.code != FindingCode::Syntax);
        let mut all: Vec<_> = syntax.errors.iter().map(Self::of_syntax).chain(findings.map(Self::of_usage)).collect();
        all.sort_by_key(|diagnostic| diagnostic.segment);

        let mut locator = set.locator();
        for diagnostic in &mut all {
            let source = locator.segment(diagnostic.segment.unwrap_or(1));
            diagnostic.place = source.place(diagnostic.element);
            diagnostic.excerpt = Some(source.excerpt(diagnostic.element));
        }
        let omitted = omitted.map_or(syntax.omitted, u64::from);
        if omitted > 0 {
            let message =
                format!("{omitted} more findings in this set are past the limit of {}", set.limits().findings);
            all.push(Self { severity: Severity::Warning, ..Self::error(&message, set.place()) });
        }
        all.iter_mut().for_each(|diagnostic| diagnostic.set = Some(set.control().to_owned()));
        all
    }
}

/// Finds what is wrong outside a file's sets.
#[derive(Default)]
pub struct EnvelopeCheck {
    /// A limit that ends the reading is also the fault of the interchange that it cut.
    last_fault: Option<String>,
}

impl EnvelopeCheck {
    pub fn of_event<T>(&mut self, event: &Event<T>) -> Option<Diagnostic> {
        Some(match event {
            Event::GroupEnd(Some(fault)) => {
                Diagnostic::of_fault(fault, &format!("the whole group is rejected (AK905 {})", fault.code as u8))
            }
            Event::InterchangeEnd(outcome) => {
                let fault = outcome.fault.as_ref()?;
                self.last_fault = Some(fault.message.clone());
                let effect = format!("the whole interchange is rejected (TA105 {:03})", fault.code as u8);
                Diagnostic::of_fault(fault, &effect)
            }
            Event::Stray(stray) => Diagnostic::of_fault(stray, "everything up to the next ISA is skipped"),
            Event::Set(..) | Event::InterchangeStart(_) | Event::GroupStart(_) | Event::GroupEnd(None) => return None,
        })
    }

    /// Why the rest of the file was not read, unless that has been said.
    pub fn of_refusal(self, refusal: Option<ReadError>) -> Option<Diagnostic> {
        let message = refusal?.to_string();
        (self.last_fault.as_ref() != Some(&message)).then(|| Diagnostic::error(&message, Place::default()))
    }
}
