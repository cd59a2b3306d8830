//! How far each account of a list has come. Nothing of this is stored: it follows from the requests and the usage.

use common::Choice;
use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use store::{Direction, Id, NamedList, PartnerId, Request, RequestFilter, RequestState};
use usage::account::{Reason, Sheet, Usage};
use usage::request::History as HistoryKind;
use usage::{Number, Purpose, Record};
use utoipa::ToSchema;

use super::members::{Absence, Member};
use crate::gateway::accounts::walk::Omission;
use crate::gateway::{Gateway, History};

/// Of one account's requests, newest first.
const REQUESTS_READ: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ListedState {
    Received,
    /// The history has come, but it gives no annual use, or has notes.
    InDoubt,
    Rejected,
    Overdue,
    Waiting,
    NotRequested,
}

impl Choice for ListedState {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("received", Self::Received),
        ("in_doubt", Self::InDoubt),
        ("rejected", Self::Rejected),
        ("overdue", Self::Overdue),
        ("waiting", Self::Waiting),
        ("not_requested", Self::NotRequested),
    ];
}

/// One commodity of one account. Its figures are those of the `accounts` table.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ListedAccount {
    pub account: String,
    /// The utility.
    pub partner: PartnerId,
    pub commodity: String,
    pub customer: Option<String>,
    pub state: ListedState,
    /// Why it is rejected or in doubt.
    pub reason: Option<String>,
    /// The request that decides its state.
    pub request: Option<Id>,
    /// Whether usage is stored, from this request or an earlier one. If so, it counts in the portfolio.
    pub has_usage: bool,
    #[schema(value_type = Option<String>, format = Date)]
    pub as_of: Option<Date>,
    pub zone: Option<String>,
    pub rate_class: Option<String>,
    pub unit: Option<String>,
    #[schema(value_type = Option<f64>)]
    pub annual_use: Option<Number>,
}

pub(super) struct Examined<T> {
    pub member: Member,
    pub row: ListedAccount,
    /// What was worked out from its usage, or in short why it has none.
    pub found: Result<T, String>,
}

struct Figures {
    customer: Option<String>,
    as_of: Option<Date>,
    zone: Option<String>,
    rate_class: Option<String>,
    unit: Option<String>,
    annual_use: Option<Number>,
    has_forecast: bool,
    notes: Option<String>,
    cancellation: Option<&'static str>,
}

/// What a cancellation did to a history that gives no annual use.
fn cancellation(usage: &Usage, sheet: &Sheet) -> Option<&'static str> {
    let cancels = |record: &Record| {
        record.purpose == Some(Purpose::Cancellation)
            && (record.commodity.is_none() || record.commodity == sheet.commodity)
    };
    let is_canceled = sheet.load.annual_use.is_none()
        && usage.newest(|record| cancels(record).then_some(())).is_some()
        && usage.left_out().iter().any(|it| matches!(it.reason, Reason::Canceled | Reason::Cancellation));
    is_canceled.then(|| match usage.rows().iter().any(|row| row.commodity == sheet.commodity) {
        true => "the utility canceled part of the history",
        false => "the utility canceled the history",
    })
}

impl Figures {
    fn of(usage: &Usage, sheet: &Sheet) -> Self {
        Self {
            customer: usage.newest(|record| record.customer.as_ref()?.name.clone()),
            as_of: sheet.as_of,
            zone: sheet.zone.map(str::to_owned),
            rate_class: sheet.rate_class.clone(),
            unit: sheet.load.unit.map(|unit| unit.name().to_owned()),
            annual_use: sheet.load.annual_use,
            has_forecast: sheet.gas_forecast_therms.is_some(),
            notes: sheet.notes.clone(),
            cancellation: cancellation(usage, sheet),
        }
    }

    fn doubt(&self, member: &Member) -> Option<String> {
        let is_whole = self.annual_use.is_some() || self.has_forecast && member.kinds == [HistoryKind::Gp];
        match (self.cancellation.filter(|_| !is_whole), &self.notes) {
            (Some(canceled), Some(notes)) => Some(format!("{canceled}. {notes}")),
            (Some(canceled), None) => Some(canceled.to_owned()),
            (None, Some(notes)) => Some(notes.clone()),
            (None, None) => (!is_whole).then(|| "the history gives no annual use".to_owned()),
        }
    }
}

