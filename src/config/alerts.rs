//! `[alerts]`: when something needs attention, who is notified, and through which mail server.

use std::net::IpAddr;
use std::time::Duration;

use common::Choice;
use lettre::message::Mailbox;
use openssl::x509::X509;

use super::http::{self, Login};
use super::{Section, Size};

const HOUR: Duration = Duration::from_secs(3600);

pub struct Alerts {
    /// They receive every alert.
    pub to: Vec<Mailbox>,
    /// Without one, nothing is mailed.
    pub smtp: Option<Smtp>,
    /// How long a condition must last before it is mailed, and be gone before it counts as resolved.
    pub gather: Duration,
    /// The least time between two mails to one recipient.
    pub pause: Duration,
    pub remind_after: Duration,
    /// How long a rejection or a missed deadline stays listed.
    pub look_back: Duration,
    pub silent_after: Duration,
    pub min_free_disk: Option<u64>,
}

impl Default for Alerts {
    fn default() -> Self {
        Self {
            to: Vec::new(),
            smtp: None,
            gather: HOUR / 30,
            pause: HOUR / 4,
            remind_after: 24 * HOUR,
            look_back: 7 * 24 * HOUR,
            silent_after: 7 * 24 * HOUR,
            min_free_disk: None,
        }
    }
}

impl Alerts {
    pub(super) fn read(section: &Section) -> Self {
        let (usual, to) = (Self::default(), recipients(section));
        if !to.is_empty() && !section.has("smtp") {
            section.problem("to", "needs a mail server: add [alerts.smtp]");
        }
        Self {
            to,
            smtp: section.section("smtp").and_then(|section| Smtp::read(&section)),
            gather: section.get("gather").unwrap_or(usual.gather),
            pause: section.get("pause").unwrap_or(usual.pause),
            remind_after: section.get("remind_after").unwrap_or(usual.remind_after),
            look_back: section.get("look_back").unwrap_or(usual.look_back),
            silent_after: silent_after(section).unwrap_or(usual.silent_after),
            min_free_disk: section.get("min_free_disk").map(|Size(bytes)| bytes),
        }
    }
}

/// A profile's `[alerts]`.
#[derive(Default)]
pub struct Profile {
    /// They receive only this partner's alerts.
    pub to: Vec<Mailbox>,
    pub silent_after: Option<Duration>,
}

impl Profile {
    pub(super) fn read(section: &Section) -> Self {
        Self { to: recipients(section), silent_after: silent_after(section) }
    }
}

fn silent_after(section: &Section) -> Option<Duration> {
    const KEY: &str = "silent_after";
    if section.get::<String>(KEY)? == "never" { Some(Duration::MAX) } else { section.get(KEY) }
}

fn recipients(section: &Section) -> Vec<Mailbox> {
    let texts: Vec<String> = section.get("to").unwrap_or_default();
    texts.iter().filter_map(|text| mailbox(text).map_err(|error| section.problem("to", error)).ok()).collect()
}

/// The error completes a sentence that starts with the key's name.
pub fn mailbox(text: &str) -> Result<Mailbox, String> {
    let parsed = text.parse().ok().filter(|_| !text.contains(char::is_control));
    parsed.ok_or_else(|| format!("must be a mail address such as \"Ops <ops@example.com>\", not {text:?}"))
}

pub struct Smtp {
    pub host: String,
    pub port: u16,
    pub security: Security,
    pub from: Mailbox,
    pub login: Option<Login>,
    /// Trusted in place of the system's, unless empty.
    pub authorities: Vec<X509>,
    pub timeout: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Security {
    /// Required: a server that does not offer it gets nothing.
    StartTls,
    Tls,
    None,
}

impl Choice for Security {
    const NAMES: &'static [(&'static str, Self)] =
        &[("starttls", Self::StartTls), ("tls", Self::Tls), ("none", Self::None)];
}

impl Smtp {
    fn read(section: &Section) -> Option<Self> {
        section.needs(&["from"]);
        let host: Option<String> = section.require("host");
        let from = section.parsed("from", mailbox);
        let port = section.get("port");
        let usual = if port == Some(465) { Security::Tls } else { Security::StartTls };
        let security = section.choice("security").unwrap_or(usual);
        let login = Login::read(section, "username", "password");
        let authorities = http::certificates(section, "tls_ca");
        let timeout = section.get("timeout").unwrap_or(Duration::from_secs(30));
        let host = host?;
        let is_local = host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback());
        if login.is_some() && security == Security::None && !is_local {
            section.problem("security", "is none, so the password would be sent unencrypted");
        }
        let port = port.unwrap_or(match security {
            Security::StartTls => 587,
            Security::Tls => 465,
            Security::None => 25,
        });
        Some(Self { host, port, security, from: from?, login, authorities, timeout })
    }
}
