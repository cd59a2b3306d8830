//! The accounts list.

use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use common::Choice;
use serde::{Deserialize, Serialize};
use store::PartnerId;
use utoipa::IntoParams;

use super::http::selection::page_size;
use crate::admin::api::http::{App, Caller, Json, Problem, Query};
use crate::gateway::{AccountPage, AccountQuery, AccountSort, SortOrder};

/// How long a call waits for the list by default. It leaves time to answer within a second.
pub const BRIEF_WAIT: Duration = Duration::from_millis(500);
pub const LONGEST_WAIT: u64 = 60;

#[derive(Default, clap::Args, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AccountFilter {
    /// Only the accounts in this partner's queues
    #[arg(long)]
    pub partner: Option<PartnerId>,
    /// Only the accounts that this partner sent
    #[arg(long, value_name = "PARTNER")]
    pub sender: Option<PartnerId>,
    /// Only the accounts of the utility with this id (N1*8S)
    #[arg(long, value_name = "ID")]
    pub utility: Option<String>,
    /// Only the accounts in this ISO zone
    #[arg(long)]
    pub zone: Option<String>,
}

#[derive(clap::Args, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct ListParams {
    /// A part of an account number, with or without hyphens, or words of a customer's name
    #[arg(value_name = "WORDS")]
    q: Option<String>,
    #[command(flatten)]
    #[serde(flatten)]
    #[param(ignore)]
    filter: AccountFilter,
    /// Only `electric` or `gas`
    #[arg(long)]
    commodity: Option<String>,
    /// Only the accounts that have notes, or with `false` those that have none
    #[arg(long)]
    notes: Option<bool>,
    /// Only the accounts with at least this annual use, in their own unit
    #[arg(long, value_name = "N")]
    min_annual_use: Option<u64>,
    /// Only the accounts with at most this annual use
    #[arg(long, value_name = "N")]
    max_annual_use: Option<u64>,
    /// Sort by received (the default), account, customer, utility, zone, annual_use, peak_demand_kw, capacity_tag_kw or notes
    #[arg(long, value_name = "COLUMN", value_parser = AccountSort::named)]
    sort: Option<AccountSort>,
    /// `asc` or `desc`. By default the largest or latest come first, and text runs from A to Z
    #[arg(long, value_parser = SortOrder::named)]
    order: Option<SortOrder>,
    /// Skip this many rows
    #[arg(long, value_name = "N")]
    offset: Option<usize>,
    /// The most rows to give, up to 1000. Defaults to 100
    #[arg(long, value_name = "N")]
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    /// The seconds to wait until every document is counted, up to 60. Defaults to half a second.
    #[arg(skip = Some(LONGEST_WAIT))]
    #[param(maximum = 60)]
    wait: Option<u64>,
}

/// The accounts, with their main figures
///
/// The figures are worked out on the first call after a start, and then for what has changed. `complete` says whether
/// that has finished.
#[utoipa::path(get, path = "/api/v1/accounts", params(ListParams, AccountFilter),
    responses((status = OK, description = "A page of the list", body = AccountPage)))]
pub async fn list(
    State(gateway): App,
    caller: Caller,
    Query(params): Query<ListParams>,
) -> Result<Json<AccountPage>, Problem> {
    if params.wait.is_some_and(|seconds| seconds > LONGEST_WAIT) {
        return Err(Problem::bad_request(format!("`wait` may be up to {LONGEST_WAIT} seconds")));
    }
    let AccountFilter { partner, sender, utility, zone } = params.filter;
    let query = AccountQuery {
        words: params.q,
        partner: caller.narrow(partner)?,
        sender,
        utility,
        zone,
        commodity: params.commodity,
        has_notes: params.notes,
        min_annual_use: params.min_annual_use,
        max_annual_use: params.max_annual_use,
        sort: params.sort.unwrap_or_default(),
        order: params.order,
        offset: params.offset.unwrap_or(0),
        limit: page_size(params.limit)?,
    };
    let page = gateway.list_accounts(&query, params.wait.map_or(BRIEF_WAIT, Duration::from_secs)).await;
    page.map(Json).map_err(|error| Problem::new(StatusCode::SERVICE_UNAVAILABLE, error))
}
