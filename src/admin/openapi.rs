//! The API's description. Each route describes itself where it is written; what they all share is added here.

use std::sync::LazyLock;

use axum::http::header;
use axum::response::IntoResponse;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, Info, ObjectBuilder, OpenApi, Ref, RefOr, ResponseBuilder, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

use super::problem::{self, ProblemBody};
use crate::config::deliver::{Form, names_of};
use crate::config::{Choice, PartnerId, Via};
use crate::formats::{Format, Table};
use crate::store::{
    Direction, DocumentId, FileState, Holds, Id, MessageKind, MessageState, Queue, RequestState, Shelf, Stage,
};
use crate::usage::account::Grain;
use crate::usage::request::History;

/// This description
#[utoipa::path(get, path = "/api/v1/openapi.json", responses((status = OK, description = "OpenAPI 3.1", body = Object)))]
pub(super) async fn description() -> impl IntoResponse {
    static TEXT: LazyLock<String> = LazyLock::new(|| describe().to_json().unwrap_or_default());
    ([(header::CONTENT_TYPE, "application/json")], TEXT.as_str())
}

fn describe() -> OpenApi {
    let mut api = super::operator_routes().into_openapi();
    for (_, operation) in operations(&mut api) {
        let said = operation.description.take().unwrap_or_default();
        operation.description = Some(format!("For the operator only. {said}").trim_end().to_owned());
    }
    api.merge(super::scoped_routes().into_openapi());
    for (path, operation) in operations(&mut api) {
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

fn operations(api: &mut OpenApi) -> impl Iterator<Item = (&String, &mut Operation)> {
    api.paths.paths.iter_mut().flat_map(|(path, item)| {
        let methods = [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete];
        methods.into_iter().flatten().map(move |operation| (path, operation))
    })
}

fn text(pattern: &str) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String).pattern(Some(pattern))
}

fn choice<T: Choice>() -> ObjectBuilder {
    words(T::NAMES.iter().map(|(name, _)| name.to_string()))
}

fn words(words: impl IntoIterator<Item = String>) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String).enum_values(Some(words))
}

/// Describes types of the modules above, which know nothing of the API. They are listed whether or not a body uses
/// them, because utoipa does not collect what only a parameter refers to.
macro_rules! schemas {
    ($($type:ty => $schema:expr,)*) => {
        $(
            impl PartialSchema for $type {
                fn schema() -> RefOr<Schema> {
                    $schema.into()
                }
            }

            impl ToSchema for $type {}
        )*

        fn shared_schemas() -> Vec<(String, RefOr<Schema>)> {
            vec![(ProblemBody::name().into(), ProblemBody::schema()), $((<$type as ToSchema>::name().into(), <$type>::schema())),*]
        }
    };
}

schemas! {
    PartnerId => text("^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"),
    Id => text("^[0-9a-fA-F]{14}$"),
    DocumentId => text("^[0-9a-fA-F]{14}-[0-9]{1,9}$"),
    Queue => choice::<Queue>(),
    Shelf => choice::<Shelf>(),
    Stage => choice::<Stage>(),
    FileState => choice::<FileState>(),
    Form => words(Form::names()),
    Format => words(names_of::<Format>()),
    Table => words(names_of::<Table>()),
    Grain => words(names_of::<Grain>()),
    Via => choice::<Via>(),
    MessageKind => choice::<MessageKind>(),
    MessageState => choice::<MessageState>(),
    RequestState => choice::<RequestState>(),
    Direction => choice::<Direction>(),
    Holds => choice::<Holds>(),
    History => choice::<History>(),
}
