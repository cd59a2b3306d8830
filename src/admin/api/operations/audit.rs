//! Reading the audit log: a page at a time, or all of it as a file.

use std::net::IpAddr;

use axum::body::Body;
use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use common::Choice;
use futures_util::stream::{self, StreamExt};
use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};
use store::audit::{Action, AuditEntry, AuditEvent, AuditFilter};
use store::{Id, PartnerId};
use utoipa::IntoParams;

use crate::admin::api::http::selection::{days, page_size};
use crate::admin::api::http::{App, Json, Problem, Query};
use crate::gateway::{Gateway, blocking};

const BATCH: usize = 1000;
const COLUMNS: &str = "id,at,user,partner,channel,address,action,subject,detail,outcome,problem\n";

#[derive(clap::Args, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    /// Only this user's entries, or this partner's
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Only this action, such as read, export, send or reload
    #[arg(long, value_parser = Action::named)]
    #[param(value_type = Option<String>)]
    action: Option<Action>,
    /// Only from this day on, as YYYY-MM-DD
    #[arg(long, value_name = "DAY")]
    #[param(value_type = Option<String>, format = Date)]
    since: Option<Date>,
    /// Only up to and including this day
    #[arg(long, value_name = "DAY")]
    #[param(value_type = Option<String>, format = Date)]
    until: Option<Date>,
}

impl Filter {
    fn for_store(self, gateway: &Gateway) -> AuditFilter {
        AuditFilter { user: self.user, action: self.action, during: days(gateway, self.since, self.until) }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Page {
    /// The last id of the page before.
    before: Option<Id>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    #[serde(flatten)]
    #[param(ignore)]
    filter: Filter,
}

/// Also what this node has not written yet, if the store takes it. Blocks.
pub fn entries(
    gateway: &Gateway,
    filter: &AuditFilter,
    before: Option<Id>,
    limit: usize,
) -> store::Result<Vec<AuditEntry>> {
    // What is written can be read while the store is full.
    gateway.flush_audit().ok();
    gateway.store.audit(filter, before, limit)
}

/// The audit log, newest first
#[utoipa::path(get, path = "/api/v1/audit", params(Page, Filter), responses((status = OK, description = "The entries", body = Vec<Object>)))]
pub async fn list(State(gateway): App, Query(page): Query<Page>) -> Result<Json<Vec<AuditEntry>>, Problem> {
    let (filter, before, limit) = (page.filter.for_store(&gateway), page.before, page_size(page.limit)?);
    Ok(Json(blocking(|| entries(&gateway, &filter, before, limit))?))
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum LogFormat {
    #[default]
    Csv,
    Json,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Export {
    /// `csv`, the default, or `json`.
    #[param(value_type = Option<String>)]
    format: Option<LogFormat>,
    #[serde(flatten)]
    #[param(ignore)]
    filter: Filter,
}

/// The whole audit log as a file, newest first
#[utoipa::path(get, path = "/api/v1/audit/export", params(Export, Filter),
    responses((status = OK, description = "The entries", content(("text/csv"), (Vec<Object> = "application/json")))))]
pub async fn export(State(gateway): App, Query(query): Query<Export>) -> Result<Response, Problem> {
    let (format, filter) = (query.format.unwrap_or_default(), query.filter.for_store(&gateway));
    let (media_type, head, tail) = match format {
        LogFormat::Csv => ("text/csv; charset=utf-8", COLUMNS, ""),
        LogFormat::Json => ("application/json", "[", "\n]\n"),
    };
    let zone = gateway.site().settings.time_zone.clone();
    // The first batch is read now, so that a store that cannot be read gets a clear answer.
    let first = Ok(blocking(|| entries(&gateway, &filter, None, BATCH))?);
    let batches = std::iter::successors(Some(first), move |batch: &store::Result<Vec<AuditEntry>>| {
        let last = batch.as_ref().ok()?.get(BATCH - 1)?;
        Some(blocking(|| gateway.store.audit(&filter, Some(last.id), BATCH)))
    });
    let chunks = batches.enumerate().map(move |(number, batch)| {
        let mut out = Vec::new();
        for (place, entry) in batch?.iter().enumerate() {
            if format == LogFormat::Csv {
                write_row(entry, &zone, &mut out);
            } else {
                out.extend_from_slice(if (number, place) == (0, 0) { "\n" } else { ",\n" }.as_bytes());
                serde_json::to_writer(&mut out, entry)?;
            }
        }
        anyhow::Ok(out)
    });
    let body = stream::iter([Ok(Vec::from(head))]).chain(stream::iter(chunks)).chain(stream::iter([Ok(tail.into())]));
    Ok(([(header::CONTENT_TYPE, media_type)], Body::from_stream(body)).into_response())
}

fn write_row(AuditEntry { id, at, event, outcome, problem }: &AuditEntry, zone: &TimeZone, out: &mut Vec<u8>) {
    let AuditEvent { user, partner, channel, address, action, subject, detail } = event;
    let (id, at) = (id.to_string(), format!("{:.3}", at.display_with_offset(zone.to_offset(*at))));
    let address = address.as_ref().map(IpAddr::to_string);
    let cells = [
        Some(id.as_str()),
        Some(at.as_str()),
        user.as_deref(),
        partner.as_ref().map(PartnerId::as_str),
        Some(channel.name()),
        address.as_deref(),
        Some(action.name()),
        subject.as_deref(),
        detail.as_deref(),
        Some(outcome.name()),
        problem.as_deref(),
    ];
    for (place, cell) in cells.iter().enumerate() {
        formats::csv_text(cell.unwrap_or_default(), out);
        out.push(if place + 1 < cells.len() { b',' } else { b'\n' });
    }
}
