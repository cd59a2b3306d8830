//! The names of delivered files. Whatever a partner writes, a file stays in its folder, is not hidden, and has a name
//! that no other document has.

use std::str::FromStr;

use jiff::civil::Date;
use store::{PartnerId, Queue};

/// Partners' text is cut to this many characters.
const LONGEST_TEXT: usize = 40;
/// Leaves room in a file system's 255 bytes for the temporary name.
const LONGEST_NAME: usize = 240;
/// Each placeholder, and the most bytes that it can stand for.
const PLACEHOLDERS: [(&str, usize); 8] = [
    ("{id}", 25),
    ("{partner}", 64),
    ("{sender}", 64),
    ("{queue}", 8),
    ("{account}", LONGEST_TEXT),
    ("{reference}", LONGEST_TEXT),
    ("{date}", 10),
    ("{ext}", 10),
];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamePattern(String);

pub struct NameParts<'a> {
    pub id: String,
    pub partner: &'a PartnerId,
    pub sender: &'a PartnerId,
    pub queue: Queue,
    pub account: Option<&'a str>,
    pub reference: Option<&'a str>,
    pub date: Date,
    pub extension: &'a str,
}

impl Default for NamePattern {
    fn default() -> Self {
        Self("{id}.{ext}".into())
    }
}

impl FromStr for NamePattern {
    type Err = String;

    fn from_str(pattern: &str) -> Result<Self, String> {
        let longest =
            PLACEHOLDERS.iter().fold(pattern.to_owned(), |text, (name, size)| text.replace(name, &"x".repeat(*size)));
        let after_id = pattern.rsplit('/').next().and_then(|name| name.split_once("{id}")).map(|(_, after)| after);
        if longest.contains(['{', '}']) || longest.contains(char::is_control) {
            Err(format!("can hold only plain text and {}", PLACEHOLDERS.map(|(name, _)| name).join(", ")))
        } else if longest.split('/').any(|part| part.is_empty() || part.starts_with('.')) {
            Err("must stay inside the folder, and no part of it can be empty or start with a dot".into())
        } else if longest.split('/').any(|part| part.len() > LONGEST_NAME) {
            Err(format!("could make a name of over {LONGEST_NAME} bytes"))
        } else if after_id.is_none_or(|after| after.starts_with(|c: char| c == '{' || c.is_ascii_digit())) {
            Err("needs {id} in its last part, with no digit or placeholder right after it, to keep names unique".into())
        } else {
            Ok(Self(pattern.to_owned()))
        }
    }
}

impl NamePattern {
    pub(super) fn with_extension(&self, extension: &str) -> Self {
        Self(self.0.replace("{ext}", extension))
    }

    /// A path within the folder.
    pub fn fill(&self, parts: &NameParts) -> String {
        let values = [
            parts.id.clone(),
            parts.partner.to_string(),
            parts.sender.to_string(),
            parts.queue.to_string(),
            plain(parts.account),
            plain(parts.reference),
            parts.date.to_string(),
            parts.extension.to_owned(),
        ];
        PLACEHOLDERS.iter().zip(values).fold(self.0.clone(), |path, ((name, _), value)| path.replace(name, &value))
    }
}

/// Without even a hyphen, since every id has one: so no text can pass for another document's id.
fn plain(text: Option<&str>) -> String {
    let text = text.filter(|text| !text.is_empty()).unwrap_or("unknown");
    text.chars().take(LONGEST_TEXT).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_steers_the_path() {
        let (pattern, partner): (NamePattern, _) =
            ("{account}/{reference}-{id}.{ext}".parse().unwrap(), "utility".parse().unwrap());
        for (text, shown) in [("../..", "_____"), ("/etc", "_etc"), ("{id}", "_id_"), ("", "unknown"), ("é\0-", "___")]
        {
            let parts = NameParts {
                id: "a-1".into(),
                partner: &partner,
                sender: &partner,
                queue: Queue::Hu,
                account: Some(text),
                reference: Some(text),
                date: Date::ZERO,
                extension: "csv",
            };
            assert_eq!(pattern.fill(&parts), format!("{shown}/{shown}-a-1.csv"));
        }
    }

    #[test]
    fn a_pattern_that_could_escape_or_repeat_is_refused() {
        let long = "{partner}{sender}{partner}{sender}{id}";
        for pattern in
            ["{account}.csv", "{id}/a.csv", "{id}{account}", "{id}1", "../{id}", "/{id}", ".{id}", "{x}{id}", long]
        {
            assert!(pattern.parse::<NamePattern>().is_err(), "{pattern}");
        }
    }
}
