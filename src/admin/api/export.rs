//! Any table of many accounts, streamed while it is made.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::{Body, Bytes, to_bytes};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use clap::ValueEnum;
use formats::{Format, Layout, Table, names_of};
use futures_util::stream::{self, StreamExt};
use serde::{Deserialize, Serialize};
use store::{Id, PartnerId};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc};
use utoipa::{IntoParams, ToSchema};

use crate::admin::api::account_list::AccountFilter;
use crate::admin::api::http::audited::AuditDetail;
use crate::admin::api::http::{App, Caller, Problem, Query};
use crate::gateway::{AccountSelection, ExportReport, Gateway, Incomplete, blocking};

/// The answer begins once there is this much, so that a smaller export that fails still gets its status.
const CHUNK: usize = 256 << 10;
const LARGEST_LIST: usize = 16 << 20;
/// Of a posted list, the numbers that its audit entry names.
const MOST_AUDITED: usize = 20;
/// A caller that takes nothing for so long is given up.
const PATIENCE: Duration = Duration::from_secs(600);
/// Exports that run at once. Each uses every core and its own memory, so further ones wait.
static RUNNING: Semaphore = Semaphore::const_new(4);

#[derive(Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct ExportParams {
    /// Defaults to `json`.
    pub format: Option<Format>,
    /// A table, or for a workbook several with commas between. Defaults to `readings`, as they were sent.
    pub table: Option<String>,
    /// Estimate the hours that lack a reading, in the table `hours`.
    pub fill: Option<bool>,
    /// Only these account numbers, with commas between. POST a longer list.
    pub account: Option<String>,
    /// Only the accounts of this list, each from its own utility. Of the other conditions, only `utility` and `zone` go with it.
    pub list: Option<Id>,
    #[serde(flatten)]
    #[param(ignore)]
    pub filter: AccountFilter,
    /// Go on without an account that cannot be given, although the table has no place to say so.
    pub skip: Option<bool>,
    /// The same, and answer with `multipart/mixed`: the output, and then an `ExportReport` that names those accounts.
    pub report: Option<bool>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct AccountNumbers {
    pub accounts: Vec<String>,
}

/// A table of all accounts, or of some
///
/// An account that cannot be given has a row with the reason in the table `accounts` and in a workbook. For any other
/// table it causes a 409, or breaks off an answer that has begun, unless `skip` or `report` is set.
#[utoipa::path(get, path = "/api/v1/export", params(ExportParams, AccountFilter),
    responses((status = OK, description = "The output", content(("*/*"), (ExportReport = "multipart/mixed")))))]
pub async fn table(
    State(gateway): App,
    caller: Caller,
    Query(params): Query<ExportParams>,
) -> Result<Response, Problem> {
    respond(gateway, &caller, params, None).await
}

/// A table of the accounts in a list
///
/// The same as GET, for a list that is too long for an address.
#[utoipa::path(post, path = "/api/v1/export", params(ExportParams, AccountFilter), request_body = AccountNumbers,
    responses((status = OK, description = "The output", content(("*/*"), (ExportReport = "multipart/mixed")))))]
pub async fn table_of_list(
    State(gateway): App,
    caller: Caller,
    Query(params): Query<ExportParams>,
    body: Body,
) -> Result<Response, Problem> {
    let too_large = |error| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("a list may have 16 MiB: {error}"));
    let list = serde_json::from_slice(&to_bytes(body, LARGEST_LIST).await.map_err(too_large)?);
    let AccountNumbers { accounts } =
        list.map_err(|error| Problem::bad_request(format!("the list cannot be read: {error}")))?;
    let detail =
        AuditDetail(format!("{} listed: {}", accounts.len(), accounts[..accounts.len().min(MOST_AUDITED)].join(",")));
    Ok((Extension(detail), respond(gateway, &caller, params, Some(accounts)).await?).into_response())
}

fn items(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim).filter(|item| !item.is_empty())
}

impl ExportParams {
    fn layout(&self) -> Result<Layout, Problem> {
        let table = |name: &str| {
            let names = || Vec::from_iter(names_of::<Table>()).join(", ");
            Table::from_str(name, true).map_err(|_| format!("`table` must be one of {}, not {name:?}", names()))
        };
        let tables: Result<Vec<_>, _> = items(self.table.as_deref().unwrap_or_default()).map(table).collect();
        let tables = tables.map_err(Problem::bad_request)?;
        Layout::choose(self.format.unwrap_or_default(), &tables, self.fill == Some(true)).map_err(Problem::bad_request)
    }
}

/// A mistyped partner would otherwise give an empty table.
fn require_known(gateway: &Gateway, partner: &PartnerId) -> Result<(), Problem> {
    let is_known = gateway.site().partner(partner.as_str()).is_some()
        || blocking(|| gateway.store.depths(jiff::Timestamp::now()))?.iter().any(|it| it.queue_id.partner == *partner)
        || blocking(|| gateway.store.contacts())?.iter().any(|contact| contact.partner == *partner);
    if is_known { Ok(()) } else { Err(Problem::no_partner(partner)) }
}

