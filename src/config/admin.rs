//! `[admin]`: the listener for the API and the console, and who may use them.

use axum::http::HeaderName;
use common::Choice;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::http::Listener;
use super::{Secret, Section};

/// The user whose token is `[admin] token`.
const FIRST_USER: &str = "admin";
/// How long before a user expires `check` starts to warn.
const NOTICE: SignedDuration = SignedDuration::from_hours(14 * 24);

pub struct Admin {
    pub listener: Listener,
    pub users: Vec<User>,
    /// In which a trusted proxy names the user that it has signed in.
    pub user_header: Option<HeaderName>,
}

pub struct User {
    pub name: String,
    pub role: UserRole,
    /// Absent for a user who comes only by single sign-on.
    pub token: Option<Secret>,
    /// The first moment at which the user is refused.
    pub expires: Option<Timestamp>,
}

/// Each can do all that the one before it can.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum UserRole {
    Monitor,
    Analyst,
    Operator,
}

impl Choice for UserRole {
    const NAMES: &'static [(&'static str, Self)] =
        &[("monitor", Self::Monitor), ("analyst", Self::Analyst), ("operator", Self::Operator)];
}

impl Admin {
    pub(super) fn read(section: &Section, zone: &TimeZone) -> Option<Self> {
        let listener = Listener::read(section);
        let user_header = section.parsed("user_header", |name| {
            name.parse::<HeaderName>().map_err(|_| r#"must be the name of a header, such as "X-Forwarded-Email""#)
        });
        if section.has("user_header") && listener.as_ref().is_some_and(|it| !it.access.has_proxies()) {
            section.warn("user_header", "has no effect without `trusted_proxies`, the addresses that may send it");
        }
        let tables = section.sections("users");
        if !section.has("token") && tables.is_empty() {
            section.needs(&["token_file"]);
        }
        let first =
            |token| User { name: FIRST_USER.into(), role: UserRole::Operator, token: Some(token), expires: None };
        let mut users = Vec::from_iter(token(section).map(first));
        for table in &tables {
            if !table.has("token") && !section.has("user_header") {
                table.needs(&["token_file"]);
            }
            let user = User::read(table, zone, &users);
            users.extend(user);
        }
        Some(Self { listener: listener?, users, user_header })
    }

    /// Whose token this is, even if it has expired.
    pub fn user_with(&self, token: &str) -> Option<&User> {
        self.users.iter().find(|user| user.has_token(token))
    }

    /// Identity providers differ in the letter case of an address.
    pub fn user_named(&self, name: &str) -> Option<&User> {
        self.users.iter().find(|user| user.is_named(name))
    }

    /// Whom a proxy may name. `[admin] token` belongs to no person, so an account called `admin` does not get its rights.
    pub fn signed_on(&self, name: &str) -> Option<&User> {
        self.user_named(name).filter(|user| user.name != FIRST_USER)
    }

    /// `[admin] token`.
    pub fn token(&self) -> Option<&str> {
        self.user_named(FIRST_USER)?.token.as_ref().map(Secret::expose)
    }
}

impl User {
    fn read(section: &Section, zone: &TimeZone, earlier: &[Self]) -> Option<Self> {
        section.needs(&["name", "role"]);
        let (name, role, token) = (section.parsed("name", user_name), section.choice("role"), token(section));
        let expires = section.parsed("expires", |text| expiry(text, zone));
        let name = name?;
        if earlier.iter().any(|other| other.is_named(&name)) {
            section.problem("name", "is also the name of an earlier user");
        }
        if let Some(other) = token.as_ref().and_then(|token| earlier.iter().find(|it| it.has_token(token.expose()))) {
            section
                .problem(token_key(section), format!("is also the token of {}; each user needs its own", other.name));
        }
        match expires.map(|at| at.duration_since(Timestamp::now())) {
            Some(left) if !left.is_positive() => section.warn("expires", format!("has passed, so {name} is refused")),
            Some(left) if left < NOTICE => section.warn("expires", format!("ends the access of {name} within 14 days")),
            _ => {}
        }
        Some(Self { name, role: role?, token, expires })
    }

    fn is_named(&self, name: &str) -> bool {
        self.name.to_lowercase() == name.to_lowercase()
    }

    fn has_token(&self, offered: &str) -> bool {
        self.token.as_ref().is_some_and(|token| token.matches(offered.as_bytes()))
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|at| at <= now)
    }
}

pub fn user_name(text: &str) -> Result<String, &'static str> {
    if text.eq_ignore_ascii_case(FIRST_USER) {
        return Err(r#"cannot be "admin", which stands for `[admin] token` in the audit log"#);
    }
    let fits = (1..=100).contains(&text.chars().count()) && text.trim() == text && !text.contains(char::is_control);
    fits.then(|| text.to_owned()).ok_or("must be 1 to 100 characters on one line, with no space at either end")
}

/// A day lasts to its end in the site's time zone.
pub fn expiry(text: &str, zone: &TimeZone) -> Result<Timestamp, &'static str> {
    let end_of_day = || {
        let day = Date::strptime("%Y-%m-%d", text).ok()?;
        Some(day.tomorrow().and_then(|next| zone.to_timestamp(next.into())).unwrap_or(Timestamp::MAX))
    };
    let read = text.parse().ok().or_else(end_of_day);
    read.ok_or(r#"must be a day such as "2027-12-31", or a time with its offset such as "2027-12-31T17:00:00-05:00""#)
}

/// A bearer token, from `token` or `token_file`.
pub(super) fn token(section: &Section) -> Option<Secret> {
    const SHORTEST: usize = 16;
    let token = Secret(section.secret("token")?.expose().trim().to_owned());
    if token.expose().len() < SHORTEST || !token.expose().bytes().all(|byte| byte.is_ascii_graphic()) {
        section.problem(token_key(section), format!("must be {SHORTEST} or more ASCII characters, without spaces"));
    }
    Some(token)
}

fn token_key(section: &Section) -> &'static str {
    if section.has("token") { "token" } else { "token_file" }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_expires_at_its_end_in_the_sites_zone() {
        let read = |text| expiry(text, &TimeZone::get("America/New_York").unwrap()).map(|at| at.to_string()).ok();
        assert_eq!(read("2027-12-31").unwrap(), "2028-01-01T05:00:00Z");
        assert_eq!(read("2027-07-01T17:00:00-04:00").unwrap(), "2027-07-01T21:00:00Z");
        assert!(read("9999-12-31").is_some());
        assert_eq!([read("2027-02-30"), read("12/31/2027"), read("2027-12-31T17:00")], [None, None, None]);
    }
}
