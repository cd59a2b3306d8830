//! `requests`: where each history request stands, and a utility's answer to one.

use std::io::{self, Write};

use common::Choice;
use reqwest::Method;
use serde::Serialize;
use serde_json::json;
use store::{Direction, Id, PartnerId, RequestState};

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print};
use crate::admin::api::outbound::requests::RequestView;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    selection: Selection,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Default, clap::Args, Serialize)]
struct Selection {
    /// Only requests to or from this partner
    #[arg(long)]
    partner: Option<PartnerId>,
    /// Only this state: sent, acknowledged, received, accepted, rejected, fulfilled or overdue
    #[arg(long, value_parser = RequestState::named)]
    state: Option<RequestState>,
    /// Only this direction: outbound (our requests) or inbound (partners' requests)
    #[arg(long, value_parser = Direction::named)]
    direction: Option<Direction>,
    /// Only requests for this account
    #[arg(long, value_name = "NUMBER")]
    account: Option<String>,
    /// List only the newest N requests
    #[arg(long, value_name = "N")]
    #[serde(skip)]
    limit: Option<usize>,
    /// `csv` gives partners' open requests as a table of readings, to fill in and `send`
    #[arg(long, value_parser = ["csv"], conflicts_with_all = ["state", "direction", "account", "limit"])]
    #[serde(skip)]
    format: Option<String>,
}

impl Selection {
    /// Conditions may stand before `list` as well as after it.
    fn or(self, earlier: Self) -> Self {
        Self {
            partner: self.partner.or(earlier.partner),
            state: self.state.or(earlier.state),
            direction: self.direction.or(earlier.direction),
            account: self.account.or(earlier.account),
            limit: self.limit.or(earlier.limit),
            format: self.format.or(earlier.format),
        }
    }

    fn narrows_beyond_partner(&self) -> bool {
        self.state.is_some() || self.direction.is_some() || self.account.is_some() || self.limit.is_some()
    }
}

#[derive(clap::Subcommand)]
enum Action {
    /// List requests, newest first. This is the default
    List(Selection),
    /// Show a request's details
    Show {
        /// The request's id
        id: Id,
    },
    /// Send the response that accepts a partner's requests
    Accept {
        /// The ids of the requests, or of the documents that contain them
        #[arg(required_unless_present = "all", value_name = "ID")]
        ids: Vec<String>,
        /// Accept every open request that has no response, apart from those of blocked accounts
        #[arg(long, conflicts_with = "ids")]
        all: bool,
        /// With --all, only this partner's requests
        #[arg(long, conflicts_with = "ids")]
        partner: Option<PartnerId>,
    },
    /// Send the response that rejects a partner's requests
    Reject {
        /// The ids of the requests, or of the documents that contain them
        #[arg(required = true, value_name = "ID")]
        ids: Vec<String>,
        /// The reason: A76 account not valid, A91 commodity not on the account, CAB blocked by the customer, HUR history not released,
        /// HUU history not available, A13 other
        #[arg(long, required = true, value_name = "CODE", value_delimiter = ',')]
        reason: Vec<String>,
        /// An explanation for the supplier, up to 80 characters. Required for A13
        #[arg(long)]
        text: Option<String>,
    },
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let control = Control::connect(args.common.site.load()?)?;
    let mut out = io::stdout().lock();
    let requests: Vec<RequestView> = match args.action.unwrap_or(Action::List(Selection::default())) {
        Action::List(selection) => {
            let selection = selection.or(args.selection);
            if selection.format.is_some() {
                let template = control.request(Method::GET, "requests/template").query(&selection);
                io::copy(&mut control::send(template)?, &mut out)?;
                return Ok(Exit::Done);
            }
            control.list("requests", &selection, selection.limit.unwrap_or(usize::MAX), |it: &RequestView| it.id)?
        }
        Action::Accept { all: true, .. } if args.selection.narrows_beyond_partner() => {
            anyhow::bail!("only --partner can narrow `accept --all`")
        }
        Action::Accept { all: true, partner, .. } => accept_all(&control, partner.or(args.selection.partner))?,
        Action::Accept { ids, .. } => control.post("requests/accept", &json!({"ids": ids}))?,
        Action::Reject { ids, reason, text } => {
            control.post("requests/reject", &json!({"ids": ids, "reasons": reason, "text": text}))?
        }
        Action::Show { id } => {
            let request: RequestView = control.get(&format!("requests/{id}"))?;
            match args.common.json {
                true => writeln!(out, "{}", serde_json::to_string(&request)?)?,
                false => show(&mut out, &request)?,
            }
            return Ok(Exit::Done);
        }
    };
    if args.common.json {
        writeln!(out, "{}", serde_json::to_string(&requests)?)?;
    } else {
        table(&mut out, &requests)?;
        let count = |state| requests.iter().filter(|request| request.state == state).count();
        let counts =
            RequestState::NAMES.iter().map(|(name, state)| (count(*state), name)).filter(|(count, _)| *count > 0);
        let counts: String = counts.map(|(count, name)| format!(", {count} {name}")).collect();
        eprintln!("{}{}", print::count(requests.len(), "request"), counts.replacen(',', ":", 1));
    }
    Ok(Exit::Done)
}

