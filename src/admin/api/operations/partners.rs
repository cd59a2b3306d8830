//! The partners: each one's profile, its connection sheet, and a test of its transports. Profiles are files, so no route
//! changes one.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{PartnerId, Via};
use utoipa::{IntoParams, ToSchema};

use crate::admin::api::http::{App, Json, Path, Problem, Query};
use crate::admin::partners::sheet::{SHEET, Sheet};
use crate::admin::partners::trial::{self, Trial};
use crate::config::shown::ShownKey;
use crate::config::{Expiry, Partner, Site};
use crate::gateway::{Gateway, blocking};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PartnerView {
    pub id: PartnerId,
    pub name: String,
    /// `utility`, `esco` or `ders`.
    pub role: String,
    pub isa_qualifier: String,
    pub isa_id: String,
    pub transports: Vec<Via>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PartnerDetail {
    #[serde(flatten)]
    pub partner: PartnerView,
    /// Each `table`, `key` and `value` of the profile in force, in the file's order. Secrets are hidden.
    #[schema(value_type = Vec<Object>)]
    pub profile: Vec<ShownKey>,
    /// Its certificates, and those of its OpenPGP keys that expire.
    #[schema(value_type = Vec<Object>)]
    pub certificates: Vec<Expiry>,
    pub control_numbers: ControlNumbers,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ControlNumbers {
    /// ISA13 of the next interchange that we send.
    pub next_interchange: u32,
    /// GS06 of the next group that we send.
    pub next_group: u32,
    /// The highest ISA13 that the partner has sent to our ISA id, apart from test data.
    pub highest_received: Option<u32>,
}

impl From<&Partner> for PartnerView {
    fn from(partner: &Partner) -> Self {
        Self {
            id: partner.id.clone(),
            name: partner.name.clone(),
            role: partner.role.name().into(),
            isa_qualifier: partner.isa.qualifier.clone(),
            isa_id: partner.isa.id.clone(),
            transports: partner.transports(),
        }
    }
}

pub fn find<'a>(site: &'a Site, id: &PartnerId) -> Result<&'a Arc<Partner>, Problem> {
    site.partner(id.as_str()).ok_or_else(|| Problem::no_partner(id))
}

/// Blocks.
pub fn detail(gateway: &Gateway, site: &Site, partner: &Partner) -> store::Result<PartnerDetail> {
    let (next_interchange, next_group) = gateway.store.next_control_numbers(&partner.id)?;
    let highest_received = gateway.store.highest_received(&partner.id, &site.settings.isa.id)?;
    let mut certificates = Expiry::list(site, Timestamp::now());
    certificates.retain(|expiry| expiry.partner.as_ref() == Some(&partner.id));
    Ok(PartnerDetail {
        partner: partner.into(),
        profile: site.shown.get(&partner.id).cloned().unwrap_or_default(),
        certificates,
        control_numbers: ControlNumbers { next_interchange, next_group, highest_received },
    })
}

/// The partners
#[utoipa::path(get, path = "/api/v1/partners", responses((status = OK, description = "The partners", body = Vec<PartnerView>)))]
pub async fn list(State(gateway): App) -> Json<Vec<PartnerView>> {
    Json(gateway.site().partners.values().map(|partner| PartnerView::from(&**partner)).collect())
}

/// A partner's profile without its secrets, its certificates and its control numbers
#[utoipa::path(get, path = "/api/v1/partners/{partner}", params(("partner" = PartnerId, Path)),
    responses((status = OK, description = "The partner", body = PartnerDetail)))]
pub async fn show(State(gateway): App, Path(id): Path<PartnerId>) -> Result<Json<PartnerDetail>, Problem> {
    let site = gateway.site();
    blocking(|| Ok(Json(detail(&gateway, &site, find(&site, &id)?)?)))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct SheetFile {
    /// One of the public keys that the sheet names, such as `as2.crt`, instead of the sheet itself.
    file: Option<String>,
}

/// The connection details to send to a partner
#[utoipa::path(get, path = "/api/v1/partners/{partner}/sheet", params(("partner" = PartnerId, Path), SheetFile),
    responses((status = OK, description = "The sheet, or the key", content_type = "text/plain")))]
pub async fn sheet(
    State(gateway): App,
    Path(id): Path<PartnerId>,
    Query(SheetFile { file }): Query<SheetFile>,
) -> Result<Response, Problem> {
    let (site, wanted) = (gateway.site(), file.as_deref().unwrap_or(SHEET));
    let sheet = Sheet::of(&site.settings, find(&site, &id)?)?;
    let found = sheet.files.into_iter().find(|(name, _)| name == wanted);
    let (_, bytes) = found.ok_or_else(|| Problem::not_found(format!("the sheet has no file {wanted:?}")))?;
    Ok(([(header::CONTENT_TYPE, "text/plain; charset=utf-8")], bytes).into_response())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Only {
    /// Test only this transport.
    via: Option<Via>,
}

/// Test each of a partner's transports, step by step
///
/// Over AS2 and NAESB this sends the partner a test message. A step that fails is in the answer, and is not an error.
#[utoipa::path(post, path = "/api/v1/partners/{partner}/test", params(("partner" = PartnerId, Path), Only),
    responses((status = OK, description = "The steps of each transport", body = Object)))]
pub async fn test(
    State(gateway): App,
    Path(id): Path<PartnerId>,
    Query(Only { via }): Query<Only>,
) -> Result<Json<Trial>, Problem> {
    let site = gateway.site();
    let trial = gateway.stopping.run_until_cancelled(trial::run(&site, find(&site, &id)?, via, None, |_| Ok(())));
    // The steps also wait for disks and do arithmetic, so they get a thread of their own.
    let trial = blocking(|| tokio::runtime::Handle::current().block_on(trial));
    let trial = trial.ok_or_else(|| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the gateway is stopping"))?;
    trial.map(Json).map_err(|refusal| Problem::new(StatusCode::CONFLICT, refusal))
}
