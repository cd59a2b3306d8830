//! Between HTTP's headers and those of an archived message.

use hyper::HeaderMap;
use hyper::header::{HeaderName, HeaderValue};
use protocols::mime::Headers;

/// The headers that belong in the archive: not a login, and not how this one connection carried the body.
pub(super) fn archivable(headers: &HeaderMap) -> Headers {
    const PASSING: [&str; 6] =
        ["authorization", "proxy-authorization", "cookie", "set-cookie", "transfer-encoding", "expect"];
    Headers::of_bytes(headers.iter().filter(|(name, _)| !PASSING.contains(&name.as_str())))
}

pub(super) fn header_map(headers: &Headers) -> HeaderMap {
    let field = |(name, value): (&str, &str)| {
        Some((HeaderName::from_bytes(name.as_bytes()).ok()?, HeaderValue::from_bytes(value.as_bytes()).ok()?))
    };
    headers.iter().filter_map(field).collect()
}
