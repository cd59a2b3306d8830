//! Us and one partner: what the two configurations together say about each message.

use std::io::{self, Read, Write};

use anyhow::Context;
use common::Choice;
use jiff::Timestamp;
use protocols::as2::compose::{MessageOptions, Recipient, Signer};
use protocols::as2::failure::listed;
use protocols::as2::mdn::{NotDelivered, Request};
use protocols::as2::mic::Mic;
use protocols::as2::open::Policy;
use protocols::as2::wire::Parties;
use protocols::as2::{Cipher, Digest, KeyTransport, MdnMode};

use crate::config::as2::{As2, Profile};
use crate::config::{Partner, Site};

#[derive(Clone, Copy)]
pub(super) struct Link<'a> {
    pub(super) ours: &'a As2,
    pub(super) profile: &'a Profile,
}

/// What is remembered of a message that we built.
pub(super) struct Composed {
    pub(super) message_id: String,
    pub(super) mic: Mic,
    pub(super) form: MessageOptions,
    pub(super) request: Option<Request>,
}

impl<'a> Link<'a> {
    pub(super) fn new(site: &'a Site, partner: &'a Partner) -> anyhow::Result<Self> {
        let both = site.settings.as2.as_ref().zip(partner.as2.as_ref());
        both.map(|(ours, profile)| Self { ours, profile }).context("the partner's profile has no [as2]")
    }

    /// For what comes with this request for an MDN, or with none.
    pub(super) fn policy(self, request: Option<&Request>, now: Timestamp) -> Policy<'a> {
        let Self { ours, profile } = self;
        let requested = request.and_then(Request::preferred_digest);
        Policy {
            keys: &ours.keys,
            trusted: &profile.certificates,
            require_signed: profile.require_signed,
            require_encrypted: profile.require_encrypted,
            valid_at: (!profile.allow_expired).then_some(now),
            // The standard's default.
            mic_digest: requested.unwrap_or(Digest::Sha1),
            always_mic_digest: profile.mic_as_requested && requested.is_some(),
            limits: ours.limits,
        }
    }

    pub(super) fn signer(self, now: Timestamp) -> Signer<'a> {
        let Self { ours, profile } = self;
        Signer { key: profile.signing_key(ours), digest: profile.digest.clone(), scheme: profile.signature, now }
    }

    /// Changes with the certificates and the algorithms that a partner needs to open a message.
    pub(super) fn fingerprint(self, now: Timestamp) -> String {
        let Self { ours, profile } = self;
        let mut hasher = blake3::Hasher::new();
        if profile.sign {
            hasher.update(profile.signing_key(ours).certificate.der());
        }
        if let Some(certificate) = profile.encryption_certificate(now).filter(|_| profile.encrypt) {
            hasher.update(certificate.der());
            hasher.update(profile.cipher.name().as_bytes()).update(profile.key_transport.name().as_bytes());
        }
        hasher.finalize().to_string()
    }

    /// What to add to an MDN's fault, if the profile has an algorithm that is a known cause of it.
    pub(super) fn hint(self, fault: &NotDelivered) -> &'static str {
        let Profile { encrypt, cipher, key_transport, .. } = self.profile;
        let is_gcm = matches!(cipher, Cipher::Aes128Gcm | Cipher::Aes192Gcm | Cipher::Aes256Gcm);
        match fault {
            _ if !encrypt => "",
            NotDelivered::Refused(_) | NotDelivered::NoMic(_) | NotDelivered::WrongMic { .. } if is_gcm => {
                ". OpenAS2 cannot open GCM, even when it answers `processed`: try `cipher = \"aes-256-cbc\"`"
            }
            NotDelivered::Refused(_) if *key_transport != KeyTransport::Pkcs1 => {
                ". OpenAS2 cannot open OAEP: try `key_transport = \"pkcs1\"`"
            }
            _ => "",
        }
    }

    /// Without a media type a file has the profile's.
    pub(super) fn form(self, file_name: &str, media_type: Option<&String>) -> MessageOptions {
        let profile = self.profile;
        MessageOptions {
            content_type: media_type.unwrap_or(&profile.content_type).clone(),
            file_name: file_name.to_owned(),
            encoding: profile.transfer_encoding,
            compression: profile.compress,
            signed: profile.sign,
            encrypted: profile.encrypt,
        }
    }

    /// Writes a file as a message, in its archived form.
    pub(super) fn compose(
        self,
        message_id: String,
        form: MessageOptions,
        payload: &mut dyn Read,
        mdn: MdnMode,
        now: Timestamp,
        out: &mut dyn Write,
    ) -> io::Result<Composed> {
        let Self { ours, profile } = self;
        // The MIC is asked for in the digest that signs, since peers differ on which of the two they answer in.
        let request = (mdn != MdnMode::None).then(|| Request {
            url: profile.return_url(ours).filter(|_| mdn == MdnMode::Async),
            signed: profile.mdn_signed,
            digests: vec![profile.digest.clone()],
            unmet: None,
        });
        let mut own = Parties { from: profile.our_id(ours), to: &profile.id }.headers(
            &message_id,
            &profile.subject(&form.file_name),
            now,
        );
        if let Some(request) = &request {
            own = request.write(own, "as2@meterpost.invalid");
        }
        let signer = profile.sign.then(|| self.signer(now));
        let recipient = profile.encrypt.then(|| self.recipient(now)).transpose()?;
        let mic = form.compose(&own, payload, profile.digest.digest, signer.as_ref(), recipient.as_ref(), out)?;
        Ok(Composed { message_id, mic, form, request })
    }

    pub(super) fn recipient(self, now: Timestamp) -> io::Result<Recipient<'a>> {
        let Profile { certificates, cipher, key_transport, .. } = self.profile;
        let certificate = self.profile.encryption_certificate(now).ok_or_else(|| {
            io::Error::other(format!(
                "no certificate to encrypt for is valid today: the profile has {}. Get the partner's current one, or \
                 set `allow_expired = true` under [as2] in the profile",
                listed(certificates)
            ))
        })?;
        Ok(Recipient { certificate, cipher: *cipher, key_transport: *key_transport })
    }
}
