//! The `[as2]` of a partner's profile: what we require of its messages, and how we build ours.

use std::time::Duration;

use jiff::Timestamp;
use protocols::as2::{
    Cipher, Compression, Digest, DigestName, KeyTransport, MdnMode, SignatureScheme, TransferEncoding,
};
use protocols::keys::{Certificate, KeyPair};
use url::Url;

use super::As2;
use crate::config::Section;
use crate::config::certificate_files::warn_of_dates;
use crate::config::http::{Admission, Endpoint};

pub struct Profile {
    pub id: String,
    /// The AS2 id that this partner knows us by, if it is not the gateway's.
    our_id: Option<String>,
    pub certificates: Vec<Certificate>,
    /// Picks one of our keys, so that partners can move to a new one each in its own time.
    sign_with: Option<Certificate>,
    pub endpoint: Option<Endpoint>,
    pub admission: Admission,

    pub require_signed: bool,
    pub require_encrypted: bool,
    pub allow_expired: bool,
    pub allow_mdn_urls: Vec<Url>,
    /// RFC 4130 has a signed message's MIC in the digest of its signature; some products expect the one they ask for.
    pub mic_as_requested: bool,

    pub sign: bool,
    pub digest: DigestName,
    pub signature: SignatureScheme,
    pub encrypt: bool,
    pub cipher: Cipher,
    pub key_transport: KeyTransport,
    pub compress: Compression,
    pub transfer_encoding: TransferEncoding,
    pub content_type: String,
    /// `{file_name}` in it stands for the file's name.
    subject: Option<String>,
    pub mdn: MdnMode,
    pub mdn_signed: bool,
    pub mdn_timeout: Duration,
    pub mdn_resends: u32,
    mdn_return_url: Option<Url>,
}

impl Profile {
    pub(in crate::config) fn read(section: &Section) -> Option<Self> {
        section.needs(&["id"]);
        let id = section.parsed("id", super::as2_id);
        let password = section.secret("certificates_password");
        let read = |file: &[u8]| Certificate::read_all(file, password.as_ref().map_or("", |secret| secret.expose()));
        let flag = |key, usual| section.get(key).unwrap_or(usual);
        let digest =
            |name: &str| DigestName::parse(name).ok_or("must be one of sha1, sha-224, sha-256, sha-384, sha-512");
        let profile = Self {
            id: id.clone().unwrap_or_default(),
            our_id: section.parsed("our_id", super::as2_id),
            certificates: section.files("certificates", read).concat(),
            sign_with: section.file("sign_with", read).and_then(|found| found.into_iter().next()),
            endpoint: Endpoint::read(section, "url"),
            admission: Admission::read(section),
            require_signed: flag("require_signed", true),
            require_encrypted: flag("require_encrypted", true),
            allow_expired: flag("allow_expired", false),
            allow_mdn_urls: section.get("allow_mdn_urls").unwrap_or_default(),
            mic_as_requested: flag("mic_as_requested", false),
            sign: flag("sign", true),
            digest: section.parsed("digest", digest).unwrap_or_else(|| Digest::Sha256.into()),
            signature: section.choice("signature").unwrap_or(SignatureScheme::Pkcs1),
            encrypt: flag("encrypt", true),
            cipher: section.choice("cipher").unwrap_or(Cipher::Aes256Cbc),
            key_transport: section.choice("key_transport").unwrap_or(KeyTransport::Pkcs1),
            compress: section.choice("compress").unwrap_or(Compression::None),
            transfer_encoding: section.choice("transfer_encoding").unwrap_or(TransferEncoding::Binary),
            content_type: section.parsed("content_type", content_type).unwrap_or_else(|| "application/edi-x12".into()),
            subject: section.parsed("subject", subject),
            mdn: section.choice("mdn").unwrap_or(MdnMode::Sync),
            mdn_signed: flag("mdn_signed", true),
            mdn_timeout: section.get("mdn_timeout").unwrap_or(Duration::from_secs(3600)),
            mdn_resends: section.get("mdn_resends").unwrap_or(0),
            mdn_return_url: section.get("mdn_return_url"),
        };
        profile.check(section);
        id.map(|_| profile)
    }

