//! The pattern for the names under which a partner gets our files. A name holds nothing that a partner or a customer
//! wrote, and stays in its folder.

use std::str::FromStr;

use jiff::civil::DateTime;

use crate::{Id, MessageKind, PartnerId};

/// Leaves room in a file system's 255 bytes for an id, `.pgp` and a temporary ending.
const LONGEST_NAME: usize = 200;
const SYMBOLS: &str = "-_.+=@#$()";
/// Each placeholder, and the most bytes that it can stand for.
const PLACEHOLDERS: [(&str, usize); 9] = [
    ("{control}", 9),
    ("{id}", 14),
    ("{kind}", 3),
    ("{partner}", 64),
    ("{date}", 10),
    ("{year}", 4),
    ("{month}", 2),
    ("{day}", 2),
    ("{time}", 6),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileNamePattern(String);

pub(super) struct NameParts<'a> {
    pub control: u32,
    pub id: Id,
    pub kind: MessageKind,
    pub partner: &'a PartnerId,
    pub time: DateTime,
}

impl FromStr for FileNamePattern {
    type Err = String;

    fn from_str(pattern: &str) -> Result<Self, String> {
        let longest =
            PLACEHOLDERS.iter().fold(pattern.to_owned(), |text, (name, size)| text.replace(name, &"x".repeat(*size)));
        if longest.contains(['/', '\\']) || longest.starts_with(['.', '-']) {
            Err("must be a name without a folder, and cannot start with a dot or a hyphen".into())
        } else if !longest.chars().all(|c| c.is_ascii_alphanumeric() || SYMBOLS.contains(c)) {
            let names = PLACEHOLDERS.map(|(name, _)| name).join(", ");
            Err(format!("can hold only letters, digits, any of {SYMBOLS} and {names}"))
        } else if longest.len() > LONGEST_NAME {
            Err(format!("could make a name of over {LONGEST_NAME} bytes"))
        } else if !pattern.contains("{control}") && !pattern.contains("{id}") {
            Err("needs {control} or {id}, to keep names unique".into())
        } else {
            Ok(Self(pattern.to_owned()))
        }
    }
}

impl FileNamePattern {
    /// Whether two partners could get one name from these, since each has control numbers of its own.
    pub fn may_collide_with(&self, other: &Self) -> bool {
        let both_have = |placeholder| self.0.contains(placeholder) && other.0.contains(placeholder);
        let [one, two] = [self, other].map(|pattern| pattern.0.to_ascii_lowercase());
        let [start, other_start] = [&one, &two].map(|pattern| pattern.split('{').next().unwrap_or_default());
        let [end, other_end] = [&one, &two].map(|pattern| pattern.rsplit('}').next().unwrap_or_default());
        let is_told_apart = self.0.contains("{id}") || other.0.contains("{id}") || both_have("{partner}");
        !is_told_apart
            && (start.starts_with(other_start) || other_start.starts_with(start))
            && (end.ends_with(other_end) || other_end.ends_with(end))
    }

    pub(super) fn fill(&self, parts: &NameParts) -> String {
        let time = |layout| parts.time.strftime(layout).to_string();
        let values = [
            format!("{:09}", parts.control),
            parts.id.to_string(),
            // A forwarded interchange may hold any type of set.
            if parts.kind == MessageKind::Document { "doc".to_owned() } else { parts.kind.name() },
            parts.partner.to_string(),
            time("%F"),
            time("%Y"),
            time("%m"),
            time("%d"),
            time("%H%M%S"),
        ];
        PLACEHOLDERS.iter().zip(values).fold(self.0.clone(), |name, ((word, _), value)| name.replace(word, &value))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_that_could_escape_or_repeat_is_refused() {
        let long = "{partner}".repeat(3) + "{control}";
        for pattern in ["{kind}.edi", "../{id}", "/{id}", "a\\{id}", ".{id}", "-{id}", "{x}{id}", "a\n{id}", &long] {
            assert!(pattern.parse::<FileNamePattern>().is_err(), "{pattern}");
        }
    }

    #[test]
    fn two_partners_collide_unless_something_tells_their_names_apart() {
        for (one, two, collide) in [
            ("{control}.edi", "{control}.EDI", true),
            ("{kind}_{control}", "997_{control}", true),
            ("a{control}", "b{control}", false),
            ("{control}.a", "{control}.b", false),
            ("{partner}_{control}", "{partner}_{control}", false),
            ("{id}", "{control}", false),
        ] {
            let [one, two] = [one, two].map(|pattern| pattern.parse::<FileNamePattern>().unwrap());
            assert_eq!(one.may_collide_with(&two), collide, "{one:?} {two:?}");
        }
    }
}
