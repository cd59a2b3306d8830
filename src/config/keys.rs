//! Every key that a config file can have, found by watching what the readers ask for. No second list can fall behind.

use std::collections::BTreeMap;

use super::source::{ConfigFile, Shape, note};
use super::{Partner, Section, site};

/// The keys of `meterpost.toml`, such as `admin.listen`.
pub fn of_settings() -> Vec<String> {
    asked_by(|root| drop(site::read_settings(root)))
}

pub fn of_a_profile() -> Vec<String> {
    asked_by(|root| drop("any".parse().map(|id| Partner::read(id, root))))
}

/// Reads files made of all that was asked for so far, until nothing new turns up. Some keys are asked for only beside
/// another key, and some only when another table is absent, so each table is also left out in turn.
fn asked_by(read: impl Fn(&Section)) -> Vec<String> {
    let mut known: BTreeMap<String, Shape> = BTreeMap::new();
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
            return known.into_iter().filter(|(_, shape)| *shape == Shape::Value).map(|(key, _)| key).collect();
        }
        known = more;
    }
}

fn blank_file(known: &BTreeMap<String, Shape>, left_out: Option<&str>) -> String {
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
