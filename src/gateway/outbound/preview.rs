//! A dry run: what `send` would queue. It queues nothing, answers no request and takes no control number.

use jiff::civil::Date;
use serde::{Deserialize, Serialize};
use store::{Id, MessageKind, PartnerId, SetPurpose, Submitted, UsageKind};
use usage::account::{Account, Selection};
use usage::{Zones, read_set};
use utoipa::ToSchema;
use x12::{Limits, SetHeader};

use super::check::CheckedSet;
use super::send::{Addressee, Input, SendError, SendTerms};
use crate::gateway::Gateway;

const LISTED: usize = 10_000;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Preview {
    pub partner: PartnerId,
    pub sets: u64,
    pub interchanges: u64,
    /// They would be marked as test data.
    pub test: bool,
    /// The idempotency key was used before, so nothing would be queued. The counts are those of that time.
    pub repeat: bool,
    pub warnings: Vec<String>,
    /// The first 10,000 sets.
    pub listed: Vec<PreviewSet>,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct PreviewSet {
    /// ST01, such as `867`.
    pub kind: String,
    pub account: Option<String>,
    pub commodity: Option<String>,
    pub reference: Option<String>,
    /// Which history it is, if any.
    pub holds: Option<UsageKind>,
    #[schema(value_type = Option<String>, format = Date)]
    pub start: Option<Date>,
    #[schema(value_type = Option<String>, format = Date)]
    pub end: Option<Date>,
    pub readings: u64,
    /// As the partner would add it up: an exact decimal, in `unit`.
    pub total_use: Option<String>,
    pub unit: Option<String>,
    /// The open requests that it would fulfill or answer.
    pub requests: Vec<Id>,
    /// Its account is blocked, and only `force` lets it through.
    pub forced: bool,
}

impl PreviewSet {
    fn of(CheckedSet { built, label, standing, delimiters }: CheckedSet, zones: &Zones, limits: Limits) -> Self {
        let mut set = Self {
            kind: built.body.header.as_ref().map_or("867", |header| &header.id).to_owned(),
            account: label.account,
            commodity: built.commodity.map(|commodity| commodity.name().to_owned()),
            reference: label.reference,
            ..Self::default()
        };
        if let Some(standing) = standing {
            (set.requests, set.forced) = (standing.requests, standing.is_forced);
        }
        match label.set_purpose {
            SetPurpose::Deliver(delivery) => set.holds = Some(delivery.holds),
            SetPurpose::Answer(request) => set.requests.push(request),
            SetPurpose::Report | SetPurpose::Ask(_) => {}
        }
        if let Some(record) = built.kind.and_then(|_| read_set(&built.body.to_set("867", &delimiters, limits), zones)) {
            let summary = record.summary();
            (set.start, set.end, set.readings) = (summary.first, summary.last, summary.readings as u64);
            let account = Account::new(vec![record]);
            if let [sheet] = &account.resolve(zones, &Selection::default()).sheets()[..] {
                set.total_use = sheet.load.total_use.map(|total| total.to_string());
                set.unit = sheet.load.unit.map(|unit| unit.name().to_owned());
            }
        }
        set
    }
}

impl Gateway {
    /// It fails where `send` would. Blocks.
    pub fn preview(&self, partner: &PartnerId, mut input: Input, terms: &SendTerms) -> Result<Preview, SendError> {
        let site = self.site();
        let to = Addressee::new(&site, partner)?;
        let (key, style) = (terms.idempotency_key(&mut input)?, &to.partner.outbound.style);
        let (warnings, listed) = Default::default();
        let mut preview = Preview {
            partner: partner.clone(),
            sets: 0,
            interchanges: 0,
            test: style.test,
            repeat: false,
            warnings,
            listed,
        };
        match key.map_or(Ok(None), |key| self.store.submitted_before(partner, &key))? {
            Some(Submitted::KeyReused(first)) => return Err(SendError::KeyReused(Box::new(first))),
            Some(Submitted::Repeat(first)) => {
                return Ok(Preview { sets: first.sets, interchanges: first.interchanges, repeat: true, ..preview });
            }
            _ => {}
        }
        let mut options = to.options(MessageKind::Usage, &input.name, None)?;
        let (zones, mut header, mut room) = (Zones::default(), None::<SetHeader>, 0);
        let checked = self.check_file(&to, input, terms, &mut options, |set| {
            let is_apart =
                header.as_ref().zip(set.built.body.header.as_ref()).is_some_and(|(own, next)| !own.goes_with(next));
            if room == 0 || is_apart {
                (header, room) = (set.built.body.header.clone(), style.sets_per_interchange);
                preview.interchanges += 1;
            }
            (preview.sets, room) = (preview.sets + 1, room - 1);
            if preview.listed.len() < LISTED {
                preview.listed.push(PreviewSet::of(set, &zones, site.settings.limits));
            }
            Ok(())
        })?;
        Ok(Preview { warnings: checked.warnings, ..preview })
    }
}
