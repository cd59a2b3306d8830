//! Checks X12 as `validate` does. Nothing of it is kept.

use std::convert::Infallible;

use axum::body::Body;
use axum::extract::State;
use serde::{Deserialize, Serialize};
use store::PartnerId;
use usage::{ReadOptions, Severity};
use utoipa::{IntoParams, ToSchema};
use x12::{Event, ReadError, Set};

use crate::admin::api::http::upload::upload;
use crate::admin::api::http::{App, Json, Problem, Query};
use crate::gateway::{Diagnostic, EnvelopeCheck, blocking};

const LISTED: usize = 1000;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct ReadAs {
    /// Read it with the `[guide]` of this partner's profile.
    partner: Option<PartnerId>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Validation {
    pub sets: u64,
    /// Only what the gateway would reject is an error.
    pub errors: u64,
    pub warnings: u64,
    /// The first 1,000.
    pub findings: Vec<PlacedFinding>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PlacedFinding {
    pub line: u64,
    pub column: u64,
    pub code: String,
    #[schema(value_type = String)]
    pub severity: Severity,
    /// ST02.
    pub set: Option<String>,
    /// ST is 1.
    pub segment: Option<u32>,
    pub element: Option<usize>,
    pub message: String,
    pub rule: Option<String>,
    /// The segment in three pieces, of which the second is the part that is meant. Empty if there is none to show.
    pub excerpt: Vec<String>,
}

impl Validation {
    fn add(&mut self, diagnostic: Diagnostic) {
        let Diagnostic { place, code, severity, set, segment, element, message, rule, excerpt } = diagnostic;
        match severity {
            Severity::Error => self.errors += 1,
            Severity::Warning => self.warnings += 1,
        }
        if self.findings.len() < LISTED {
            let pieces = excerpt.iter().flat_map(|x12::Excerpt { text, underline }| {
                [&text[..underline.start], &text[underline.clone()], &text[underline.end..]].map(str::to_owned)
            });
            let (line, column, code, excerpt) = (place.line, place.column, code.to_string(), pieces.collect());
            let finding = PlacedFinding { line, column, code, severity, set, segment, element, message, rule, excerpt };
            self.findings.push(finding);
        }
    }
}

/// Every finding of an X12 file, each at its place
#[utoipa::path(post, path = "/api/v1/validate", params(ReadAs),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = OK, description = "Also for a file that has errors", body = Validation)))]
pub async fn validate(
    State(gateway): App,
    Query(ReadAs { partner }): Query<ReadAs>,
    body: Body,
) -> Result<Json<Validation>, Problem> {
    let (original, site) = (upload(&gateway, body).await?, gateway.site());
    let reading = match &partner {
        Some(id) if site.partner(id.as_str()).is_none() => return Err(Problem::no_partner(id)),
        Some(id) => site.read_options(id),
        None => ReadOptions::new(&site.settings.zones, Default::default()),
    };
    let options = x12::Options { limits: site.settings.limits, bare_sets: true };
    let (mut validation, mut envelopes) = (Validation::default(), EnvelopeCheck::default());
    let ended = blocking(|| -> Result<(), ReadError> {
        let mut decoded = gateway.unlimited_spool();
        x12::decode(original, &mut decoded, &options.limits)?;
        let of_set = |set: &Set| Diagnostic::of_set(set, &reading);
        let Ok(ended) = x12::read(decoded.reader()?, &options, of_set, |event| {
            envelopes.of_event(&event).into_iter().for_each(|it| validation.add(it));
            if let Event::Set(_, found) = event {
                validation.sets += 1;
                found.into_iter().for_each(|it| validation.add(it));
            }
            Ok::<(), Infallible>(())
        });
        ended
    });
    match ended {
        Err(ReadError::Io(error)) => return Err(anyhow::Error::from(error).into()),
        ended => envelopes.of_refusal(ended.err()).into_iter().for_each(|it| validation.add(it)),
    }
    Ok(Json(validation))
}
