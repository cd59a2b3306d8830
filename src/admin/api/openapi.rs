//! The API's description. Each route describes itself where it is written; what they all share is added here.

use std::sync::LazyLock;

use axum::http::{Method, header};
use axum::response::IntoResponse;
use common::Choice;
use formats::{Format, Table};
use store::{
    Direction, DocumentId, FileState, Id, LeaseState, MessageKind, MessageState, PartnerId, Queue, RequestState, Stage,
    UsageKind, Via,
};
use usage::account::Grain;
use usage::request::History;
use utoipa::ToSchema;
use utoipa::openapi::extensions::ExtensionsBuilder;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Info, OpenApi, Ref, RefOr, ResponseBuilder, Schema};

use super::http::problem::{self, ProblemBody};
use super::http::rules::Rule;
use crate::config::deliver::DocumentFormat;
use crate::gateway::{AccountSort, SortOrder};

/// This description
#[utoipa::path(get, path = "/api/v1/openapi.json", responses((status = OK, description = "OpenAPI 3.1", body = Object)))]
pub async fn description() -> impl IntoResponse {
    static TEXT: LazyLock<String> = LazyLock::new(|| describe().to_json().unwrap_or_default());
    ([(header::CONTENT_TYPE, "application/json")], TEXT.as_str())
}

fn describe() -> OpenApi {
    let mut api = super::all_routes().into_openapi();
    for (path, method, operation) in operations(&mut api) {
        describe_access(path, &method, operation);
        let topic = path.trim_start_matches("/api/v1").split(['/', '.']).nth(1).unwrap_or_default();
        operation.tags = Some(vec![topic.to_owned()]);
        operation.operation_id = operation.operation_id.take().map(|name| format!("{topic}_{name}"));
        for (status, meaning) in [("4XX", "The request is at fault"), ("5XX", "The gateway is at fault: try again")] {
            let content = Content::new(Some(Ref::from_schema_name(ProblemBody::name())));
            let response = ResponseBuilder::new().description(meaning).content(problem::MEDIA_TYPE, content);
            operation.responses.responses.insert(status.into(), response.into());
        }
    }
    api.info = Info::new("Meterpost", env!("CARGO_PKG_VERSION"));
    api.info.description = Some("A partner's token reaches only that partner's data.".into());
    api.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
    let components = api.components.get_or_insert_default();
    components.add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    components.schemas.extend(shared_schemas());
    api
}

/// `x-role` is absent where no rule is stated, so that a test can find such a route.
fn describe_access(path: &str, method: &Method, operation: &mut Operation) {
    let stated = Rule::stated_for(method, path);
    let Rule { role, admits_partners, .. } = stated.unwrap_or_else(|| Rule::unlisted(method));
    let partners = if admits_partners { ", or a partner's token" } else { "" };
    let said = operation.description.take().unwrap_or_default();
    operation.description = Some(format!("Needs the role `{}`{partners}. {said}", role.name()).trim_end().to_owned());
    operation.extensions =
        stated.map(|_| ExtensionsBuilder::new().add("x-role", role.name()).add("x-partners", admits_partners).build());
}

fn operations(api: &mut OpenApi) -> impl Iterator<Item = (&String, Method, &mut Operation)> {
    api.paths.paths.iter_mut().flat_map(|(path, item)| {
        let methods = [
            (Method::GET, &mut item.get),
            (Method::POST, &mut item.post),
            (Method::PUT, &mut item.put),
            (Method::PATCH, &mut item.patch),
            (Method::DELETE, &mut item.delete),
        ];
        methods.into_iter().filter_map(move |(method, operation)| Some((path, method, operation.as_mut()?)))
    })
}

/// Listed whether or not a body uses them, because utoipa does not collect what only a parameter refers to.
fn shared_schemas() -> Vec<(String, RefOr<Schema>)> {
    fn of<T: ToSchema>() -> (String, RefOr<Schema>) {
        (T::name().into(), T::schema())
    }
    vec![
        of::<ProblemBody>(),
        of::<PartnerId>(),
        of::<Id>(),
        of::<DocumentId>(),
        of::<Queue>(),
        of::<LeaseState>(),
        of::<Stage>(),
        of::<FileState>(),
        of::<DocumentFormat>(),
        of::<Format>(),
        of::<Table>(),
        of::<Grain>(),
        of::<AccountSort>(),
        of::<SortOrder>(),
        of::<Via>(),
        of::<MessageKind>(),
        of::<MessageState>(),
        of::<RequestState>(),
        of::<Direction>(),
        of::<UsageKind>(),
        of::<History>(),
    ]
}