    fn check(&self, section: &Section) {
        let sends = self.endpoint.is_some();
        let needs_certificate =
            self.require_signed || sends && (self.encrypt || self.mdn != MdnMode::None && self.mdn_signed);
        let lists_none = !section.has("certificates") || section.get("certificates") == Some(Vec::<String>::new());
        if needs_certificate && lists_none {
            section.problem(
                "certificates",
                "is missing: it is needed to verify the partner's signatures and to encrypt for the partner",
            );
        }
        if sends && self.encrypt && !self.certificates.is_empty() && !self.certificates.iter().any(Certificate::is_rsa)
        {
            section.problem("certificates", "has no RSA certificate to encrypt for");
        }
        self.certificates.iter().for_each(|certificate| warn_of_dates(certificate, section, "certificates"));
        if !self.require_signed && !self.admission.proves_sender() {
            section.warn("require_signed", "is false and no login is set, so anyone can send as this partner");
        }
    }

    /// What cannot work with these settings of the gateway: a key of the profile, and the rest of a sentence.
    pub(in crate::config) fn conflicts(&self, ours: Option<&As2>) -> Vec<(&'static str, String)> {
        let Some(ours) = ours else {
            return vec![("as2", "needs `as2_id`, `certificate` and `private_key` in the gateway's [identity]".into())];
        };
        let mut conflicts = Vec::new();
        if let Some(chosen) =
            self.sign_with.as_ref().filter(|chosen| self.signing_key(ours).certificate.der() != chosen.der())
        {
            conflicts.push(("as2.sign_with", format!("holds {chosen}, whose key is not in the gateway's [identity]")));
        }
        if self.mdn == MdnMode::Async && self.return_url(ours).is_none() {
            let fix = "is async, which needs an [as2] listener, and its `public_url` or a `mdn_return_url` here";
            conflicts.push(("as2.mdn", fix.into()));
        }
        conflicts
    }

    pub fn our_id<'a>(&'a self, ours: &'a As2) -> &'a str {
        self.our_id.as_ref().unwrap_or(&ours.id)
    }

    pub fn subject(&self, file_name: &str) -> String {
        self.subject.as_ref().map_or_else(|| file_name.to_owned(), |text| text.replace("{file_name}", file_name))
    }

    pub fn signing_key<'a>(&self, ours: &'a As2) -> &'a KeyPair {
        let chosen =
            |key: &&KeyPair| self.sign_with.as_ref().is_some_and(|chosen| chosen.der() == key.certificate.der());
        ours.keys.iter().find(chosen).unwrap_or(&ours.keys[0])
    }

    /// The first that is valid, so that a listed successor takes over by itself when its predecessor expires.
    pub fn encryption_certificate(&self, now: Timestamp) -> Option<&Certificate> {
        let mut candidates = self.certificates.iter().filter(|certificate| certificate.is_rsa());
        let valid = candidates.clone().find(|certificate| certificate.is_valid_at(now));
        valid.or_else(|| candidates.next().filter(|_| self.allow_expired))
    }

    /// Where we ask the partner to post an asynchronous MDN.
    pub fn return_url(&self, ours: &As2) -> Option<String> {
        let listener = ours.listener.as_ref()?;
        let own =
            Url::parse(&listener.url("/as2")).ok().filter(|url| !matches!(url.host_str(), Some("0.0.0.0" | "[::]")));
        self.mdn_return_url.clone().or(own).map(String::from)
    }

    /// Where an MDN that the partner asked for at `url` may go. That header is not signed, so anyone can have written
    /// it: only the host and port of the profile's `url`, or of one that the profile lists, will do.
    pub fn mdn_endpoint(&self, url: &str) -> Option<Endpoint> {
        let url = Url::parse(url)
            .ok()
            .filter(|url| matches!(url.scheme(), "http" | "https") && url.as_str().len() <= 1024)?;
        let mut allowed = self.endpoint.iter().map(|endpoint| &endpoint.url).chain(&self.allow_mdn_urls);
        let same_place =
            |known: &Url| known.host() == url.host() && known.port_or_known_default() == url.port_or_known_default();
        allowed.any(same_place).then(|| match &self.endpoint {
            Some(endpoint) => endpoint.at(url),
            None => Endpoint::plain(url),
        })
    }
}

fn subject(text: &str) -> Result<String, &'static str> {
    let is_plain = text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    if !is_plain || !(1..=200).contains(&text.trim().len()) {
        Err("must be 1 to 200 printable ASCII characters")
    } else if text.replacen("{file_name}", "", 1).contains(['{', '}']) {
        Err("can hold {file_name} once, and no other placeholder")
    } else {
        Ok(text.trim().to_owned())
    }
}

fn content_type(text: &str) -> Result<String, &'static str> {
    let plain = text.contains('/') && text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
    let is_single = !text.to_ascii_lowercase().starts_with("multipart/");
    (plain && is_single).then(|| text.to_owned()).ok_or("must be a media type such as application/edi-x12")
}
