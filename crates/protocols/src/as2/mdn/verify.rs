//! Decides whether an MDN proves that a message was delivered, and if not, says why and what to do.

use std::io::{self, Cursor, Read};

use crate::as2::failure::Failure;
use crate::as2::mic::{Mic, Variant};
use crate::as2::open::{Attachment, Opened, Policy, open};
use crate::as2::wire::{bare_id, clipped, read_head};
use crate::as2::{Digest, Limits};
use crate::mime::{self, Headers};

/// What an MDN says, once its signature, if it has one, has been checked.
pub struct Report {
    pub signer: Option<String>,
    fields: Headers,
}

/// What an MDN is verified against.
pub struct Sent<'a> {
    pub message_id: &'a str,
    pub mic: &'a Mic,
    pub wants_signed_mdn: bool,
    /// Takes the MIC again from the content, in another digest and with its variants.
    pub retake: &'a dyn Fn(Digest) -> io::Result<Vec<(Variant, Mic)>>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotDelivered {
    #[error(
        "the answer holds no MDN. Check that `url` is the partner's AS2 address; if the partner sends MDNs later or \
         never, set `mdn` under [as2] in the profile"
    )]
    NoMdn,
    #[error("the MDN cannot be trusted: {0}")]
    Untrusted(Failure),
    #[error("the MDN is for another message, {0:?}. Ask the partner to echo our Message-ID")]
    OtherMessage(String),
    #[error("the partner's MDN says {0:?}. {advice}", advice = advice(.0))]
    Refused(String),
    #[error(
        "the MDN is not signed, though we asked for that. Ask the partner to sign its MDNs, or set `mdn_signed = false` \
         under [as2] in the profile"
    )]
    Unsigned,
    #[error(
        "the MDN says {0:?} but has no MIC that can be read, so nothing shows what the partner got. Ask the partner to \
         return Received-Content-MIC in SHA-1 or SHA-2"
    )]
    NoMic(String),
    #[error("the MDN's MIC is {theirs}, but ours is {ours}. {}", mic_advice(*variant))]
    WrongMic { theirs: Mic, ours: Mic, variant: Option<Variant> },
}

impl Report {
    /// Reads an MDN that is in memory, such as the answer to a POST.
    pub fn read(mdn: &[u8], policy: Policy) -> io::Result<Result<Self, NotDelivered>> {
        let limits = Limits { file_size: 1 << 20, ..policy.limits };
        let policy = Policy { require_signed: false, require_encrypted: false, limits, ..policy };
        let mut mdn = Cursor::new(mdn);
        Ok(match open(&read_head(&mut mdn)?, &mut mdn, &policy, &Vec::new)? {
            Ok(opened) => Self::of(opened, |content| Ok(Cursor::new(content)))?.ok_or(NotDelivered::NoMdn),
            Err(failure) => Err(NotDelivered::Untrusted(failure)),
        })
    }

    /// `None` if what was opened is not an MDN.
    pub fn of<S, R: Read>(opened: Opened<S>, reader: impl FnOnce(S) -> io::Result<R>) -> io::Result<Option<Self>> {
        let is_fields =
            |part: &Attachment<S>| part.headers.content_type().value() == "message/disposition-notification";
        let Some(part) = opened.attachments.into_iter().find(is_fields) else { return Ok(None) };
        let mut fields = Vec::new();
        reader(part.content)?.take(64 << 10).read_to_end(&mut fields)?;
        Ok(Some(Self { signer: opened.facts.signer.map(ToString::to_string), fields: Headers::parse(&fields) }))
    }

    /// Without angle brackets, which some peers drop or double.
    pub fn original_id(&self) -> &str {
        bare_id(self.fields.get("Original-Message-ID").unwrap_or_default())
    }

    /// Such as `processed` or `processed/error: decryption-failed`.
    pub fn disposition(&self) -> String {
        let field = self.fields.get("Disposition").unwrap_or_default();
        clipped(field.split_once(';').map_or(field, |(_mode, rest)| rest).trim())
    }

