//! Why a message was not taken. The partner gets [`Failure::modifier`] and no more; the operator gets the text, which
//! gives the cause and the fix, and holds nothing of the content.

use std::fmt::{self, Display};
use std::io;

use super::mic::Variant;
use crate::mime;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error(
        "it was encrypted for {addressed}, but we hold the key of {held}. Send the partner our current certificate \
         (`meterpost partner export`), or add the older key under [[identity.other_keys]]"
    )]
    NotForUs { addressed: String, held: String },
    #[error(
        "it names our certificate, but our key does not open it. The partner holds another certificate with the same \
         issuer and serial, or the message was damaged: send ours again (`meterpost partner export`)"
    )]
    KeyDoesNotUnwrap,
    #[error(
        "our key opens it, but the decrypted content is damaged or is neither MIME nor text. Ask the partner to send \
         it again, and look for a proxy that changes binary bodies"
    )]
    Garbled,
    #[error(
        "its {layer} cannot be read: {how}. Ask the partner to send it again, and look for a proxy that changes bodies"
    )]
    Damaged { layer: Layer, how: &'static str },
    #[error("its {layer} uses {what}, which is not supported. Ask the partner for {}", layer.supported())]
    Unsupported { layer: Layer, what: String },
    #[error("{cause}{}. Ask the partner to send it again", if *encrypted { " inside its envelope" } else { "" })]
    Mime { cause: mime::Malformed, encrypted: bool },
    #[error(
        "it was signed by {signer}, but the profile trusts {trusted}. If the partner confirms the new certificate, add \
         it to `certificates` under [as2] in the profile"
    )]
    UnknownSigner { signer: String, trusted: String },
    #[error(
        "its signature names {signer}, but was not made with that certificate's key. Ask the partner which key it signs \
         with, and for that key's certificate"
    )]
    WrongKey { signer: String },
    #[error(
        "it was signed by {signer}, which {notice}. Get the partner's current certificate, or set `allow_expired = true` \
         under [as2] in the profile"
    )]
    Expired { signer: String, notice: String },
    #[error("the signer is the partner, but the content is not what was signed. {}", altered(*.0))]
    Altered(Option<Variant>),
    #[error("it is not signed. Ask the partner to sign, or set `require_signed = false` under [as2] in the profile")]
    NotSigned,
    #[error(
        "it is not encrypted. Ask the partner to encrypt, or set `require_encrypted = false` under [as2] in the profile"
    )]
    NotEncrypted,
    #[error("{0}")]
    Limit(Limit),
    #[error(
        "its AS2-To is {given:?}, but our AS2 id is {ours:?}{}. Ask the partner to correct it",
        if given.eq_ignore_ascii_case(ours) { ": they differ in letter case, which counts" } else { "" }
    )]
    NotOurId { given: String, ours: String },
    #[error("it is a multipart with no parts. Ask the partner to send it again")]
    Empty,
    #[error("it requires an MDN signed with {0:?}. Ask the partner to request pkcs7-signature")]
    MdnProtocol(String),
    #[error("it requires a MIC in {0:?}. Ask the partner to request sha-256")]
    MdnDigest(String),
    #[error("it requires the MDN option {0:?}, which we do not know. Ask the partner to make it optional")]
    MdnOption(String),
}

impl Failure {
    /// The end of an MDN's Disposition field (RFC 4130, 7.5.3 and 7.5.4).
    pub fn modifier(&self) -> &'static str {
        let of_layer = |layer| match layer {
            Layer::Envelope => "processed/error: decryption-failed",
            Layer::Signature => "processed/error: authentication-failed",
            Layer::Compression => "processed/error: decompression-failed",
        };
        match self {
            Self::Damaged { layer, .. } | Self::Unsupported { layer, .. } => of_layer(*layer),
            // Broken MIME inside an envelope is what bad padding looks like, so the two must get one answer.
            Self::NotForUs { .. } | Self::KeyDoesNotUnwrap | Self::Garbled | Self::Mime { encrypted: true, .. } => {
                of_layer(Layer::Envelope)
            }
            Self::UnknownSigner { .. } | Self::WrongKey { .. } | Self::Expired { .. } | Self::NotOurId { .. } => {
                of_layer(Layer::Signature)
            }
            Self::Limit(Limit::FileSize(_) | Limit::Expansion(_)) => of_layer(Layer::Compression),
            Self::Altered(_) => "processed/error: integrity-check-failed",
            Self::NotSigned | Self::NotEncrypted => "processed/error: insufficient-message-security",
            Self::Mime { .. } | Self::Limit(_) | Self::Empty => "processed/error: unexpected-processing-error",
            Self::MdnProtocol(_) | Self::MdnOption(_) => "failed/failure: unsupported format",
            Self::MdnDigest(_) => "failed/failure: unsupported MIC-algorithms",
        }
    }

    /// The failure that an error from the stack of readers holds. Any other error is ours, and not the message's.
    pub fn of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }
}

impl From<Failure> for io::Error {
    fn from(failure: Failure) -> Self {
        Self::new(io::ErrorKind::InvalidData, failure)
    }
}

fn altered(variant: Option<Variant>) -> String {
    match variant {
        Some(variant) => format!(
            "The signature matches {variant}. Ask the partner to send with Content-Transfer-Encoding binary or base64, \
             and not to convert line ends after signing"
        ),
        None => "Ask the partner to send it again, and look for a proxy that changes bodies".to_owned(),
    }
}

/// One of the three wrappers that a message can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Envelope,
    Signature,
    Compression,
}

impl Layer {
    fn supported(self) -> &'static str {
        match self {
            Self::Envelope => "AES or 3DES under an RSA key",
            Self::Signature => "SHA-1 or SHA-2",
            Self::Compression => "zlib",
        }
    }
}

impl Display for Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Envelope => "encryption",
            Self::Signature => "signature",
            Self::Compression => "compression",
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Limit {
    #[error("it decompresses to more than the limit `limits.file_size` of {0} bytes")]
    FileSize(u64),
    #[error("it decompresses to more than the limit `as2.max_expansion` of {0} times its size")]
    Expansion(u64),
    #[error("its MIME and CMS layers are nested deeper than the limit `limits.nesting` of {0}")]
    Nesting(usize),
    #[error("it has more attachments than the limit `as2.max_attachments` of {0}")]
    Attachments(usize),
}

/// Certificates in a sentence.
pub fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    if items.is_empty() { "no RSA certificate".to_owned() } else { items.join(" and ") }
}
