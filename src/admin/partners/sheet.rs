//! The connection sheet: what a partner needs in order to set us up. It holds public keys only, and never a password.

use std::net::SocketAddr;

use common::Choice;
use openssl::hash::MessageDigest;
use protocols::as2::MdnMode;
use protocols::keys::Certificate;
use protocols::pgp::Keyring;
use serde_json::Value;

use crate::config::http::{Admission, Listener};
use crate::config::mailbox::Mailbox;
use crate::config::shown::shown_url;
use crate::config::{Partner, Settings};
use crate::transport::{naesb, sftp};

pub const SHEET: &str = "connection.txt";

#[derive(Default)]
pub struct Sheet {
    pub sections: Vec<(&'static str, Vec<Row>)>,
    /// By name: the sheet as text, and then the keys.
    pub files: Vec<(String, Vec<u8>)>,
    pub warnings: Vec<String>,
}

/// A label and its value.
type Row = (String, String);

impl Sheet {
    pub fn of(settings: &Settings, partner: &Partner) -> anyhow::Result<Self> {
        let mut sheet = Self::rows_and_keys(settings, partner)?;
        let text = sheet.text(&format!("{} for {}", settings.name, partner.name));
        sheet.files.insert(0, (SHEET.into(), text.into()));
        Ok(sheet)
    }

    fn rows_and_keys(settings: &Settings, partner: &Partner) -> anyhow::Result<Self> {
        let mut sheet = Self::default();
        sheet.section("X12");
        sheet.row("Our ISA qualifier", &settings.isa.qualifier);
        sheet.row("Our ISA id", &settings.isa.id);
        sheet.row("Your ISA qualifier", &partner.isa.qualifier);
        sheet.row("Your ISA id", &partner.isa.id);
        if partner.transports().is_empty() {
            return sheet.offer(settings).map(|()| sheet);
        }
        sheet.as2(settings, partner)?;
        sheet.naesb(settings, partner);
        sheet.sftp(settings, partner);
        sheet.pgp(settings, partner)?;
        Ok(sheet)
    }

    /// For a profile that has no transport yet: all that we have, since one side has to go first.
    fn offer(&mut self, settings: &Settings) -> anyhow::Result<()> {
        if let Some(ours) = &settings.as2 {
            self.section("AS2");
            self.row("Our id", &ours.id);
            self.listener("as2", ours.listener.as_ref(), "/as2", &Admission::default());
            self.certificates(ours.keys.iter().map(|key| &key.certificate))?;
        }
        if let Some(server) = &settings.naesb {
            self.section("NAESB");
            self.listener("naesb", Some(&server.listener), naesb::ROUTE, &Admission::default());
        }
        settings.pgp.as_ref().map_or(Ok(()), |ours| {
            self.section("OpenPGP");
            self.pgp_keys(ours)
        })
    }

    fn as2(&mut self, settings: &Settings, partner: &Partner) -> anyhow::Result<()> {
        let Some((ours, profile)) = settings.as2.as_ref().zip(partner.as2.as_ref()) else { return Ok(()) };
        self.section("AS2");
        self.row("Our id", profile.our_id(ours));
        self.row("Your id", &profile.id);
        self.listener("as2", ours.listener.as_ref(), "/as2", &profile.admission);
        self.row("We require", protection(profile.require_signed, profile.require_encrypted));
        if let Some(endpoint) = &profile.endpoint {
            self.row("Your URL", shown_url(&endpoint.url, true));
            self.row("We sign with", if profile.sign { &profile.digest.spelling } else { "nothing" });
            self.row("We encrypt with", if profile.encrypt { profile.cipher.name() } else { "nothing" });
            let signed = if profile.mdn_signed && profile.mdn != MdnMode::None { ", signed" } else { "" };
            self.row("We ask for MDN", format!("{}{signed}", profile.mdn.name()));
        }
        // The one that we sign with for this partner comes first.
        let signing = &profile.signing_key(ours).certificate;
        let others = ours.keys.iter().map(|key| &key.certificate).filter(|other| other.der() != signing.der());
        self.certificates([signing].into_iter().chain(others))
    }

    fn certificates<'a>(&mut self, ours: impl Iterator<Item = &'a Certificate>) -> anyhow::Result<()> {
        for (index, certificate) in ours.enumerate() {
            let name = if index == 0 { "as2.crt".to_owned() } else { format!("as2-{}.crt", index + 1) };
            let digest = hex::encode_upper(certificate.x509().digest(MessageDigest::sha256())?);
            self.row(&numbered("Certificate", index), format!("{name}, {certificate}"));
            self.row(&numbered("SHA-256", index), digest);
            self.files.push((name, certificate.x509().to_pem()?));
        }
        Ok(())
    }

    fn naesb(&mut self, settings: &Settings, partner: &Partner) {
        let Some(profile) = &partner.naesb else { return };
        self.section("NAESB");
        self.row("Our id", profile.our_id(&settings.isa));
        self.row("Your id", &profile.to);
        self.listener(
            "naesb",
            settings.naesb.as_ref().map(|server| &server.listener),
            naesb::ROUTE,
            &profile.admission,
        );
        self.row("We require", "signed and encrypted, in the form of version 1.4, 1.6 or later");
        if let Some(endpoint) = &profile.endpoint {
            self.row("Your URL", shown_url(&endpoint.url, true));
            self.row("We send version", profile.version.as_deref().unwrap_or("1.4"));
            self.row("We ask for receipt", if profile.receipt_digest.is_some() { "signed" } else { "unsigned" });
        }
    }