    /// The MIC that the MDN confirms. It may lack one if it is unsigned (RFC 4130, 7.4.3), or if it says that the
    /// partner had the message already.
    pub fn verify(&self, sent: &Sent) -> io::Result<Result<Option<Mic>, NotDelivered>> {
        let disposition = self.disposition();
        let words = mime::uncommented(&disposition).to_ascii_lowercase().replace(' ', "");
        let mut modifiers = words.split(':').next().unwrap_or_default().split(['/', ',']);
        let failed = words.contains("error:") || modifiers.any(|modifier| matches!(modifier, "error" | "failure"));
        let fault = if self.original_id() != bare_id(sent.message_id) {
            NotDelivered::OtherMessage(clipped(self.original_id()))
        } else if words != "processed" && (!words.starts_with("processed/warning") || failed) {
            NotDelivered::Refused(disposition)
        } else if sent.wants_signed_mdn && self.signer.is_none() {
            NotDelivered::Unsigned
        } else {
            match self.fields.get("Received-Content-MIC").filter(|mic| !mic.trim().is_empty()).map(Mic::parse) {
                Some(Some(theirs)) => return compare(theirs, sent),
                None if self.signer.is_none() || words.contains("duplicate") => return Ok(Ok(None)),
                _ => NotDelivered::NoMic(disposition),
            }
        };
        Ok(Err(fault))
    }
}

/// An MDN is checked in the digest that it names, which need not be the one that we asked for.
fn compare(mut theirs: Mic, sent: &Sent) -> io::Result<Result<Option<Mic>, NotDelivered>> {
    if theirs == *sent.mic {
        return Ok(Ok(Some(theirs)));
    }
    let variants = (sent.retake)(theirs.digest)?;
    let variant = variants.iter().find(|(_, mic)| *mic == theirs).map(|&(variant, _)| variant);
    if matches!(variant, Some(Variant::Exact | Variant::File)) {
        return Ok(Ok(Some(theirs)));
    }
    theirs.value.truncate(64);
    let ours = variants.into_iter().next().map_or_else(|| sent.mic.clone(), |(_, mic)| mic);
    Ok(Err(NotDelivered::WrongMic { theirs, ours, variant }))
}

fn mic_advice(variant: Option<Variant>) -> String {
    match variant {
        Some(Variant::BodyAlone) => "Theirs is that of the content without its MIME headers. Set `sign = true` under \
                                     [as2] in the profile, since products agree on the MIC of a signed message"
            .to_owned(),
        Some(variant) => format!(
            "Theirs is that of {variant}. Ask the partner to treat the content as binary, or set \
             `transfer_encoding = \"base64\"` under [as2] in the profile"
        ),
        None => "The partner did not get what we sent: look for a proxy that changes bodies".to_owned(),
    }
}

fn advice(disposition: &str) -> &'static str {
    const ADVICE: &[(&str, &str)] = &[
        (
            "decryption-failed",
            "It cannot decrypt what we sent: check that the first of `certificates` is its current one, and that it \
             supports our `cipher` and `key_transport`; then resend",
        ),
        (
            "authentication-failed",
            "It does not know our signature or our AS2 id: send it our certificate and ids (`meterpost partner export`)",
        ),
        (
            "integrity-check-failed",
            "It cannot verify our signature: check that it has our current certificate; if so, set \
             `transfer_encoding = \"base64\"` and resend",
        ),
        (
            "insufficient-message-security",
            "Set `sign` and `encrypt` under [as2] in the profile as it requires, and resend",
        ),
        ("decompression-failed", "Set `compress = \"none\"` under [as2] in the profile, and resend"),
        ("unsupported", "Set a `digest` that it supports under [as2] in the profile, and resend"),
        ("unknown-trading", "It does not know these AS2 ids: check both, and their letter case"),
    ];
    let disposition = disposition.to_ascii_lowercase();
    let known = ADVICE.iter().find(|(sign, _)| disposition.contains(sign));
    known.map_or("Only the partner's own log has the cause", |(_, advice)| advice)
}
