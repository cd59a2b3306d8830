//! `[naesb]`, in the gateway's settings and in a profile.

use std::time::Duration;

use protocols::naesb::frame::Agreement;
use protocols::naesb::{uses_1_6_form, word};
use protocols::pgp::{Keyring, Style};
use store::IsaId;

use super::Section;
use super::http::{Admission, Endpoint, Listener};
use super::pgp::{read_public_keys, read_secret_keys, read_style};

pub struct Server {
    pub listener: Listener,
    /// The `server-id` of our receipts.
    pub server_id: String,
}

/// Our listener, if `[naesb]` has a `listen`, and our keys. A gateway with no NAESB can name those in `[pgp]`.
pub(super) fn read_settings(root: &Section) -> (Option<Server>, Option<Keyring>) {
    let (naesb, pgp) = (root.section("naesb"), root.section("pgp"));
    let server = naesb.as_ref().filter(|section| section.has("listen")).and_then(Server::read);
    if let Some(naesb) = naesb.as_ref().filter(|naesb| pgp.is_some() && naesb.has("secret_key")) {
        naesb.problem("secret_key", "is also set by [pgp]; keep only one, which is used for both");
    }
    let holder = pgp.as_ref().or(naesb.as_ref());
    (server, holder.inspect(|section| section.needs(&["secret_key"])).and_then(read_secret_keys))
}

impl Server {
    fn read(section: &Section) -> Option<Self> {
        let server_id = section.parsed("server_id", word);
        let listener = Listener::read(section)?;
        let public_host = listener.public_url.as_ref().and_then(|url| url.host_str());
        let server_id = server_id.unwrap_or_else(|| public_host.unwrap_or("meterpost").to_owned());
        Some(Self { listener, server_id })
    }
}

pub struct Profile {
    /// Our id: `from` in what we send, `to` in what we receive. `None` is our ISA id.
    from: Option<String>,
    /// The partner's id.
    pub to: String,
    pub public_keys: Keyring,
    pub allow_no_integrity_check: bool,
    pub admission: Admission,
    pub endpoint: Option<Endpoint>,
    /// The `version` field of the 1.6 form. `None` is the 1.4 form, which has no such field.
    pub version: Option<String>,
    /// The digest to ask for. `None` asks for an unsigned receipt.
    pub receipt_digest: Option<String>,
    pub refnum: bool,
    pub transaction_set: Option<String>,
    pub style: Style,
    /// Three failed tries are an exchange failure once they span this long.
    pub exchange_failure_after: Duration,
}

impl Profile {
    pub fn agreement(&self) -> Agreement<'_> {
        Agreement {
            to: &self.to,
            version: self.version.as_deref(),
            receipt_digest: self.receipt_digest.as_deref(),
            transaction_set: self.transaction_set.as_deref(),
        }
    }

    pub(super) fn read(section: &Section, isa: Option<&IsaId>) -> Option<Self> {
        section.needs(&["public_keys"]);
        let from = section.parsed("from", word);
        let to = section.parsed("to", word).or_else(|| isa.map(|isa| isa.id.clone()));
        let public_keys = read_public_keys(section);
        let allow_no_integrity_check = section.get("allow_no_integrity_check").unwrap_or(false);
        let admission = Admission::read(section);
        let endpoint = Endpoint::read(section, "url");
        let version = section.parsed("version", version).flatten();
        let is_1_6 = version.is_some();
        let digest = section.parsed("receipt_digest", digest).unwrap_or_else(|| "sha256".to_owned());
        let signed_receipt = section.get("signed_receipt").unwrap_or(is_1_6);
        if signed_receipt && !is_1_6 {
            section.problem("signed_receipt", r#"needs `version = "1.6"` or later: the 1.4 receipt is plain text"#);
        }
        let refnum = section.get("refnum").unwrap_or(is_1_6);
        let transaction_set = section.parsed("transaction_set", word);
        let style = read_style(section, is_1_6);
        let exchange_failure_after = section.get("exchange_failure_after").unwrap_or(Duration::from_secs(30 * 60));
        Some(Self {
            from,
            to: to?,
            public_keys: public_keys?,
            allow_no_integrity_check,
            admission,
            endpoint,
            version,
            receipt_digest: signed_receipt.then_some(digest),
            refnum,
            transaction_set,
            style,
            exchange_failure_after,
        })
    }

    /// Whether a request could not tell the two apart.
    pub(super) fn clashes_with(&self, other: &Self, ours: &IsaId) -> bool {
        self.to == other.to && self.our_id(ours) == other.our_id(ours)
    }

    pub fn our_id<'a>(&'a self, ours: &'a IsaId) -> &'a str {
        self.from.as_deref().unwrap_or(&ours.id)
    }
}

fn version(text: &str) -> Result<Option<String>, &'static str> {
    let is_1_6 = uses_1_6_form(text).ok_or(r#"must be "1.4", "1.6" or a later version"#)?;
    Ok(is_1_6.then(|| text.to_owned()))
}

fn digest(text: &str) -> Result<String, &'static str> {
    let is_known = ["md5", "sha1", "sha256", "sha384", "sha512"].contains(&text);
    is_known.then(|| text.to_owned()).ok_or("must be one of md5, sha1, sha256, sha384, sha512")
}