    fn sftp(&mut self, settings: &Settings, partner: &Partner) {
        if let Some(server) = settings.sftp.as_ref().filter(|_| partner.sftp.has_login()) {
            self.section("SFTP");
            self.row("Our port", server.listen.port());
            if is_reachable(server.listen) {
                self.row("Our host", server.listen.ip());
            } else {
                self.warnings
                    .push(format!("[sftp] listens on {}; tell the partner the host to connect to", server.listen));
            }
            self.row("Your user name", partner.sftp_user());
            let Mailbox { inboxes, outbox } = &partner.sftp.mailbox;
            let path = |names: &Vec<String>| format!("/{}", names.join("/"));
            self.row("Upload to", inboxes.first().map_or_else(|| "/".to_owned(), path));
            self.row("Fetch and delete from", path(outbox));
            let mut lines = String::new();
            for (index, key) in server.host_keys.iter().map(|key| key.public_key()).enumerate() {
                self.row(&numbered("Host key", index), format!("{} {}", key.algorithm(), sftp::keys::fingerprint(key)));
                lines += &format!("{}\n", sftp::keys::line(key));
            }
            self.files.push(("sftp-host-keys.pub".to_owned(), lines.into()));
        }
        if let Some(remote) = &partner.sftp.remote {
            self.section("Your SFTP server");
            self.row("Your host", &remote.host);
            self.row("Your port", remote.port);
            self.row("Our user name", &remote.user);
            if let Some(key) = remote.key.as_ref().map(|key| key.public_key()) {
                self.row("Our login key", format!("sftp-login.pub, {}", sftp::keys::fingerprint(key)));
                self.files.push(("sftp-login.pub".to_owned(), format!("{}\n", sftp::keys::line(key)).into()));
            }
        }
    }

    fn pgp(&mut self, settings: &Settings, partner: &Partner) -> anyhow::Result<()> {
        let Some(ours) = settings.pgp.as_ref().filter(|_| partner.naesb.is_some() || partner.pgp.is_some()) else {
            return Ok(());
        };
        self.section("OpenPGP");
        if let Some(files) = &partner.pgp {
            self.row("Your files", protection(files.require_signed, files.require_encrypted));
            self.row("Our files", protection(files.outbound.is_some(), files.outbound.is_some()));
        }
        self.pgp_keys(ours)
    }

    fn pgp_keys(&mut self, ours: &Keyring) -> anyhow::Result<()> {
        for (index, key) in ours.summaries(jiff::Timestamp::now()).into_iter().enumerate() {
            self.row(&numbered("Key", index), format!("pgp-public.asc, {key}"));
            self.row(&numbered("Fingerprint", index), key.fingerprint);
        }
        self.files.push(("pgp-public.asc".to_owned(), ours.public_armor()?));
        Ok(())
    }

    fn listener(&mut self, section: &str, listener: Option<&Listener>, route: &str, admission: &Admission) {
        let Some(listener) = listener else {
            return self
                .warnings
                .push(format!("the gateway has no [{section}] listener, so the partner cannot send that way"));
        };
        self.row("Our URL", listener.url(route));
        if listener.public_url.is_none() && !is_reachable(listener.listen) {
            self.warnings
                .push(format!("a partner cannot reach {}; set `public_url` in [{section}]", listener.url(route)));
        }
        if let Some(login) = &admission.login {
            self.row("Your Basic login", format!("{}; the password comes separately", login.username));
        }
        if !admission.certificates.is_empty() {
            self.row("TLS client certificate", "required");
        }
    }

    fn section(&mut self, title: &'static str) {
        self.sections.push((title, Vec::new()));
    }

    fn row(&mut self, label: &str, value: impl ToString) {
        if let Some((_, rows)) = self.sections.last_mut() {
            rows.push((label.to_owned(), value.to_string()));
        }
    }

    fn text(&self, heading: &str) -> String {
        let mut text = format!("EDI connection details of {}\n", one_line(heading));
        for (title, rows) in &self.sections {
            text += &format!("\n{title}\n");
            rows.iter().for_each(|(label, value)| text += &format!("  {label:24}{}\n", one_line(value)));
        }
        text
    }

    pub fn json(&self) -> Value {
        let key = |label: &str| label.to_lowercase().replace([' ', '-'], "_");
        let object = |rows: &[Row]| rows.iter().map(|(label, value)| (key(label), value.as_str())).collect::<Value>();
        self.sections.iter().map(|(title, rows)| (key(title), object(rows))).collect()
    }
}

fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}

fn is_reachable(address: SocketAddr) -> bool {
    !address.ip().is_loopback() && !address.ip().is_unspecified()
}

fn numbered(label: &str, index: usize) -> String {
    if index == 0 { label.to_owned() } else { format!("{label} {}", index + 1) }
}

fn protection(signed: bool, encrypted: bool) -> &'static str {
    match (signed, encrypted) {
        (true, true) => "signed and encrypted",
        (true, false) => "signed",
        (false, true) => "encrypted",
        (false, false) => "no signature or encryption",
    }
}
