//! One config file: its values with the environment's overrides, and the line that each key is on.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Component, Path, PathBuf};

use config::{Config, Environment, File, FileFormat, Map, Source as _, Value};
use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use toml::de::{DeTable, DeValue};

use super::meaning::Meaning;
use super::shown::{self, ShownKey};
use super::{Problem, invisible};

/// What a reader expects under a key.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Value,
    Table,
    Tables,
}

/// Asking whether a table is there does not make it a value.
pub(super) fn note(asked: &mut BTreeMap<String, Shape>, name: String, shape: Shape) {
    let known = asked.entry(name).or_insert(shape);
    if shape != Shape::Value {
        *known = shape;
    }
}

/// Given a table's name and a key that it does not have, says where such a key belongs.
pub(super) type FindHome = fn(&str, &str) -> Option<String>;

#[derive(Default)]
pub(super) struct ConfigFile {
    pub find_home: Option<FindHome>,
    pub file: PathBuf,
    values: Option<Map<String, Value>>,
    lines: HashMap<String, usize>,
    problems: RefCell<Vec<Problem>>,
    /// By full name, such as `deliver.queue`.
    asked: RefCell<BTreeMap<String, Shape>>,
    pub meaning: RefCell<Meaning>,
}

impl ConfigFile {
    /// Never fails: a file that cannot be read has no root section, and a problem that says why.
    pub fn load(file: &Path, overrides: Option<Environment>) -> Self {
        let mut source = Self { file: file.to_owned(), ..Self::default() };
        match fs::read(file) {
            Ok(bytes) => source.parse(&decode(&bytes), overrides),
            Err(error) => source.add(None, false, format!("cannot be read: {error}")),
        }
        source
    }

    pub fn with_homes(self, find_home: FindHome) -> Self {
        Self { find_home: Some(find_home), ..self }
    }

    pub fn of_text(text: &str) -> Self {
        let mut source = Self::default();
        source.parse(text, None);
        source
    }

    fn parse(&mut self, text: &str, overrides: Option<Environment>) {
        let line_at = |offset: usize| 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        let (table, errors) = DeTable::parse_recoverable(text);
        let mut seen = Vec::new();
        for error in &errors {
            // Only the message: the line itself may hold a secret.
            let line = error.span().map(|span| line_at(span.start));
            if !seen.contains(&line) {
                seen.push(line);
                // Ids and control numbers are copied from X12, which pads them.
                let padded = "; put an id in quotes, and write a number without its leading zeros";
                let advice = if error.message().contains("leading zero") { padded } else { "" };
                self.add(line, false, format!("not valid TOML: {}{advice}", error.message()));
            }
        }
        // Where the file can be read all the same, it still works.
        invisible::find(text).for_each(|(line, message)| self.add(Some(line), !seen.contains(&Some(line)), message));
        if !errors.is_empty() {
            return;
        }
        find_lines(table.get_ref(), "", &line_at, &mut self.lines);
        let mut builder = Config::builder().add_source(File::from_str(text, FileFormat::Toml));
        if let Some(overrides) = overrides {
            builder = builder.add_source(overrides);
        }
        match builder.build().and_then(|config| config.collect()) {
            Ok(values) => self.values = Some(values),
            Err(error) => self.add(None, false, error.to_string()),
        }
    }

    /// `None` if the file could not be read or parsed.
    pub fn values(&self) -> Option<&Map<String, Value>> {
        self.values.as_ref()
    }

    /// Every key in the file's order, without secrets.
    pub fn shown(&self) -> Vec<ShownKey> {
        let mut keys = self.values().map(|values| shown::keys(values, "", "")).unwrap_or_default();
        keys.sort_by_key(|(path, _)| self.lines.get(path).copied());
        keys.into_iter().map(|(_, key)| key).collect()
    }

    /// Reports at the key's line, or at that of the nearest table around it.
    pub fn report(&self, mut path: &str, warning: bool, message: String) {
        while !self.lines.contains_key(path)
            && let Some((outer, _)) = path.rsplit_once('.')
        {
            path = outer;
        }
        self.add(Some(self.lines.get(path).copied().unwrap_or(1)), warning, message);
    }

    fn add(&self, line: Option<usize>, warning: bool, message: String) {
        self.problems.borrow_mut().push(Problem { file: self.file.clone(), line, warning, message });
    }

    /// Relative paths are resolved from this file's folder.
    pub fn resolve(&self, path: &str) -> PathBuf {
        let folder = self.file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut resolved = folder.canonicalize().unwrap_or_else(|_| folder.to_owned());
        let mut parts = Path::new(path).components().peekable();
        // The folder has no links left in it, so leading steps up can be taken here, which keeps messages readable.
        while let Some(step) = parts.next_if(|part| matches!(part, Component::ParentDir | Component::CurDir)) {
            if step == Component::ParentDir {
                resolved.pop();
            }
        }
        resolved.extend(parts);
        resolved
    }

    pub fn note_asked(&self, name: String, shape: Shape) {
        note(&mut self.asked.borrow_mut(), name, shape);
    }

    pub fn into_asked(self) -> BTreeMap<String, Shape> {
        self.asked.into_inner()
    }

    pub fn into_problems(self) -> Vec<Problem> {
        let mut problems = self.problems.into_inner();
        problems.sort_by_key(|problem| problem.line);
        problems
    }
}

/// Windows editors save with a byte-order mark, in UTF-16 or in their code page.
pub(super) fn decode(bytes: &[u8]) -> String {
    let unmarked: &Encoding = if str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
    unmarked.decode(bytes).0.into_owned()
}

fn find_lines(table: &DeTable<'_>, path: &str, line_at: &dyn Fn(usize) -> usize, lines: &mut HashMap<String, usize>) {
    for (key, value) in table {
        let path = format!("{path}.{}", key.get_ref());
        lines.insert(path.clone(), line_at(key.span().start));
        match value.get_ref() {
            DeValue::Table(inner) => find_lines(inner, &path, line_at, lines),
            DeValue::Array(items) => {
                for (index, item) in items.iter().enumerate() {
                    let path = format!("{path}.{index}");
                    if let DeValue::Table(inner) = item.get_ref() {
                        find_lines(inner, &path, line_at, lines);
                    }
                    lines.insert(path, line_at(item.span().start));
                }
            }
            _ => {}
        }
    }
}
