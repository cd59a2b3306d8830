//! One account's history across documents.

use std::collections::BTreeSet;
use std::io::Write;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use formats::{Format, Layout, Table};
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use store::{DocumentId, PartnerId};
use usage::account::{self, Grain, LeftOut, Reason, Row, Sheet, Total, Usage};
use usage::{Commodity, Direction, Loop, Number, Quality, TimeOfUse, Unit, When};
use utoipa::{IntoParams, ToSchema};

use super::http::download::download;
use crate::admin::api::http::{App, Caller, Path, Problem, Query};
use crate::gateway::{History, HistoryError, HistoryQuery, blocking};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct HistoryParams {
    /// The partner whose queues to search. Needed only if several partners have this account number.
    partner: Option<PartnerId>,
    /// The partner that sent the usage. Needed only if several senders use this account number.
    sender: Option<PartnerId>,
    /// The utility's id (N1*8S). Needed only if one sender sends for several utilities that have this number.
    utility: Option<String>,
    /// Only readings that start on this day or later.
    #[param(value_type = Option<String>, format = Date)]
    from: Option<Date>,
    /// Only readings that start on this day or earlier.
    #[param(value_type = Option<String>, format = Date)]
    to: Option<Date>,
    /// Defaults to `best`: intervals where they fill a billing period, and otherwise the period's reading.
    grain: Option<Grain>,
    /// Defaults to `json`.
    format: Option<Format>,
    /// Defaults to `readings`, which has only the readings that count. With `json`, any other table is JSON Lines.
    table: Option<Table>,
    /// Estimate the hours that lack a reading, in the table `hours`.
    fill: Option<bool>,
}

#[derive(Serialize, ToSchema)]
struct AccountHistory<'a> {
    partner: PartnerId,
    sender: PartnerId,
    /// Every number that the account has had.
    accounts: BTreeSet<String>,
    totals: Vec<MonthTotal>,
    readings: Vec<HistoryReading<'a>>,
    /// The readings that do not count.
    left_out: Vec<LeftOutReadings<'a>>,
    /// The codes of the findings of the newest document and of those whose readings count.
    findings: BTreeSet<String>,
    /// Why a figure of the `accounts` table is empty, and what is in doubt.
    notes: Option<String>,
}

/// Readings of one loop, unit and direction that follow each other, and do not count for one reason.
#[derive(Serialize, ToSchema)]
struct LeftOutReadings<'a> {
    document: DocumentId,
    #[schema(value_type = Option<String>)]
    r#loop: Option<Loop>,
    meter: Option<&'a str>,
    #[schema(value_type = Option<String>)]
    start: Option<When>,
    #[schema(value_type = Option<String>)]
    end: Option<When>,
    readings: usize,
    /// Their sum as they were sent, for a unit that adds up.
    #[schema(value_type = Option<f64>)]
    quantity: Option<Number>,
    #[schema(value_type = Option<String>)]
    unit: Option<Unit>,
    #[schema(value_type = Option<String>)]
    direction: Option<Direction>,
    #[schema(value_type = String)]
    reason: Reason,
    /// The reason in words.
    because: &'static str,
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

/// A reading that counts, with the document that it is from.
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
#[utoipa::path(get, path = "/api/v1/accounts/{account}/history", params(("account" = String, Path), HistoryParams),
    responses((status = OK, description = "The history", content((AccountHistory = "application/json"), ("*/*")))))]
pub async fn readings(
    State(gateway): App,
    caller: Caller,
    Path(account): Path<String>,
    Query(HistoryParams { partner, sender, utility, from, to, grain, format, table, fill }): Query<HistoryParams>,
) -> Result<Response, Problem> {
    let (partner, grain) = (caller.narrow(partner)?, grain.unwrap_or_default());
    let layout = Layout::choose(format.unwrap_or_default(), table.as_slice(), fill == Some(true));
    let layout = layout.map_err(Problem::bad_request)?;
    blocking(|| {
        // The `accounts` table can say that an account has only test data, and its companions go with it.
        let with_test_data = layout.is_resolved();
        let history = gateway.history(HistoryQuery {
            account,
            partner,
            sender,
            utility,
            from,
            to,
            is_by_month: layout.table == Table::Months && layout.format != Format::Xlsx,
            grain,
            with_test_data,
        })?;
        let mut out = gateway.store.spool(u64::MAX);
        let content = write(&history, layout, &mut out).and_then(|()| Ok(out.reader()?))?;
        Ok(download(content, layout.media_type()))
    })
}

fn write(history: &History, layout: Layout, out: &mut impl Write) -> anyhow::Result<()> {
    let usage = history.usage();
    if layout == Layout::default() {
        return Ok(serde_json::to_writer(out, &view(history, &usage))?);
    }
    Ok(formats::write_account(&usage, layout, &history.zones, out)?)
}

fn view<'a>(history: &History, usage: &Usage<'a>) -> AccountHistory<'a> {
    let (rows, sheets) = (usage.rows(), usage.sheets());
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
        quantity: row.quantity,
        unit: row.unit,
        quality: row.reading.quality,
        time_of_use: row.reading.time_of_use,
        direction: row.reading.direction,
        document: history.documents[row.set].id,
    };
    let left_out = |LeftOut { set, series, first, last, readings, quantity, reason }: LeftOut<'a>| LeftOutReadings {
        document: history.documents[set].id,
        r#loop: series.r#loop,
        meter: series.meter.as_deref(),
        start: first.start,
        end: last.end,
        readings,
        quantity,
        unit: first.unit,
        direction: first.direction,
        reason,
        because: reason.in_words(),
    };
    let codes = sheets.iter().filter_map(|sheet| sheet.findings.as_deref()).flat_map(|codes| codes.split(';'));
    AccountHistory {
        partner: history.partner.clone(),
        sender: history.sender.clone(),
        accounts: history.numbers.clone(),
        totals: account::totals(rows.iter()).into_iter().map(total).collect(),
        readings: rows.iter().map(reading).collect(),
        left_out: usage.left_out().into_iter().map(left_out).collect(),
        findings: codes.map(str::to_owned).collect(),
        notes: sheets.into_iter().filter_map(|sheet: Sheet| sheet.notes).reduce(|all, more| all + " " + &more),
    }
}
