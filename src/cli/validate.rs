//! `meterpost validate`: every finding of a file, each on its segment as a compiler would show it.
//!
//! Findings go to standard output and the totals to standard error. Only what the gateway would reject is an error.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::AddAssign;
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::Serialize;
use usage::{Finding, FindingCode, ReadOptions, Severity};
use x12::{Event, Excerpt, Fault, Place, Set, SyntaxError};

use super::Exit;
use super::input::Input;
use super::parse::ReadArgs;

#[derive(clap::Args)]
pub(super) struct Args {
    /// X12 files, in any common encoding, compressed or not; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The output format
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    #[command(flatten)]
    reading: ReadArgs,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// Each finding under its segment
    Text,
    /// JSON Lines, one finding each
    Json,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let color = io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let renderer = if color { Renderer::styled() } else { Renderer::plain() };
    let reading = args.reading.options()?;
    let mut out = BufWriter::new(io::stdout().lock());
    let mut exit = Exit::Done;
    for path in &args.files {
        if validate(path, args.format, &renderer, &reading, &mut out)?.errors > 0 {
            exit = Exit::Rejected;
        }
    }
    Ok(exit)
}

fn validate(
    path: &Path,
    format: Format,
    renderer: &Renderer,
    reading: &ReadOptions,
    out: &mut impl Write,
) -> anyhow::Result<Tally> {
    let mut input = Input::open(path, true)?;
    let file = input.name.clone();
    let new_page = || Page { file: &file, format, renderer, text: String::new(), tally: Tally::default() };
    let (mut total, mut last_fault) = (Tally::default(), None);
    let mut print = |page: Page| {
        total += page.tally;
        out.write_all(page.text.as_bytes())
    };
    let refusal = input.read(
        |set| new_page().with_set(set, reading),
        |event| {
            Ok(print(match event {
                Event::Set(_, page) => page,
                Event::GroupEnd(Some(fault)) => {
                    new_page().with_fault(&fault, format!("the whole group is rejected (AK905 {})", fault.code as u8))
                }
                Event::InterchangeEnd(outcome) => {
                    let Some(fault) = outcome.fault else { return Ok(()) };
                    last_fault = Some(fault.message.clone());
                    new_page().with_fault(
                        &fault,
                        format!("the whole interchange is rejected (TA105 {:03})", fault.code as u8),
                    )
                }
                Event::Stray(stray) => {
                    new_page().with_fault(&stray, "everything up to the next ISA is skipped".to_owned())
                }
                Event::InterchangeStart(_) | Event::GroupStart(_) | Event::GroupEnd(None) => return Ok(()),
            })?)
        },
    )?;
    if let Some(message) = refusal.map(|error| error.to_string()).filter(|message| last_fault.as_ref() != Some(message))
    {
        let mut page = new_page();
        page.add(Diagnostic::error(&message, Place::default()));
        print(page)?;
    }
    out.flush()?;

    let counted = |count: u64, noun: &str| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let Tally { sets, errors, warnings } = total;
    let counts = [counted(sets, "set"), counted(errors, "error"), counted(warnings, "warning")].join(", ");
    writeln!(io::stderr(), "{file}: {counts}")?;
    Ok(total)
}

#[derive(Clone, Copy, Default)]
struct Tally {
    sets: u64,
    errors: u64,
    warnings: u64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.sets += other.sets;
        self.errors += other.errors;
        self.warnings += other.warnings;
    }
}

/// A finding with its place. Its fields are those of `--format json`.
#[derive(Serialize)]
struct Diagnostic<'a> {
    #[serde(flatten)]
    place: Place,
    code: FindingCode,
    severity: Severity,
    set: Option<&'a str>,
    segment: Option<u32>,
    element: Option<usize>,
    message: &'a str,
    rule: Option<String>,
    #[serde(skip)]
    excerpt: Option<Excerpt>,
}

impl<'a> Diagnostic<'a> {
    fn error(message: &'a str, place: Place) -> Self {
        let (code, severity) = (FindingCode::Syntax, Severity::Error);
        Self { place, code, severity, set: None, segment: None, element: None, message, rule: None, excerpt: None }
    }

    fn of_syntax(error: &'a SyntaxError) -> Self {
        let (element, code) = error.code();
        let (severity, effect) = match error.rejects {
            true => (Severity::Error, "the set is rejected"),
            false => (Severity::Warning, "the meaning is certain, so the 997 only notes it"),
        };
        let rule = Some(format!("X12: {effect} ({element} {code})"));
        let (segment, element) = (Some(error.position), error.element());
        Self { severity, segment, element, rule, ..Self::error(&error.message, error.place) }
    }

