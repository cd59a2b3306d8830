//! What follows from each answer to a send: it is delivered, it is worth retrying, or it needs a person.
//!
//! | Answer | Outcome |
//! |---|---|
//! | It proves that the partner has the file | Delivered |
//! | It suggests so, and proves nothing | A person decides, since another try would only make a copy |
//! | A refusal that the same bytes would get again | A person decides |
//! | None, a refusal that passes by itself, or one of our login or URL | Retried, as the same message |
//!
//! A folder and an SFTP server give no answer but the file's being in place. Any error before that is retried, and none
//! after it may be. On an SFTP server, it is in place once its close is confirmed.

use std::time::Duration;

use axum::http::{HeaderMap, StatusCode, header};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use protocols::as2::mdn::NotDelivered;
use protocols::naesb::status::Code;
use protocols::sftp;
use store::Settlement;

use super::http::SendError;
use crate::gateway::FailureScope;

const LONGEST_PAUSE: Duration = Duration::from_secs(86_400);

fn unproven(problem: impl std::fmt::Display) -> Settlement {
    Settlement::Failed(format!("{problem}. The partner may have the file, so ask before you resend it"))
}

fn is_temporary(status: StatusCode) -> bool {
    status.is_server_error() || matches!(status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS)
}

/// A wrong login or path says that the partner has nothing, and every message behind would fail the same way.
fn is_about_the_connection(status: StatusCode) -> bool {
    matches!(status, StatusCode::UNAUTHORIZED | StatusCode::NOT_FOUND | StatusCode::PROXY_AUTHENTICATION_REQUIRED)
}

/// Of a POST that failed, or whose answer has nothing but an error status.
pub fn of_error(error: &anyhow::Error) -> Settlement {
    let problem = format!("{error:#}");
    match error.downcast_ref() {
        Some(SendError::Status(status)) if !is_temporary(*status) && !is_about_the_connection(*status) => {
            Settlement::Failed(problem)
        }
        Some(SendError::Redirected { .. }) => Settlement::Failed(problem),
        Some(SendError::AnswerTooLarge(_)) => unproven(problem),
        _ => Settlement::TryAgain(problem),
    }
}

/// Of an MDN that proves nothing, or of the lack of one. `error` is the answer's status, unless that was 2xx. `hint`
/// follows the cause.
pub fn of_mdn(fault: &NotDelivered, error: Option<SendError>, hint: &str) -> Settlement {
    let problem = format!("{fault}{hint}");
    match (fault, error) {
        (NotDelivered::Refused(words), Some(SendError::Status(status)))
            if is_temporary(status) && words.to_ascii_lowercase().contains("unexpected-processing-error") =>
        {
            Settlement::TryAgain(problem)
        }
        (NotDelivered::Refused(_), _) => Settlement::Failed(problem),
        (NotDelivered::NoMdn | NotDelivered::Untrusted(_) | NotDelivered::OtherMessage(_), Some(error)) => {
            of_error(&error.into())
        }
        _ => unproven(problem),
    }
}

/// Of a NAESB receipt whose `request-status` is not `ok`.
pub fn of_eedm(status: &str, problem: String) -> Settlement {
    if Code::System.is(status) || Code::CutShort.is(status) {
        Settlement::TryAgain(problem)
    } else if Code::RepeatedRefnum.is(status) {
        // Each try has a new `refnum`, so the partner knows the file by its `refnum-orig`.
        unproven(problem)
    } else {
        Settlement::Failed(problem)
    }
}

/// Of a NAESB receipt that says `ok`, with what is wrong with its signature.
pub fn of_ok_receipt(problem: Option<String>) -> Settlement {
    problem.map_or(Settlement::Received, |problem| unproven(format!("the partner answers ok, but {problem}")))
}

/// Of a NAESB answer from which no receipt could be taken. The standard has the sender try again if there is none, as
/// on a maintenance page, but this may be one in a form that we cannot read.
pub fn of_unread_receipt(error: &anyhow::Error, status: StatusCode, answer: &[u8]) -> Settlement {
    let answer = String::from_utf8_lossy(answer).to_ascii_lowercase();
    let is_wrapped = ["multipart/", "-----begin pgp"].iter().any(|sign| answer.contains(sign));
    if answer.contains("request-status=ok") || status.is_success() && is_wrapped {
        unproven(format!("{error:#}"))
    } else {
        of_error(error)
    }
}

/// What an SFTP server says of a path.
#[derive(Clone, Copy)]
pub enum Sight {
    /// With its size, if the server gives one.
    Found(Option<u64>),
    Missing,
    /// We may write there, but not look.
    Hidden,
}

/// Of an SFTP server's refusal to rename a whole upload, with what it then says of the file. A retry repeats only the
/// rename, and is made only while it `is_early`.
pub fn of_refused_rename(code: sftp::Code, sight: Sight, is_early: bool, problem: String) -> Settlement {
    match (code, sight) {
        (sftp::Code::PermissionDenied | sftp::Code::Unsupported, _) => {
            unproven(format!("{problem}. If the server forbids renaming, set `rename = false`"))
        }
        // The partner took it at its close, or an earlier try renamed it.
        (_, Sight::Missing) | (sftp::Code::NoSuchFile, Sight::Hidden) => Settlement::Sent { receipt_due: None },
        (_, Sight::Found(_)) if is_early => Settlement::TryAgain(problem),
        _ => unproven(problem),
    }
}

/// Of a webhook's error status. A receiver knows a repeat by its id, so nearly everything is retried.
pub fn of_webhook(status: StatusCode, headers: &HeaderMap, now: Timestamp) -> FailureScope {
    let asked = headers.get(header::RETRY_AFTER).and_then(|value| value.to_str().ok()).and_then(|text| {
        let until = || DateTimeParser::new().parse_timestamp(text).ok();
        text.parse().ok().map(Duration::from_secs).or_else(|| until()?.duration_since(now).try_into().ok())
    });
    match (asked.map(|wait| wait.min(LONGEST_PAUSE)), status.as_u16()) {
        (_, 410) => FailureScope::Gone,
        (Some(wait), 429 | 502..=504) => FailureScope::Busy(wait),
        (None, 429) => FailureScope::Busy(Duration::ZERO),
        (Some(wait), _) => FailureScope::Refused(wait),
        (None, 400 | 409 | 413 | 415 | 422) => FailureScope::Refused(Duration::ZERO),
        (None, _) => FailureScope::Target,
    }
}

#[cfg(test)]
mod tests {
    use axum::http::HeaderValue;

    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_a_day() {
        let now = "2026-12-01T10:00:00Z".parse().unwrap();
        let busy = |seconds| FailureScope::Busy(Duration::from_secs(seconds));
        for (value, expected) in [
            ("120", busy(120)),
            ("Tue, 01 Dec 2026 10:01:00 GMT", busy(60)),
            ("99999999999", busy(86_400)),
            ("Tue, 01 Dec 2026 09:00:00 GMT", FailureScope::Target),
            ("-1", FailureScope::Target),
        ] {
            let headers = HeaderMap::from_iter([(header::RETRY_AFTER, HeaderValue::from_static(value))]);
            assert_eq!(of_webhook(StatusCode::SERVICE_UNAVAILABLE, &headers, now), expected, "{value}");
        }
    }
}
