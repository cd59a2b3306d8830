//! Every key that a config file can have, found by watching what the readers ask for. No second list can fall behind.

use std::collections::BTreeMap;

use super::source::Source;
use super::{Partner, Section, site};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Value,
    Table,
    Tables,
}

/// The keys of `meterpost.toml`, such as `admin.listen`.
pub fn of_settings() -> Vec<String> {
    asked_by(|root| drop(site::read_settings(root)))
}

pub fn of_a_profile() -> Vec<String> {
    asked_by(|root| drop("any".parse().map(|id| Partner::read(id, root))))
}

/// Reads a file of empty tables, and adds each table that is asked for, until no new one turns up.
fn asked_by(read: impl Fn(&Section)) -> Vec<String> {
    let mut known: BTreeMap<String, Shape> = BTreeMap::new();
    loop {
        let header = |(key, shape): (&String, &Shape)| match shape {
            Shape::Value => String::new(),
            Shape::Table => format!("[{key}]\n"),
            Shape::Tables => format!("[[{key}]]\n"),
        };
        let source = Source::of_text(&known.iter().map(header).collect::<String>());
        source.root().into_iter().for_each(|root| read(&root));
        let mut more = known.clone();
        more.extend(source.into_asked());
        if more == known {
            return known.into_iter().filter(|(_, shape)| *shape == Shape::Value).map(|(key, _)| key).collect();
        }
        known = more;
    }
}