    fn of_usage(finding: &'a Finding) -> Self {
        Self {
            code: finding.code,
            severity: finding.severity,
            segment: Some(finding.segment),
            element: finding.element.map(usize::from),
            rule: finding.rule.as_deref().map(str::to_owned),
            ..Self::error(&finding.message, Place::default())
        }
    }
}

/// Diagnostics as they will be printed. A set's page is made on the core that reads the set.
struct Page<'a> {
    file: &'a str,
    format: Format,
    renderer: &'a Renderer,
    text: String,
    tally: Tally,
}

impl Page<'_> {
    fn with_set(mut self, set: &Set, reading: &ReadOptions) -> Self {
        self.tally.sets += 1;
        let of_usage = reading.read(set).map(|record| (record.findings, record.findings_omitted));
        let found = of_usage.or_else(|| usage::read_inquiry(set).map(|it| (it.findings, it.findings_omitted)));
        let (findings, omitted) = found.unwrap_or_default();
        let syntax = set.syntax();
        // A record repeats the syntax errors, without the codes that the 997 gives them.
        let findings = findings.iter().filter(|f| f.code != FindingCode::Syntax);
        let mut diagnostics: Vec<_> =
            syntax.errors.iter().map(Diagnostic::of_syntax).chain(findings.map(Diagnostic::of_usage)).collect();
        diagnostics.sort_by_key(|diagnostic| diagnostic.segment);

        let mut locator = set.locator();
        for diagnostic in diagnostics {
            let source = locator.segment(diagnostic.segment.unwrap_or(1));
            let (place, excerpt) = (source.place(diagnostic.element), Some(source.excerpt(diagnostic.element)));
            self.add(Diagnostic { set: Some(set.control()), place, excerpt, ..diagnostic });
        }
        let omitted = omitted.map_or(syntax.omitted, u64::from);
        if omitted > 0 {
            let message =
                format!("{omitted} more findings in this set are past the limit of {}", set.limits().findings);
            let more = Diagnostic::error(&message, set.place());
            self.add(Diagnostic { severity: Severity::Warning, set: Some(set.control()), ..more });
        }
        self
    }

    fn with_fault<Code>(mut self, fault: &Fault<Code>, effect: String) -> Self {
        let (rule, excerpt) = (Some(format!("X12: {effect}")), fault.excerpt.clone());
        self.add(Diagnostic { rule, excerpt, ..Diagnostic::error(&fault.message, fault.place) });
        self
    }

    fn add(&mut self, diagnostic: Diagnostic) {
        match diagnostic.severity {
            Severity::Error => self.tally.errors += 1,
            Severity::Warning => self.tally.warnings += 1,
        }
        self.text += &match self.format {
            Format::Text => self.as_text(&diagnostic),
            Format::Json => self.as_json(&diagnostic),
        };
        self.text.push('\n');
    }

    fn as_json(&self, diagnostic: &Diagnostic) -> String {
        #[derive(Serialize)]
        struct Line<'a> {
            file: &'a str,
            #[serde(flatten)]
            diagnostic: &'a Diagnostic<'a>,
        }
        serde_json::to_string(&Line { file: self.file, diagnostic }).expect("strings and numbers always serialize")
    }

    fn as_text(&self, diagnostic: &Diagnostic) -> String {
        let Diagnostic { place, code, severity, set, segment, message, rule, excerpt, .. } = diagnostic;
        let level = if *severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let title = Group::with_title(level.primary_title(*message).id(code.to_string()));
        let note = rule.as_deref().map(|rule| Level::NOTE.message(rule));
        let line = place.line as usize;
        let Some(Excerpt { text, underline }) = excerpt else {
            let origin = Origin::path(self.file).line(line).char_column(place.column as usize);
            return self.renderer.render(&[title.element(origin).elements(note)]) + "\n";
        };
        let label = set.zip(*segment).map(|(set, segment)| format!("segment {segment} of set {}", set.escape_debug()));
        let annotation = AnnotationKind::Primary.span(underline.clone()).label(label);
        let snippet = Snippet::source(text).path(self.file).line_start(line).annotation(annotation);
        // The renderer counts columns from the segment's start, but a line may hold many segments.
        let counted = format!(":{line}:{}\n", text[..underline.start].chars().count() + 1);
        let rendered = self.renderer.render(&[title.element(snippet).elements(note)]);
        rendered.replacen(&counted, &format!(":{place}\n"), 1) + "\n"
    }
}
