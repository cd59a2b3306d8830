//! A target's `sets`: the types of transaction set that it chooses from its queues.

use std::collections::BTreeSet;

use store::{Queue, SetChoice};

use crate::config::Section;

pub(super) fn read(section: &Section, queues: &[Queue]) -> SetChoice {
    let sets = BTreeSet::from_iter(section.get::<Vec<String>>("sets")?);
    let is_type = |set: &String| set.len() == 3 && set.bytes().all(|byte| byte.is_ascii_digit());
    if sets.is_empty() || !sets.iter().all(is_type) {
        section.problem("sets", r#"must list one or more types of three digits, such as ["810", "824"]"#);
    } else if let Some(set) = sets.iter().find(|set| !queues.is_empty() && !queues.iter().any(|it| may_hold(*it, set)))
    {
        section.warn("sets", format!("lists {set}, which none of the target's queues ever holds"));
    }
    if section.has(store::PULL) {
        section.problem("sets", "cannot be used with `pull`, because a lease takes every type; leave both out");
    }
    Some(sets)
}

fn may_hold(queue: Queue, set: &str) -> bool {
    match queue {
        Queue::Hu | Queue::Hiu | Queue::Mu => set == "867",
        Queue::Requests => set == "814",
        Queue::Other => set != "867",
        Queue::Test | Queue::Rejected => true,
    }
}

/// Whether a document can be chosen by both.
pub(super) fn overlap(one: &SetChoice, other: &SetChoice) -> bool {
    one.as_ref().zip(other.as_ref()).is_none_or(|(one, other)| !one.is_disjoint(other))
}
