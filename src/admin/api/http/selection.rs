//! What the routes that list things have in common: the size of a page, and a span of days.

use std::ops::Range;

use jiff::Timestamp;
use jiff::civil::Date;

use super::problem::Problem;
use crate::gateway::Gateway;

pub fn page_size(limit: Option<usize>) -> Result<usize, Problem> {
    let limit = Some(limit.unwrap_or(100)).filter(|limit| (1..=1000).contains(limit));
    limit.ok_or_else(|| Problem::bad_request("`limit` must be from 1 to 1000"))
}

/// From the start of one day to the end of another, in the site's time zone.
pub fn days(gateway: &Gateway, since: Option<Date>, until: Option<Date>) -> Option<Range<Timestamp>> {
    let zone = &gateway.site().settings.time_zone;
    let start = |day: Date| {
        let beyond = if day.year() < 1970 { Timestamp::MIN } else { Timestamp::MAX };
        zone.to_timestamp(day.into()).unwrap_or(beyond)
    };
    let end = until.and_then(|day| day.tomorrow().ok()).map_or(Timestamp::MAX, start);
    since.or(until).map(|_| since.map_or(Timestamp::MIN, start)..end)
}