fn examined<T>(member: Member, request: Option<Request>, found: Result<(Figures, T), Absence>) -> Examined<T> {
    let (state, reason) = match (request.as_ref().map(|it| it.state), &found) {
        (Some(RequestState::Rejected), _) => (ListedState::Rejected, request.as_ref().and_then(Request::reason)),
        (Some(RequestState::Overdue), _) => (ListedState::Overdue, None),
        (Some(state), _) if state != RequestState::Fulfilled => (ListedState::Waiting, None),
        (None, Err(Absence::Omitted(Omission::Unknown) | Absence::OtherCommodity)) => (ListedState::NotRequested, None),
        (_, Err(absence)) => (ListedState::InDoubt, Some(absence.in_words())),
        (_, Ok((figures, _))) => {
            figures.doubt(&member).map_or((ListedState::Received, None), |doubt| (ListedState::InDoubt, Some(doubt)))
        }
    };
    let why = |absence: Absence| match (state, &absence) {
        (_, Absence::SameAs(_) | Absence::Omitted(Omission::Split))
        | (ListedState::Received | ListedState::InDoubt, _) => absence.in_short().to_owned(),
        (ListedState::Rejected, _) => format!("rejected: {}", reason.as_deref().unwrap_or_default()),
        (ListedState::Overdue, _) => "overdue".to_owned(),
        (ListedState::Waiting, _) => "still waiting for the utility".to_owned(),
        (ListedState::NotRequested, _) => "not requested".to_owned(),
    };
    let (figures, found) = match found {
        Ok((figures, more)) => (Some(figures), Ok(more)),
        Err(absence) => (None, Err(why(absence))),
    };
    let text = |field: fn(&Figures) -> &Option<String>| figures.as_ref().and_then(|it| field(it).clone());
    let row = ListedAccount {
        account: member.account.clone(),
        partner: member.partner.clone(),
        commodity: member.commodity.name().to_owned(),
        customer: text(|it| &it.customer).or_else(|| member.customer.clone()),
        state,
        reason,
        request: request.map(|request| request.id),
        has_usage: figures.is_some(),
        as_of: figures.as_ref().and_then(|it| it.as_of),
        zone: text(|it| &it.zone),
        rate_class: text(|it| &it.rate_class),
        unit: text(|it| &it.unit),
        annual_use: figures.as_ref().and_then(|it| it.annual_use),
    };
    Examined { member, row, found }
}

impl Gateway {
    /// In the order of the list.
    pub fn list_progress(&self, list: &NamedList) -> anyhow::Result<Vec<ListedAccount>> {
        Ok(self.examine_list(list, |_, _, _| ())?.into_iter().map(|it| it.row).collect())
    }

    pub(super) fn examine_list<T: Send>(
        &self,
        list: &NamedList,
        more: impl Fn(&History, &Usage, &Sheet) -> T + Sync,
    ) -> anyhow::Result<Vec<Examined<T>>> {
        let members = Member::all(&self.store.list_entries(list.id)?);
        // Before the usage, so that a request that is fulfilled meanwhile is not taken for one whose usage is gone.
        let requests = members.iter().map(|it| self.deciding_request(list, it)).collect::<store::Result<Vec<_>>>()?;
        let mut found = Vec::from_iter(members.iter().map(|_| Err(Absence::Omitted(Omission::Unknown))));
        self.walk_members(
            &Vec::from_iter(&members),
            |history, usage, sheet| (Figures::of(usage, sheet), more(history, usage, sheet)),
            |place, result| found[place] = result,
        )?;
        let all = members.into_iter().zip(requests).zip(found);
        Ok(all.map(|((member, request), found)| examined(member, request, found)).collect())
    }

    /// Of the newest request of each kind since the list was made, the one that has come least far. So a request that
    /// is made again by hand counts too.
    fn deciding_request(&self, list: &NamedList, member: &Member) -> store::Result<Option<Request>> {
        let (partner, account) = (Some(member.partner.clone()), Some(member.account.clone()));
        let filter = RequestFilter { partner, account, direction: Some(Direction::Outbound), state: None };
        let mut requests = self.store.requests(&filter, None, REQUESTS_READ)?;
        requests.retain(|it| it.id > list.id && it.asked.line.commodity == Some(member.commodity));
        let newest = member.kinds.iter().filter_map(|kind| requests.iter().find(|it| it.asked.line.history == *kind));
        let progress = |request: &&Request| match request.state {
            RequestState::Overdue => 0,
            RequestState::Rejected => 2,
            RequestState::Fulfilled => 3,
            _ => 1,
        };
        Ok(newest.min_by_key(progress).cloned())
    }
}
