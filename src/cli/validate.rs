//! `meterpost validate`: every finding of a file, each on its segment as a compiler would show it.
//!
//! Findings go to standard output and the totals to standard error. Only what the gateway would reject is an error.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::ops::AddAssign;
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::Serialize;
use usage::{ReadOptions, Severity};
use x12::{Event, Excerpt, Set};

use super::Exit;
use super::input::Input;
use super::parse::ReadArgs;
use super::print::count;
use crate::gateway::{Diagnostic, EnvelopeCheck};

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
    let (mut total, mut envelopes) = (Tally::default(), EnvelopeCheck::default());
    let mut print = |page: Page| {
        total += page.tally;
        out.write_all(page.text.as_bytes())
    };
    let refusal = input.read(
        |set| new_page().with_set(set, reading),
        |event| {
            Ok(print(match event {
                Event::Set(_, page) => page,
                other => new_page().with(envelopes.of_event(&other)),
            })?)
        },
    )?;
    print(new_page().with(envelopes.of_refusal(refusal)))?;
    out.flush()?;

    let Tally { sets, errors, warnings } = total;
    let counts = [count(sets, "set"), count(errors, "error"), count(warnings, "warning")].join(", ");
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
        self.with(Diagnostic::of_set(set, reading))
    }

    fn with(mut self, diagnostics: impl IntoIterator<Item = Diagnostic>) -> Self {
        diagnostics.into_iter().for_each(|diagnostic| self.add(diagnostic));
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
            diagnostic: &'a Diagnostic,
        }
        serde_json::to_string(&Line { file: self.file, diagnostic }).expect("strings and numbers always serialize")
    }

    fn as_text(&self, diagnostic: &Diagnostic) -> String {
        let Diagnostic { place, code, severity, set, segment, message, rule, excerpt, .. } = diagnostic;
        let level = if *severity == Severity::Error { Level::ERROR } else { Level::WARNING };
        let title = Group::with_title(level.primary_title(message.as_str()).id(code.to_string()));
        let note = rule.as_deref().map(|rule| Level::NOTE.message(rule));
        let line = place.line as usize;
        let Some(Excerpt { text, underline }) = excerpt else {
            let origin = Origin::path(self.file).line(line).char_column(place.column as usize);
            return self.renderer.render(&[title.element(origin).elements(note)]) + "\n";
        };
        let label = set
            .as_deref()
            .zip(*segment)
            .map(|(set, segment)| format!("segment {segment} of set {}", set.escape_debug()));
        let annotation = AnnotationKind::Primary.span(underline.clone()).label(label);
        let snippet = Snippet::source(text).path(self.file).line_start(line).annotation(annotation);
        // The renderer counts columns from the segment's start, but a line may hold many segments.
        let counted = format!(":{line}:{}\n", text[..underline.start].chars().count() + 1);
        let rendered = self.renderer.render(&[title.element(snippet).elements(note)]);
        rendered.replacen(&counted, &format!(":{place}\n"), 1) + "\n"
    }
}
