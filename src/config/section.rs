//! Reads one table of a config file. A wrong value gives `None` and records a problem with its line, so that one run
//! finds them all.
//!
//! When a section is dropped, each key that nobody asked for is reported as unknown. So ask for every key before the
//! first `?`.

use std::cell::RefCell;
use std::fmt::Display;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use clap::ValueEnum;
use common::Choice;
use config::{Map, Value, ValueKind};
use url::Url;

use super::source::{ConfigFile, Shape, decode};
use super::value::{Secret, Setting, is_override};

pub struct Section<'a> {
    source: &'a ConfigFile,
    /// Such as `.as2` or `.deliver.0`; empty at the top.
    path: String,
    values: &'a Map<String, Value>,
    asked: RefCell<Vec<String>>,
}

impl ConfigFile {
    pub(super) fn root(&self) -> Option<Section<'_>> {
        self.values().map(|values| Section::new(self, String::new(), values))
    }
}

impl<'a> Section<'a> {
    fn new(source: &'a ConfigFile, path: String, values: &'a Map<String, Value>) -> Self {
        Self { source, path, values, asked: RefCell::default() }
    }

    fn value(&self, key: &str) -> Option<&'a Value> {
        self.ask(key, Shape::Value)
    }

    fn ask(&self, key: &str, shape: Shape) -> Option<&'a Value> {
        self.source.note_asked(self.full_name(key), shape);
        self.asked.borrow_mut().push(key.to_owned());
        self.values.get(key)
    }

    /// Without the positions in lists of tables.
    fn full_name(&self, key: &str) -> String {
        let tables = self.path.split('.').skip(1).filter(|word| word.parse::<usize>().is_err());
        tables.chain([key]).collect::<Vec<_>>().join(".")
    }

    pub fn has(&self, key: &str) -> bool {
        self.value(key).is_some()
    }

    /// Reports each of these keys that is absent.
    pub fn needs(&self, keys: &[&str]) {
        keys.iter().filter(|key| !self.has(key)).for_each(|key| self.problem(key, "is missing"));
    }

    /// Reports no key as unknown, for a reader that wants only a part of the file.
    pub(super) fn allow_other_keys(&self) {
        self.asked.borrow_mut().extend(self.values.keys().cloned());
    }

    pub fn get<T: Setting>(&self, key: &str) -> Option<T> {
        let value = self.value(key)?;
        self.source.meaning.borrow_mut().note(format!("{}.{key}", self.path), T::meaning(value));
        self.checked(key, T::read(value))
    }

    /// Nodes may differ in a path or a secret, so only its presence is compared.
    fn hide_value(&self, key: &str) {
        if self.values.contains_key(key) {
            self.source.meaning.borrow_mut().hide(format!("{}.{key}", self.path));
        }
    }

    pub fn require<T: Setting>(&self, key: &str) -> Option<T> {
        self.needs(&[key]);
        self.get(key)
    }

    /// A limit at which zero would let nothing through.
    pub fn at_least_one<T: Setting + PartialEq + From<u8>>(&self, key: &str) -> Option<T> {
        let count: T = self.get(key)?;
        self.checked(key, if count == T::from(0) { Err("must be 1 or more") } else { Ok(count) })
    }

    /// Like `choice`, for a type whose names are those of the command line.
    pub fn one_of<T: ValueEnum + 'static>(&self, key: &str) -> Option<T> {
        self.parsed(key, |name| {
            let names = || Vec::from_iter(formats::names_of::<T>()).join(", ");
            T::from_str(name, true).map_err(|_| format!("must be one of {}, not {name:?}", names()))
        })
    }

    pub fn choice<T: Choice>(&self, key: &str) -> Option<T> {
        self.parsed(key, T::named)
    }

    /// Text that `parse` turns into a value. Its error completes a sentence that starts with the key's name.
    pub fn parsed<T, E: Display>(&self, key: &str, parse: impl FnOnce(&str) -> Result<T, E>) -> Option<T> {
        self.checked(key, parse(&self.get::<String>(key)?))
    }

    pub fn path(&self, key: &str) -> Option<PathBuf> {
        let path: String = self.get(key)?;
        self.hide_value(key);
        // An override is typed in a shell or a unit, where a path starts at the working folder.
        Some(if self.is_override(key) { PathBuf::from(path) } else { self.source.resolve(&path) })
    }

    /// The folder in which this file's relative paths start.
    pub fn home(&self) -> PathBuf {
        self.source.resolve(".")
    }

    /// A path that is a folder, or does not exist yet. Any other is reported, and still given for further checks.
    pub fn folder(&self, key: &str) -> Option<PathBuf> {
        let path = self.path(key)?;
        if path.exists() && !path.is_dir() {
            self.problem(key, format!("names {}, which is not a folder", path.display()));
        }
        Some(path)
    }

    /// The file that the key names, as `parse` reads it.
    pub fn file<T, E: Display>(&self, key: &str, parse: impl FnOnce(&[u8]) -> Result<T, E>) -> Option<T> {
        self.read_file(key, &self.path(key)?, parse)
    }

    /// The files that the key lists, as `parse` reads each.
    pub fn files<T, E: Display>(&self, key: &str, parse: impl Fn(&[u8]) -> Result<T, E>) -> Vec<T> {
        let paths: Vec<String> = self.get(key).unwrap_or_default();
        self.hide_value(key);
        paths.iter().filter_map(|path| self.read_file(key, &self.source.resolve(path), &parse)).collect()
    }

    fn read_file<T, E: Display>(&self, key: &str, path: &Path, parse: impl FnOnce(&[u8]) -> Result<T, E>) -> Option<T> {
        let read = fs::read(path).map_err(|error| format!("cannot be read: {error}"));
        // Secrets are named `KEY_file`, and private keys `..._key`. A certificate's file may hold its key too.
        let holds_key = read.as_ref().is_ok_and(|bytes| memchr::memmem::find(bytes, b"PRIVATE KEY").is_some());
        if key.ends_with("_file") || key.ends_with("_key") || holds_key {
            self.warn_if_public(key, path);
        } else if let Some(bytes) = read.as_ref().ok().filter(|_| !key.starts_with("tls_")) {
            // A certificate means what it holds. The digest stands in for a position, so that a list has no order.
            let digest = crc32fast::hash(bytes);
            self.source.meaning.borrow_mut().note(format!("{}.{key}.{digest}", self.path), digest.to_string());
        }
        let parsed = read.and_then(|bytes| parse(&bytes).map_err(|error| format!("cannot be used: {error:#}")));
        self.checked(key, parsed.map_err(|cause| format!("names {}, which {cause}", path.display())))
    }

    fn warn_if_public(&self, key: &str, file: &Path) {
        if file.metadata().is_ok_and(|it| it.is_file() && it.mode() & 0o004 != 0) {
            self.warn(key, format!("is a secret that every user can read; run chmod o-r {}", file.display()));
        }
    }

    /// A secret, given in place as `KEY` or in the file that `KEY_file` names.
    pub fn secret(&self, key: &str) -> Option<Secret> {
        let file_key = format!("{key}_file");
        let in_file = self.file(&file_key, |bytes| match decode(bytes).trim_end_matches(['\r', '\n']) {
            "" => Err("it is empty"),
            text => Ok(text.to_owned()),
        });
        let in_place: Option<String> = self.get(key);
        self.hide_value(key);
        if in_place.is_some() && in_file.is_some() && !self.is_override(key) && !self.is_override(&file_key) {
            self.problem(key, format!("is also given as `{file_key}`; keep one"));
        }
        // A database's URL is a secret only with a password in it.
        let has_password =
            |text: &str| text.contains("password=") || Url::parse(text).is_ok_and(|it| it.password().is_some());
        if !self.is_override(key)
            && in_place.as_ref().is_some_and(|text| !matches!(key, "url" | "database") || has_password(text))
        {
            self.warn_if_public(key, &self.source.file);
        }
        if self.is_override(key) { in_place } else { in_file.or(in_place) }.map(Secret)
    }

    pub fn section(&self, key: &str) -> Option<Section<'a>> {
        match &self.ask(key, Shape::Table)?.kind {
            ValueKind::Table(values) => Some(Section::new(self.source, format!("{}.{key}", self.path), values)),
            _ => self.checked(key, Err(format!("must be a table: [{key}]"))),
        }
    }

    /// The `[[key]]` tables.
    pub fn sections(&self, key: &str) -> Vec<Section<'a>> {
        let table = |(index, item): (usize, &'a Value)| match &item.kind {
            ValueKind::Table(values) => Some(Section::new(self.source, format!("{}.{key}.{index}", self.path), values)),
            _ => None,
        };
        let tables = match self.ask(key, Shape::Tables).map(|value| &value.kind) {
            None => Some(Vec::new()),
            Some(ValueKind::Array(items)) => items.iter().enumerate().map(table).collect(),
            Some(_) => None,
        };
        self.checked(key, tables.ok_or(format!("must be a list of tables: [[{key}]]"))).unwrap_or_default()
    }

    /// `message` completes a sentence that starts with the key's name.
    pub fn problem(&self, key: &str, message: impl Display) {
        self.report(key, false, message);
    }

    pub fn warn(&self, key: &str, message: impl Display) {
        self.report(key, true, message);
    }

    fn checked<T, E: Display>(&self, key: &str, result: Result<T, E>) -> Option<T> {
        result.map_err(|error| self.problem(key, error)).ok()
    }

    fn is_override(&self, key: &str) -> bool {
        self.values.get(key).is_some_and(is_override)
    }

    fn report(&self, key: &str, warning: bool, message: impl Display) {
        let path = format!("{}.{key}", self.path);
        let name = match self.is_override(key) {
            true => format!("METERPOST__{}", self.full_name(key).replace('.', "__").to_uppercase()),
            false => self.full_name(key),
        };
        self.source.report(&path, warning, format!("`{name}` {message}"));
    }
}

impl Drop for Section<'_> {
    fn drop(&mut self) {
        let asked = self.asked.borrow();
        let mut unknown: Vec<&String> = self.values.keys().filter(|key| !asked.contains(key)).collect();
        unknown.sort();
        for key in unknown {
            let typed = key.to_lowercase();
            // A one-letter typo first; otherwise whatever looks most alike.
            let likeness = |known: &&String| {
                (strsim::damerau_levenshtein(&typed, known) <= 1, (strsim::jaro_winkler(&typed, known) * 1000.0) as u32)
            };
            let name = self.full_name(key);
            let table = name.strip_suffix(key.as_str()).unwrap_or_default().trim_end_matches('.');
            let nearest = asked.iter().max_by_key(likeness);
            // Finding every table's keys takes a while, so a plain typo does without.
            let is_typo = nearest.is_some_and(|known| likeness(&known).0);
            let home = self.source.find_home.filter(|_| !is_typo).and_then(|find| find(table, &typed));
            let message = match (home, nearest) {
                (Some(home), _) => format!("is not a setting here; {home}"),
                (None, Some(nearest)) => format!("is not a setting; did you mean `{nearest}`?"),
                (None, None) => "is not a setting".to_owned(),
            };
            self.problem(key, message);
        }
    }
}
