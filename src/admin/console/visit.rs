//! One request of a signed-in user: what it asks for, and all that a page needs to answer it.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;
use std::sync::Arc;

use axum::http::Method;
use common::Choice;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use store::{PartnerId, Store};
use url::form_urlencoded;

use super::multipart::Part;
use super::session::{Session, SessionKey};
use crate::admin::api::http::rules::Rule;
use crate::admin::api::http::{Caller, Problem};
use crate::config::Site;
use crate::gateway::Gateway;
use crate::transport::http::Peer;

#[derive(Clone)]
pub(super) struct Visit {
    pub gateway: Arc<Gateway>,
    pub site: Arc<Site>,
    pub caller: Caller,
    pub session_key: SessionKey,
    pub session: Session,
    pub peer: Peer,
    pub now: Timestamp,
    pub path: String,
    pub fields: Fields,
}

/// A query or a form. A field that was left empty is absent.
#[derive(Clone, Default)]
pub(super) struct Fields {
    texts: BTreeMap<String, String>,
    /// Of a multipart form, as they came.
    parts: BTreeMap<String, Part>,
}

/// A longer field is only a part.
const LONGEST_TEXT: usize = 4 << 10;

impl Fields {
    pub fn parse(encoded: &[u8]) -> Self {
        let fields = form_urlencoded::parse(encoded).map(|(name, value)| (name.into_owned(), value.trim().to_owned()));
        Self { texts: fields.filter(|(_, value)| !value.is_empty()).collect(), parts: BTreeMap::new() }
    }

    pub fn of_parts(parts: BTreeMap<String, Part>) -> Self {
        let short = parts.iter().filter(|(_, part)| part.file_name.is_none() && part.bytes.len() <= LONGEST_TEXT);
        let texts = short.map(|(name, part)| (name.clone(), String::from_utf8_lossy(&part.bytes).trim().to_owned()));
        Self { texts: texts.collect(), parts }
    }

    pub fn part(&self, name: &str) -> Option<&Part> {
        self.parts.get(name)
    }

    /// These fields with their values, to pass on in an address.
    pub fn chosen<'a, const N: usize>(&'a self, names: [&'a str; N]) -> [(&'a str, &'a str); N] {
        names.map(|name| (name, self.text(name).unwrap_or_default()))
    }

    pub fn text(&self, name: &str) -> Option<&str> {
        self.texts.get(name).map(String::as_str)
    }

    pub fn get<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Problem> {
        self.read(name, str::parse)
    }

    pub fn choice<T: Choice>(&self, name: &str) -> Result<Option<T>, Problem> {
        self.read(name, T::named)
    }

    fn read<T, E: Display>(&self, name: &str, read: impl Fn(&str) -> Result<T, E>) -> Result<Option<T>, Problem> {
        let refuse = |error| Problem::bad_request(format!("the field `{name}` cannot be used: {error}"));
        self.text(name).map(read).transpose().map_err(refuse)
    }

    /// A place to go on to. Anything that could lead to another site becomes the overview.
    pub fn own_path(&self, name: &str) -> &str {
        let is_plain = |path: &str| path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
        self.text(name).filter(|path| path.starts_with('/') && !path.starts_with("//") && is_plain(path)).unwrap_or("/")
    }
}

impl Visit {
    pub fn store(&self) -> &Store {
        &self.gateway.store
    }

    pub fn zone(&self) -> &TimeZone {
        &self.site.settings.time_zone
    }

    /// Whether the user's role allows this page or download. A page offers nothing that would be refused.
    pub fn can_open(&self, address: &str) -> bool {
        self.can(&Method::GET, address)
    }

    pub fn can_post(&self, address: &str) -> bool {
        self.can(&Method::POST, address)
    }

    fn can(&self, method: &Method, address: &str) -> bool {
        let path = address.split(['?', '#']).next().unwrap_or_default();
        self.caller.meets(&Rule::for_path(method, path).unwrap_or_else(|| Rule::unlisted(method)))
    }

    /// The id stands in for a partner whose profile is gone.
    pub fn name_of<'a>(&'a self, partner: &'a PartnerId) -> &'a str {
        self.site.partner(partner.as_str()).map_or(partner.as_str(), |partner| &partner.name)
    }

    /// This page's address with some fields changed. An empty value removes its field.
    pub fn with(&self, changes: &[(&str, &str)]) -> String {
        let mut fields: BTreeMap<&str, &str> =
            self.fields.texts.iter().map(|(name, value)| (&**name, &**value)).collect();
        fields.remove("done");
        fields.extend(changes.iter().copied());
        address_of(&self.path, fields)
    }
}

pub(super) fn address_of<'a>(path: &str, fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let fields = fields.into_iter().filter(|(_, value)| !value.is_empty());
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

/// An account's number is a partner's text, so it may hold anything.
pub(super) fn account_path(account: &str) -> String {
    format!("/accounts/{}", form_urlencoded::byte_serialize(account.as_bytes()).collect::<String>().replace('+', "%20"))
}
