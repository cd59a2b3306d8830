//! The headers by which a sender asks for an MDN. Options come in any order and letter case.

use crate::as2::failure::Failure;
use crate::as2::wire::clipped;
use crate::as2::{Digest, DigestName};
use crate::mime::Headers;

const TO: &str = "Disposition-Notification-To";
const OPTIONS: &str = "Disposition-Notification-Options";
const RETURN_URL: &str = "Receipt-Delivery-Option";

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Request {
    /// Present if the MDN is to be asynchronous.
    pub url: Option<String>,
    pub signed: bool,
    /// Those that we know, in the sender's order of preference.
    pub digests: Vec<DigestName>,
    /// A required option that we cannot meet.
    pub unmet: Option<Failure>,
}

impl Request {
    /// `None` if no MDN is wanted.
    pub fn of(headers: &Headers) -> Option<Self> {
        let url = headers.get(RETURN_URL).map(|url| url.trim_matches(['<', '>', '"'])).filter(|url| !url.is_empty());
        headers.get(TO).or(url)?;
        let mut request = Self { url: url.map(str::to_owned), ..Self::default() };
        for option in headers.get(OPTIONS).unwrap_or_default().split(';') {
            let Some((name, values)) = option.split_once('=') else { continue };
            let mut values: Vec<&str> = values.split(',').map(|value| value.trim_matches([' ', '"'])).collect();
            let has = |values: &[&str], word| values.iter().any(|value| value.eq_ignore_ascii_case(word));
            let required = has(&values, "required");
            values.retain(|value| !has(&[value], "required") && !has(&[value], "optional"));
            let asked = clipped(&values.join(", "));
            let unmet = match name.trim().to_ascii_lowercase().as_str() {
                "signed-receipt-protocol" => {
                    request.signed = has(&values, "pkcs7-signature");
                    (!request.signed).then_some(Failure::MdnProtocol(asked))
                }
                "signed-receipt-micalg" => {
                    request.digests = values.into_iter().filter_map(DigestName::parse).collect();
                    request.digests.is_empty().then_some(Failure::MdnDigest(asked))
                }
                other => Some(Failure::MdnOption(clipped(other))),
            };
            request.unmet = request.unmet.or(unmet.filter(|_| required));
        }
        Some(request)
    }

    /// Adds this request to the headers of a message. The standard wants an address in `To`, and has nobody use it.
    pub fn write(&self, mut headers: Headers, address: &str) -> Headers {
        headers = headers.with(TO, address);
        if let (true, Some(digest)) = (self.signed, self.digests.first()) {
            let protocol = "signed-receipt-protocol=optional, pkcs7-signature";
            headers = headers.with(OPTIONS, format!("{protocol}; signed-receipt-micalg=optional, {}", digest.spelling));
        }
        self.url.iter().fold(headers, |headers, url| headers.with(RETURN_URL, url))
    }

    pub fn preferred_digest(&self) -> Option<Digest> {
        self.digests.first().map(|name| name.digest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_options(options: &str) -> Request {
        Request::of(&Headers::new().with(TO, "a@b").with(OPTIONS, options)).unwrap()
    }

    #[test]
    fn an_unknown_option_fails_only_if_it_is_required() {
        assert_eq!(with_options("x-foo=optional, bar").unmet, None);
        assert_eq!(with_options("x-foo=required, bar").unmet, Some(Failure::MdnOption("x-foo".into())));
    }

    #[test]
    fn options_are_read_in_any_order_and_case() {
        let request = with_options(
            "Signed-Receipt-MICalg=Required,md5,SHA256,sha1;signed-receipt-protocol = optional , PKCS7-Signature",
        );
        assert!(request.signed && request.unmet.is_none());
        assert_eq!(request.digests, ["SHA256", "sha1"].map(|name| DigestName::parse(name).unwrap()));
        assert_eq!(
            Request::of(&Headers::new().with(OPTIONS, "signed-receipt-protocol=optional, pkcs7-signature")),
            None
        );
    }

    #[test]
    fn only_a_required_option_that_cannot_be_met_is_a_failure() {
        let modifier = |options| with_options(options).unmet.map(|failure| failure.modifier());
        assert_eq!(
            modifier("signed-receipt-protocol=required, pgp-signature"),
            Some("failed/failure: unsupported format")
        );
        assert_eq!(modifier("signed-receipt-micalg=required, md5"), Some("failed/failure: unsupported MIC-algorithms"));
        assert_eq!(
            modifier("signed-receipt-protocol=optional, pgp-signature; signed-receipt-micalg=optional, md5"),
            None
        );
    }
}
