//! `[log]`: how much the daemon writes to standard error, and in what form.

use common::Choice;

use super::Section;

#[derive(Clone, Copy, Default)]
pub struct Log {
    pub level: Level,
    pub format: Format,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

impl Choice for Level {
    const NAMES: &'static [(&'static str, Self)] =
        &[("error", Self::Error), ("warn", Self::Warn), ("info", Self::Info), ("debug", Self::Debug)];
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Text,
    Json,
}

impl Choice for Format {
    const NAMES: &'static [(&'static str, Self)] = &[("text", Self::Text), ("json", Self::Json)];
}

impl Log {
    pub(super) fn read(section: &Section) -> Self {
        Self {
            level: section.choice("level").unwrap_or_default(),
            format: section.choice("format").unwrap_or_default(),
        }
    }
}
