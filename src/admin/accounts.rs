//! One account's history across documents.

use std::collections::BTreeSet;
use std::io::Write;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::download::download;
use super::{App, Caller, Path, Problem, Query};
use crate::config::PartnerId;
use crate::formats::{self, Format, Layout, Table};
use crate::gateway::{History, HistoryError, HistoryQuery, blocking};
use crate::store::DocumentId;
use crate::usage::history::{self, Grain, Row, Total};
use crate::usage::{Commodity, Direction, Loop, Number, Quality, TimeOfUse, Unit, When, Zones};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub(super) struct Wanted {
    /// Whose queues to look in. Needed only if the number is in use in several places.
    partner: Option<PartnerId>,
    /// Who sent the usage. Likewise.
    sender: Option<PartnerId>,
    /// Only readings that start on this day or later.
    #[param(value_type = Option<String>, format = Date)]
    from: Option<Date>,
    /// Only readings that start on this day or earlier.
    #[param(value_type = Option<String>, format = Date)]
    to: Option<Date>,
    /// `best` unless given: intervals where they fill a billing period, else the period.
    grain: Option<Grain>,
    /// `json` unless given.
    format: Option<Format>,
    /// For a format of rows and columns; `readings` unless given.
    table: Option<Table>,
}

#[derive(Serialize, ToSchema)]
struct AccountHistory<'a> {
    partner: PartnerId,
    sender: PartnerId,
    /// Every number that the account has had.
    accounts: BTreeSet<String>,
    totals: Vec<MonthTotal>,
    readings: Vec<HistoryReading<'a>>,
}

/// The sum of the readings that start in one month, for a unit that adds up.
#[derive(Serialize, ToSchema)]
struct MonthTotal {
    /// Such as `2026-11`.
    month: String,
    #[schema(value_type = Option<String>)]
    commodity: Option<Commodity>,
    #[schema(value_type = String)]
    unit: Unit,
    #[schema(value_type = Option<String>)]
    direction: Option<Direction>,
    #[schema(value_type = Option<f64>)]
    quantity: Option<Number>,
    readings: usize,
    /// How many of them have no quantity.
    missing: usize,
}

/// A row of the `readings` table, with the document that it is from.
#[derive(Serialize, ToSchema)]
struct HistoryReading<'a> {
    #[schema(value_type = Option<String>)]
    commodity: Option<Commodity>,
    #[schema(value_type = Option<String>)]
    r#loop: Option<Loop>,
    meter: Option<&'a str>,
    #[schema(value_type = String)]
    start: When,
    #[schema(value_type = String)]
    end: When,
    interval_minutes: Option<u32>,
    /// An exact decimal.
    #[schema(value_type = Option<f64>)]
    quantity: Option<Number>,
    #[schema(value_type = Option<String>)]
    unit: Option<Unit>,
    #[schema(value_type = Option<String>)]
    quality: Option<Quality>,
    #[schema(value_type = Option<String>)]
    time_of_use: Option<TimeOfUse>,
    #[schema(value_type = Option<String>)]
    direction: Option<Direction>,
    document: DocumentId,
}

impl From<HistoryError> for Problem {
    fn from(error: HistoryError) -> Self {
        match error {
            HistoryError::Unknown => Self::not_found(error),
            HistoryError::Ambiguous(_) | HistoryError::TooLarge => Self::new(StatusCode::CONFLICT, error),
            HistoryError::Store(error) => error.into(),
            HistoryError::Unreadable(error) => error.into(),
        }
    }
}

/// An account's readings from all its documents, each quantity once
///
/// Where periods overlap the newest wins, cancellations and replacements apply, and test data is left out.
#[utoipa::path(get, path = "/api/v1/accounts/{account}/history", params(("account" = String, Path), Wanted),
    responses((status = OK, description = "The history", content((AccountHistory = "application/json"), ("*/*")))))]
pub(super) async fn readings(
    State(gateway): App,
    caller: Caller,
    Path(account): Path<String>,
    Query(Wanted { partner, sender, from, to, grain, format, table }): Query<Wanted>,
) -> Result<Response, Problem> {
    let (partner, grain) = (caller.narrow(partner)?, grain.unwrap_or_default());
    let layout = Layout { format: format.unwrap_or_default(), table: table.unwrap_or_default() };
    blocking(|| {
        let history = gateway.history(HistoryQuery { account, partner, sender, from, to, grain })?;
        let (zones, mut out) = (gateway.site().settings.zones.clone(), gateway.store.spool(u64::MAX));
        let content = write(&history, layout, &zones, &mut out).and_then(|()| Ok(out.reader()?))?;
        Ok(download(content, layout.media_type()))
    })
}

fn write(history: &History, layout: Layout, zones: &Zones, out: &mut impl Write) -> anyhow::Result<()> {
    let rows = history.rows();
    if layout.format == Format::Json {
        return Ok(serde_json::to_writer(out, &view(history, &rows))?);
    }
    let (encoder, mut writer) = formats::open(layout, zones, out)?;
    if let Some(record) = history::as_record(&history.versions, &rows) {
        writer.write(encoder.encode(record)?)?;
    }
    Ok(writer.finish().map(drop)?)
}

fn view<'a>(history: &History, rows: &[Row<'a>]) -> AccountHistory<'a> {
    let total = |Total { month, commodity, unit, direction, quantity, readings, missing }| {
        let month = month.strftime("%Y-%m").to_string();
        MonthTotal { month, commodity, unit, direction, quantity, readings, missing }
    };
    let reading = |row: &Row<'a>| HistoryReading {
        commodity: row.commodity,
        r#loop: row.series.r#loop,
        meter: row.series.meter.as_deref(),
        start: row.start,
        end: row.end,
        interval_minutes: row.series.minutes_of(row.reading),
        quantity: row.quantity(),
        unit: row.reading.unit,
        quality: row.reading.quality,
        time_of_use: row.reading.time_of_use,
        direction: row.reading.direction,
        document: history.documents[row.version].id,
    };
    AccountHistory {
        partner: history.partner.clone(),
        sender: history.sender.clone(),
        accounts: history.accounts.clone(),
        totals: history::totals(rows).into_iter().map(total).collect(),
        readings: rows.iter().map(reading).collect(),
    }
}