async fn respond(
    gateway: Arc<Gateway>,
    caller: &Caller,
    params: ExportParams,
    mut accounts: Option<Vec<String>>,
) -> Result<Response, Problem> {
    let layout = params.layout()?;
    let ExportParams { account, list, filter, skip, report, .. } = params;
    let AccountFilter { partner, sender, utility, zone } = filter;
    if let Some(more) = account {
        accounts.get_or_insert_default().extend(items(&more).map(str::to_owned));
    }
    let partner = caller.narrow(partner)?;
    partner.iter().chain(sender.iter().filter(|it| caller.sees(it))).try_for_each(|it| require_known(&gateway, it))?;
    let selection = AccountSelection { accounts, partner, sender, utility, zone, ..AccountSelection::default() };
    let selections = match list {
        None => vec![selection],
        // A partner's token always has a `partner`, so it gets no list.
        Some(_) if selection.accounts.is_some() || selection.partner.is_some() || selection.sender.is_some() => {
            return Err(Problem::bad_request("a `list` names its own accounts and partners, and is for users only"));
        }
        Some(list) => {
            let AccountSelection { utility, zone, .. } = selection;
            let narrowed = |own| AccountSelection { utility: utility.clone(), zone: zone.clone(), ..own };
            blocking(|| gateway.list_selections(list))?.into_iter().map(narrowed).collect()
        }
    };
    let boundary = (report == Some(true)).then(new_boundary).transpose()?;
    let media_type =
        boundary.as_ref().map_or(layout.media_type().into(), |it| format!("multipart/mixed; boundary={it}"));

    let permit = RUNNING.acquire().await.map_err(anyhow::Error::from)?;
    let (sender, mut receiver) = mpsc::channel(2);
    let mut pipe = Pipe { gateway: gateway.clone(), runtime: Handle::current(), buffer: Vec::new(), sender };
    gateway.tasks.spawn_blocking(move || {
        let ending =
            write(&mut pipe, selections, layout, skip == Some(true), boundary).and_then(|()| Ok(pipe.send_buffer()?));
        drop(permit);
        // If the caller has gone, nobody is left to tell.
        pipe.send(ending.map(|()| None)).ok();
    });
    let first = next(&mut receiver).await.map_err(problem)?;
    let rest = stream::try_unfold(first.as_ref().map(|_| receiver), |receiver| async move {
        let Some(mut receiver) = receiver else { return Ok(None) };
        let chunk = next(&mut receiver).await;
        let chunk = chunk.inspect_err(|error| tracing::warn!(error = format!("{error:#}"), "an export broke off"))?;
        anyhow::Ok(chunk.map(|chunk| (chunk, Some(receiver))))
    });
    let headers = [(header::CONTENT_TYPE, media_type), (header::X_CONTENT_TYPE_OPTIONS, "nosniff".into())];
    Ok((headers, Body::from_stream(stream::iter(first.map(Ok)).chain(rest))).into_response())
}

/// Only a last message says that the output is whole. Without one, the answer breaks off.
async fn next(receiver: &mut mpsc::Receiver<Message>) -> Message {
    receiver.recv().await.unwrap_or_else(|| Err(anyhow::anyhow!("the export has stopped")))
}

fn problem(error: anyhow::Error) -> Problem {
    let does_not_fit = error.downcast_ref::<io::Error>().is_some_and(|it| it.kind() == io::ErrorKind::InvalidData);
    if does_not_fit || error.is::<Incomplete>() {
        return Problem::new(StatusCode::CONFLICT, error);
    }
    error.downcast::<store::Error>().map_or_else(Problem::from, Problem::from)
}

/// Random, so that no partner's text can hold it.
fn new_boundary() -> anyhow::Result<String> {
    let mut bytes = [0; 16];
    openssl::rand::rand_bytes(&mut bytes)?;
    Ok(hex::encode(bytes))
}

/// With a boundary, the output is followed by its report, which also tells of a failure.
fn write(
    pipe: &mut Pipe,
    selections: Vec<AccountSelection>,
    layout: Layout,
    may_skip: bool,
    boundary: Option<String>,
) -> anyhow::Result<()> {
    let (gateway, mut report) = (pipe.gateway.clone(), ExportReport::default());
    let Some(boundary) = boundary else { return gateway.export(selections, layout, may_skip, pipe, &mut report) };
    write!(pipe, "--{boundary}\r\nContent-Type: {}\r\n\r\n", layout.media_type())?;
    report.error = gateway.export(selections, layout, true, &mut *pipe, &mut report).err().map(|it| format!("{it:#}"));
    write!(pipe, "\r\n--{boundary}\r\nContent-Type: application/json\r\n\r\n")?;
    serde_json::to_writer(&mut *pipe, &report)?;
    Ok(write!(pipe, "\r\n--{boundary}--\r\n")?)
}

/// A chunk, the end of a whole output, or why there is none.
type Message = anyhow::Result<Option<Bytes>>;

/// From the export's thread to the answer. A slow caller slows the export, so nothing piles up.
struct Pipe {
    gateway: Arc<Gateway>,
    runtime: Handle,
    buffer: Vec<u8>,
    sender: mpsc::Sender<Message>,
}

impl Pipe {
    fn send(&self, message: Message) -> io::Result<()> {
        let sent = self
            .runtime
            .block_on(self.gateway.stopping.run_until_cancelled(self.sender.send_timeout(message, PATIENCE)));
        sent.and_then(Result::ok).ok_or_else(|| io::Error::other("the caller has gone, or the gateway is stopping"))
    }

    fn send_buffer(&mut self) -> io::Result<()> {
        let chunk = std::mem::take(&mut self.buffer);
        if chunk.is_empty() { Ok(()) } else { self.send(Ok(Some(chunk.into()))) }
    }
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() >= CHUNK {
            self.send_buffer()?;
        }
        let taken = bytes.len().min(CHUNK - self.buffer.len());
        self.buffer.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