fn accept_all(control: &Control, partner: Option<PartnerId>) -> anyhow::Result<Vec<RequestView>> {
    let accepted = control.post("requests/accept", &json!({"all": true, "partner": partner}))?;
    for state in [RequestState::Received, RequestState::Overdue] {
        let (partner, direction) = (partner.clone(), Some(Direction::Inbound));
        let selection = Selection { partner, state: Some(state), direction, ..Selection::default() };
        let left = control.list("requests", &selection, usize::MAX, |it: &RequestView| it.id)?;
        for request in left.iter().filter(|request| request.response.is_none()) {
            eprintln!(
                "warning: request {} for account {:?} still has no response; --all leaves out accounts that are blocked, so answer it by its id",
                request.id,
                request.account.as_deref().unwrap_or_default()
            );
        }
    }
    Ok(accepted)
}

/// The 867 that fulfills it.
fn history(request: &RequestView) -> Option<String> {
    let history = request.history.as_ref()?;
    let place = match (history.document, history.message, &history.set) {
        (Some(document), ..) => format!("document {document}"),
        (_, message, set) => format!("set {} of message {}", set.as_ref()?, message?),
    };
    Some(format!("{} in {place}", history.holds.name().replace('_', " ")))
}

pub(super) fn table(out: &mut impl Write, requests: &[RequestView]) -> io::Result<()> {
    let row = |request: &RequestView| {
        let detail = match request.state {
            RequestState::Fulfilled => history(request),
            _ => request.reason.clone(),
        };
        [
            request.id.to_string(),
            format!("{} {}", if request.direction == Direction::Outbound { "to" } else { "from" }, request.partner),
            request.account.clone().unwrap_or_default(),
            request.commodity.clone().unwrap_or_default(),
            request.kind.name().into(),
            request.state.name().into(),
            detail.unwrap_or_else(|| format!("due {:.0}", request.due)),
        ]
    };
    print::table(out, ["ID", "PARTNER", "ACCOUNT", "COMMODITY", "KIND", "STATE", "DETAIL"], requests.iter().map(row))
}

fn show(out: &mut impl Write, request: &RequestView) -> io::Result<()> {
    table(out, std::slice::from_ref(request))?;
    writeln!(out)?;
    let facts = [
        ("Created", Some(format!("{:.0}", request.created))),
        ("Due", Some(format!("{:.0}", request.due))),
        ("Reference", Some(request.reference.clone())),
        ("Supplier's account", request.supplier_account.clone()),
        ("Our 814", request.message.map(|id| format!("message {id}"))),
        ("The partner's 814", request.document.map(|id| format!("document {id}"))),
        ("Response", request.response.map(|response| response.name().to_owned())),
        ("Reason", request.reason.clone()),
        ("867", history(request)),
    ];
    print::facts(out, facts)
}
