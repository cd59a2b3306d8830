//! Header values of the form `value; name=parameter`, with quoted strings (RFC 2045) and encoded text (RFC 2231, 2047).

use std::fmt::Write;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_PAD_INDIFFERENT;
use encoding_rs::{Encoding, UTF_8};

use super::escapes::unescaped;

/// A Content-Type or Content-Disposition. Any text parses: what makes no sense is left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameterized {
    value: String,
    parameters: Vec<(String, String)>,
}

impl Parameterized {
    pub fn parse(field: &str) -> Self {
        // Some senders put the whole field in quotes, and not all of them escape the quotes inside.
        let is_quoted = field.trim_start().strip_prefix('"').is_some_and(|rest| rest.find(';') < rest.find('"'));
        let field = if is_quoted { unquoted(field) } else { field.to_owned() };
        let (mut in_quotes, mut escaped) = (false, false);
        let mut pieces = field.split(|c| {
            in_quotes ^= c == '"' && !escaped;
            escaped = in_quotes && c == '\\' && !escaped;
            c == ';' && !in_quotes
        });
        let value = uncommented(pieces.next().unwrap_or_default()).trim_matches('"').to_ascii_lowercase();
        let parameters = pieces
            .filter_map(|piece| piece.split_once('='))
            .map(|(name, parameter)| (name.trim().to_ascii_lowercase(), parameter))
            // Senders leave file names such as `usage (1)` unquoted.
            .map(|(name, it)| (name.clone(), unquoted(if name.contains("name") { it } else { uncommented(it) })))
            .collect();
        Self { value, parameters }
    }

    /// In lower case: `multipart/signed`, `form-data`.
    pub fn value(&self) -> &str {
        &self.value
    }

    /// A parameter by its lower-case name, without its quotes.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(own, _)| own == name).map(|(_, parameter)| parameter.as_str())
    }

    /// A parameter that may be encoded or come in numbered pieces.
    pub(super) fn text(&self, name: &str) -> Option<String> {
        let piece = |suffix: String| self.get(&format!("{name}*{suffix}"));
        let numbered = (0..64).map_while(|n| {
            piece(format!("{n}*")).map(|text| (text, true)).or_else(|| piece(n.to_string()).map(|text| (text, false)))
        });
        let pieces: Vec<_> = piece(String::new()).map_or_else(|| numbered.collect(), |text| vec![(text, true)]);
        if pieces.is_empty() {
            return self.get(name).map(|text| encoded_words(text).unwrap_or_else(|| text.to_owned()));
        }
        let (mut charset, mut bytes) = ("", Vec::new());
        for (n, (mut text, encoded)) in pieces.into_iter().enumerate() {
            if let (0, true, [label, _language, rest]) = (n, encoded, &text.splitn(3, '\'').collect::<Vec<_>>()[..]) {
                (charset, text) = (label, rest);
            }
            bytes.extend(if encoded { unescaped(text.as_bytes(), b'%') } else { text.into() });
        }
        Some(in_charset(charset, &bytes))
    }
}

fn in_charset(label: &str, bytes: &[u8]) -> String {
    Encoding::for_label(label.as_bytes()).unwrap_or(UTF_8).decode(bytes).0.into_owned()
}

/// `=?utf-8?B?...?=`. The standard keeps these out of parameters, but JavaMail and .NET put them there.
fn encoded_words(text: &str) -> Option<String> {
    let word = |word: &str| {
        let inside: Vec<_> = word.strip_prefix("=?")?.strip_suffix("?=")?.splitn(3, '?').collect();
        let bytes = match inside[..] {
            [_, "B" | "b", data] => STANDARD_PAD_INDIFFERENT.decode(data).ok()?,
            [_, "Q" | "q", data] => unescaped(data.replace('_', " ").as_bytes(), b'='),
            _ => return None,
        };
        Some(in_charset(inside[0], &bytes))
    };
    text.split_ascii_whitespace().map(word).collect()
}

/// A value without the comment that RFC 2045 lets follow it: `binary (raw)`.
pub fn uncommented(text: &str) -> &str {
    let text = text.trim();
    let start = text.strip_suffix(')').and_then(|open| open.rfind(" (")).filter(|at| !text[*at..].contains('"'));
    start.map_or(text, |at| text[..at].trim_end())
}

pub fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

/// Text without its quotes, if it has them. A backslash before an ordinary character stays, as in a Windows path.
pub fn unquoted(text: &str) -> String {
    let text = text.trim();
    let Some(inside) = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) else { return text.to_owned() };
    let (mut plain, mut chars) = (String::new(), inside.chars().peekable());
    while let Some(c) = chars.next() {
        plain.push(chars.next_if(|&next| c == '\\' && matches!(next, '\\' | '"')).unwrap_or(c));
    }
    plain
}

/// The Content-Disposition of a file. It is always ASCII: any other name is also given in its encoded form.
pub fn attachment(file_name: &str) -> String {
    let ascii = file_name.replace(|c: char| !(c.is_ascii_graphic() || c == ' '), "_");
    let mut field = format!("attachment; filename={}", quoted(&ascii));
    if ascii != file_name {
        field.push_str("; filename*=utf-8''");
        for byte in file_name.bytes() {
            let _ = write!(field, "%{byte:02X}");
        }
    }
    field
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mime::Headers;

    #[test]
    fn parameters_come_in_any_order_case_and_quoting() {
        let parsed = Parameterized::parse(r#"Multipart/Signed; BOUNDARY="a;b=\"c\""; junk;	micalg = sha1;"#);
        assert_eq!(parsed.value(), "multipart/signed");
        assert_eq!(parsed.get("boundary"), Some(r#"a;b="c""#));
        assert_eq!(parsed.get("micalg"), Some("sha1"));
    }

    #[test]
    fn a_field_or_its_value_may_be_in_quotes() {
        let plain = r#"a/b; boundary="c;d""#;
        for field in [&quoted(plain), &format!("\"{plain}\""), r#""a/b"; boundary="c;d""#] {
            assert_eq!(Parameterized::parse(field), Parameterized::parse(plain), "{field}");
        }
        assert_eq!(Parameterized::parse(r#""a/b""#).value(), "a/b");
    }

    #[test]
    fn comments_are_skipped_but_not_in_quotes_or_names() {
        let parsed = Parameterized::parse(r#"a/b (c); boundary="d (e)" (f); micalg="g (h)"; name=usage (1)"#);
        let found = ["boundary", "micalg", "name"].map(|name| parsed.get(name).unwrap());
        assert_eq!((parsed.value(), found), ("a/b", ["d (e)", "g (h)", "usage (1)"]));
    }

    #[test]
    fn file_names_are_decoded() {
        let name = |field: &str| Headers::new().with("Content-Disposition", field).file_name().unwrap();
        for field in [
            "attachment; filename=\"é 1.edi\"",
            "attachment; filename=x; filename*=iso-8859-1'fr'%E9%201.edi",
            "attachment; filename*1=\" 1.edi\"; filename*0*=utf-8''%C3%A9",
            "attachment; filename=\"=?UTF-8?Q?=C3=A9_1?= =?UTF-8?B?LmVkaQ==?=\"",
            &attachment("é 1.edi"),
        ] {
            assert_eq!(name(field), "é 1.edi", "{field}");
        }
        assert_eq!(name(r#"attachment; filename="C:\out\a.edi""#), r"C:\out\a.edi");
        assert_eq!(name("attachment; filename*=utf-8''a%0D%0Ab"), "a  b");
    }
}
