//! The options of a libpq URL, or of its `key=value` form, that the driver does not know.

use std::collections::BTreeMap;

use anyhow::Context;

const OURS: [&str; 6] = ["sslmode", "sslrootcert", "sslcert", "sslkey", "sslpassword", "target_session_attrs"];

/// The text without those options, and the options.
pub fn split(text: &str) -> anyhow::Result<(String, BTreeMap<String, String>)> {
    let mut ours = BTreeMap::new();
    if !text.starts_with("postgres://") && !text.starts_with("postgresql://") {
        let (mut kept, mut rest) = (String::new(), text.trim_start());
        while let Some((key, after)) = rest.split_once('=') {
            let (value, after) = read_value(after.trim_start())?;
            match OURS.contains(&key.trim()) {
                true => drop(ours.insert(key.trim().to_owned(), value)),
                false => kept += &rest[..rest.len() - after.len()],
            }
            rest = after;
        }
        return Ok((kept + rest, ours));
    }
    let Some(mark) = start_of_options(text) else { return Ok((text.to_owned(), ours)) };
    let mut kept = Vec::new();
    for pair in text[mark + 1..].split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=').filter(|(key, _)| OURS.contains(key)) {
            Some((key, value)) => drop(
                ours.insert(key.to_owned(), unescape(value).with_context(|| format!("`{key}` has a bad % escape"))?),
            ),
            None => kept.push(pair),
        }
    }
    // The driver takes the first at sign for the end of a login, wherever it is.
    Ok((format!("{}?{}", &text[..mark], kept.join("&").replace('@', "%40")), ours))
}

/// A password may hold a question mark, and an option an at sign, as in `/edi?user=name@server`.
fn start_of_options(url: &str) -> Option<usize> {
    let login = url.split_once('@').map_or("", |(login, _)| login);
    let is_option = login.split_once('?').is_some_and(|(path, key)| path.matches('/').count() > 2 && key.contains('='));
    let host = if is_option { 0 } else { login.len() };
    url[host..].find('?').map(|at| host + at)
}

/// The value at the start of the text, and what follows it.
fn read_value(text: &str) -> anyhow::Result<(String, &str)> {
    let (is_quoted, mut value) = (text.starts_with('\''), String::new());
    let mut characters = text[usize::from(is_quoted)..].chars();
    loop {
        let here = characters.as_str();
        match characters.next() {
            Some('\\') => value.extend(characters.next()),
            Some('\'') if is_quoted => return Ok((value, characters.as_str())),
            Some(character) if is_quoted || !character.is_whitespace() => value.push(character),
            None if is_quoted => anyhow::bail!("a quote is not closed"),
            _ => return Ok((value, here)),
        }
    }
}

fn unescape(text: &str) -> Option<String> {
    let mut parts = text.split('%');
    let mut bytes = parts.next()?.as_bytes().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at_checked(2)?;
        bytes.extend(hex::decode(digits).ok()?);
        bytes.extend(rest.as_bytes());
    }
    String::from_utf8(bytes).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_at_sign_in_an_option_ends_no_login() {
        let (rest, ours) = split("postgres://h/d?user=me@corp&sslmode=require").unwrap();
        let config: tokio_postgres::Config = rest.parse().unwrap();
        assert_eq!(
            (config.get_user(), config.get_dbname(), &*ours["sslmode"]),
            (Some("me@corp"), Some("d"), "require")
        );
        assert_eq!(split("postgres://u:a/b?c@h/d?sslmode=require").unwrap().0, "postgres://u:a/b?c@h/d?");
    }

    #[test]
    fn both_forms_lose_our_options_and_nothing_else() {
        let (rest, ours) = split("postgres://u:a?b@h,i:6/d?sslmode=verify-ca&user=x&sslkey=%2Fk%20y").unwrap();
        assert_eq!(
            (&*rest, &*ours["sslmode"], &*ours["sslkey"]),
            ("postgres://u:a?b@h,i:6/d?user=x", "verify-ca", "/k y")
        );
        let (rest, ours) = split(r"host=h sslkey = 'it\'s here' password='sslmode=x y' sslmode=require").unwrap();
        assert_eq!(
            (&*rest, &*ours["sslkey"], &*ours["sslmode"]),
            ("host=h password='sslmode=x y'", "it's here", "require")
        );
        assert!(split("postgres://h?sslkey=%é").is_err() && split("password='open").is_err());
    }
}
