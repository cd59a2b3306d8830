//! A profile's keys and values as they can be shown to a person: without any secret.

use config::{Map, Value, ValueKind};
use serde::{Deserialize, Serialize};
use url::Url;

const HIDDEN: &str = "(hidden)";
/// A key with one of these in its name is hidden, unless it only names a file.
const SECRET_WORDS: [&str; 6] = ["password", "passphrase", "secret", "token", "header", "authorization"];

#[derive(Clone, Serialize, Deserialize)]
pub struct ShownKey {
    /// Such as `as2`, or `deliver 2` for the second `[[deliver]]`. Empty at the top.
    pub table: String,
    pub key: String,
    pub value: String,
}

/// Each with its path, such as `.deliver.1.queue`.
pub(super) fn keys(values: &Map<String, Value>, path: &str, table: &str) -> Vec<(String, ShownKey)> {
    let mut found = Vec::new();
    for (key, value) in values {
        let (path, name) = (format!("{path}.{key}"), format!("{table}.{key}").trim_start_matches('.').to_owned());
        match &value.kind {
            ValueKind::Table(inner) if !is_secret(key) => found.extend(keys(inner, &path, &name)),
            ValueKind::Array(items) if items.iter().any(|item| matches!(item.kind, ValueKind::Table(_))) => {
                for (index, item) in items.iter().enumerate() {
                    if let ValueKind::Table(inner) = &item.kind {
                        found.extend(keys(inner, &format!("{path}.{index}"), &format!("{name} {}", index + 1)));
                    }
                }
            }
            _ => found.push((path, ShownKey { table: table.into(), key: key.clone(), value: text(key, value) })),
        }
    }
    found
}

fn is_secret(key: &str) -> bool {
    SECRET_WORDS.iter().any(|word| key.contains(word)) && !key.ends_with("_file") && !key.starts_with("require_")
}

fn text(key: &str, value: &Value) -> String {
    match &value.kind {
        _ if is_secret(key) => HIDDEN.into(),
        ValueKind::Array(items) => items.iter().map(|item| text(key, item)).collect::<Vec<_>>().join(", "),
        ValueKind::String(text) if text.contains("://") || ["database", "proxy", "url", "webhook"].contains(&key) => {
            // A webhook's path is often its secret.
            Url::parse(text).map_or_else(|_| HIDDEN.into(), |url| shown_url(&url, key != "webhook"))
        }
        _ => value.to_string(),
    }
}

/// Without its login and its query, either of which may hold a secret.
pub fn shown_url(url: &Url, with_path: bool) -> String {
    // A password with an unescaped `/`, `?` or `#` is read as the host, the port and what follows.
    let Some(host) = url.host_str().filter(|_| !url[url::Position::BeforePath..].contains('@')) else {
        return HIDDEN.into();
    };
    let login = if url.username().is_empty() && url.password().is_none() { "" } else { "(hidden)@" };
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    let path = if with_path || url.path().len() <= 1 { url.path() } else { "/(hidden)" };
    let query = if url.query().is_some() { "?(hidden)" } else { "" };
    format!("{}://{login}{host}{port}{path}{query}", url.scheme())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_spelling_of_a_password_is_shown() {
        for (key, given, shown) in [
            (
                "url",
                "https://us:hush@edi.example.com:8443/as2?key=hush#hush",
                "https://(hidden)@edi.example.com:8443/as2?(hidden)",
            ),
            ("url", "https://edi.example.com/as2", "https://edi.example.com/as2"),
            ("webhook", "https://hooks.example.com/T0/hush", "https://hooks.example.com/(hidden)"),
            ("database", "postgres://us:12#hush@db/pricing", HIDDEN),
            ("database", "host=db password=hush", HIDDEN),
            ("proxy", "http:us:hush@proxy:3128", "http://(hidden)@proxy:3128/"),
            ("password_hash", "$argon2id$hush", HIDDEN),
            ("password_file", "utility.password", "utility.password"),
        ] {
            assert_eq!(text(key, &Value::from(given)), shown);
        }
    }
}
