//! Every key that a config file can have, found by watching what the readers ask for. No second list can fall behind.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use super::source::{ConfigFile, Shape, note};
use super::{Partner, Section, Settings};

/// Each key and table by its full name.
type Known = BTreeMap<String, Shape>;

static SETTINGS: LazyLock<Known> = LazyLock::new(|| asked_by(|root| drop(Settings::read_with_partners_dir(root))));
static PROFILE: LazyLock<Known> =
    LazyLock::new(|| asked_by(|root| drop("any".parse().map(|id| Partner::read(id, root)))));

/// The keys of `meterpost.toml`, such as `admin.listen`.
pub fn of_settings() -> Vec<String> {
    values(&SETTINGS)
}

pub fn of_a_profile() -> Vec<String> {
    values(&PROFILE)
}

fn values(known: &Known) -> Vec<String> {
    known.iter().filter(|(_, shape)| **shape == Shape::Value).map(|(key, _)| key.clone()).collect()
}

pub(super) fn home_from_settings(table: &str, key: &str) -> Option<String> {
    home(&SETTINGS, Some(table), key).or_else(|| Some(home(&PROFILE, None, key)? + " in a partner's profile"))
}

pub(super) fn home_from_a_profile(table: &str, key: &str) -> Option<String> {
    home(&PROFILE, Some(table), key).or_else(|| Some(home(&SETTINGS, None, key)? + " in meterpost.toml"))
}

/// The tables of one file that have this key or table, other than the one in which it was found.
fn home(known: &Known, found_in: Option<&str>, key: &str) -> Option<String> {
    let header = |table: &str| match known.get(table) {
        Some(Shape::Tables) => format!("[[{table}]]"),
        _ => format!("[{table}]"),
    };
    let place = |(name, shape): (&String, &Shape)| {
        let (table, last) = name.rsplit_once('.').unwrap_or(("", name));
        (last == key && Some(table) != found_in).then(|| match shape {
            Shape::Value if table.is_empty() => "at the top, before the first table,".to_owned(),
            Shape::Value => format!("under {}", header(table)),
            _ => format!("in a table of its own, {},", header(name)),
        })
    };
    let places = Vec::from_iter(known.iter().filter_map(place).collect::<BTreeSet<_>>()).join(" or ");
    let places = if found_in.is_some() { places.trim_end_matches(',') } else { &places };
    (!places.is_empty()).then(|| format!("`{key}` belongs {places}"))
}

/// Reads files made of all that was asked for so far, until nothing new turns up. Some keys are asked for only beside
/// another key, and some only when another table is absent, so each table is also left out in turn.
fn asked_by(read: impl Fn(&Section)) -> Known {
    let mut known = Known::new();
    loop {
        let mut more = known.clone();
        let tables = known.iter().filter(|(_, shape)| **shape != Shape::Value).map(|(name, _)| Some(name.as_str()));
        for left_out in tables.chain([None]) {
            let source = ConfigFile::of_text(&blank_file(&known, left_out));
            source.root().into_iter().for_each(|root| read(&root));
            for (name, shape) in source.into_asked() {
                note(&mut more, name, shape);
            }
        }
        if more == known {
            return known;
        }
        known = more;
    }
}

fn blank_file(known: &Known, left_out: Option<&str>) -> String {
    let line = |(name, shape): (&String, &Shape)| match (shape, name.rsplit_once('.').unwrap_or(("", name))) {
        (Shape::Value, (table, key)) => (table.to_owned(), true, format!("{key} = ''\n")),
        (Shape::Table, _) => (name.clone(), false, format!("[{name}]\n")),
        (Shape::Tables, _) => (name.clone(), false, format!("[[{name}]]\n")),
    };
    let mut lines: Vec<_> = known.iter().map(line).collect();
    lines.retain(|(table, ..)| left_out.is_none_or(|left_out| !table.starts_with(left_out)));
    lines.sort();
    lines.into_iter().map(|(.., text)| text).collect()
}
