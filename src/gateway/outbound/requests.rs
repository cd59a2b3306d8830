//! Our 814s: a supplier's requests for history, and a utility's responses. Each call blocks.

use std::collections::BTreeMap;

use formats::import::{self, Company, RequestDefaults};
use jiff::Timestamp;
use store::{Direction, DocumentId, Id, Label, MessageKind, PartnerId, Reply, Request, RequestDetails, SetPurpose};
use usage::request::{Action, Inquiry, InquiryKind, Line, Parties};
use usage::{IdType, Party};
use x12::{Version, Writer};

use super::envelope::Bodies;
use super::send::{Addressee, Input, Queued, SendError};
use crate::gateway::Gateway;

/// The most requests that one call answers.
const MAX_ANSWERS: usize = 10_000;

/// Makes the values of BGN02 and LIN01, which must never be used twice: 20 characters, of which 14 are random.
struct References {
    stem: String,
    made: usize,
}

impl References {
    fn new() -> std::io::Result<Self> {
        let mut random = [0; 7];
        openssl::rand::rand_bytes(&mut random)?;
        Ok(Self { stem: hex::encode_upper(random), made: 0 })
    }

    fn next(&mut self) -> String {
        self.made += 1;
        format!("{}{:06}", self.stem, self.made)
    }
}

impl Addressee<'_> {
    /// `side` is how the profile's keys call it.
    fn party(&self, company: Company, side: &str) -> Result<Party, SendError> {
        Some(company.as_party()).filter(|party| party.id.is_some()).ok_or_else(|| {
            let keys = format!("`{side}_duns` or `{side}_tax_id` under [outbound]");
            self.unusable(format!("needs {keys}: an 814 names each company by one of them"))
        })
    }

    fn add(&self, bodies: &mut Bodies, inquiry: &Inquiry, set_purpose: SetPurpose) -> std::io::Result<()> {
        let style = &self.partner.outbound.style;
        let write = |writer: &mut Writer| inquiry.write(writer, Version::of(&style.version));
        let account = inquiry.lines.first().and_then(|line| line.account.clone());
        let label = Label { account, reference: inquiry.reference.clone(), set_purpose, consents: Vec::new() };
        bodies.push(&label, &Writer::body(&style.delimiters(), style.interchange_version(), write))
    }
}

impl Gateway {
    /// Queues a request for each row of a table, or each object of a JSON list.
    pub fn request(
        &self,
        partner: &PartnerId,
        mut input: Input,
        defaults: RequestDefaults,
    ) -> Result<Queued, SendError> {
        let site = self.site();
        let to = Addressee::new(&site, partner)?;
        let idempotency_key =
            input.idempotency_key(|hasher| std::io::Write::write_fmt(hasher, format_args!("814 {defaults:?}")))?;
        if let Some(earlier) = self.queued_before(partner, idempotency_key.as_ref())? {
            return Ok(earlier);
        }
        let (options, [us, them]) = (to.options(MessageKind::Inquiry, &input.name, idempotency_key)?, to.companies());
        let (supplier, utility) = (Some(to.party(us, "sender")?), Some(to.party(them, "receiver")?));
        let is_writable = |text: &str| !options.style.has_delimiter_in(text);
        let (wanted, warnings) = import::requests(
            input.content,
            defaults,
            &is_writable,
            &|account| to.account_fault(account),
            &site.settings.limits,
        )?;

        let (mut bodies, mut references, created) = (Bodies::new(self), References::new()?, to.today(Timestamp::now()));
        for (line, customer) in wanted {
            let (reference, supplier_number) = (references.next(), to.partner.outbound.supplier_number.clone());
            let line = Line { id: Some(reference.clone()), action: Some(Action::Request), supplier_number, ..line };
            let customer = customer.map(|name| Party { name: Some(name), ..Party::default() });
            let inquiry = Inquiry {
                reference: Some(reference.clone()),
                created: Some(created),
                parties: Parties { supplier: supplier.clone(), utility: utility.clone(), customer },
                lines: vec![line.clone()],
                ..Inquiry::default()
            };
            // Only a response repeats the parties, and we write none to our own request.
            to.add(
                &mut bodies,
                &inquiry,
                SetPurpose::Ask(Box::new(RequestDetails { reference, parties: Parties::default(), line })),
            )?;
        }
        let warnings = warnings.to_string().lines().map(str::to_owned).collect();
        Ok(Queued { warnings, ..self.submit(options, bodies, &[])? })
    }

    /// Responds to partners' requests, each named by its id or by that of the document that brought it, and returns
    /// them. One that has had this very response is left as it is, so a call can be repeated.
    pub fn answer(&self, names: &[String], reply: &Reply) -> Result<Vec<Request>, SendError> {
        if names.len() > MAX_ANSWERS {
            return Err(SendError::Refused(format!("one call answers at most {MAX_ANSWERS} requests")));
        }
        let mut requests = BTreeMap::new();
        for name in names {
            requests.extend(self.requests_named(name)?.into_iter().map(|request| (request.id, request)));
        }
        let mut by_partner: BTreeMap<&PartnerId, Vec<&Request>> = BTreeMap::new();
        for request in requests.values() {
            let obstacle = match &request.reply {
                _ if request.takes(reply) => {
                    by_partner.entry(&request.partner).or_default().push(request);
                    continue;
                }
                _ if request.direction == Direction::Outbound => "is our own, so only the partner can respond to it",
                Some(earlier) if earlier == reply => continue,
                Some(Reply::Accept) => "was accepted before",
                Some(Reply::Reject(_)) => "was rejected before",
                None => "is fulfilled, so it can no longer be rejected",
            };
            return Err(SendError::Settled(request.id, obstacle));
        }

        // Every partner's responses are written before any are queued, so that one bad profile stops them all.
        let site = self.site();
        let write = |(partner, requests): (&PartnerId, Vec<&Request>)| {
            let to = Addressee::new(&site, partner)?;
            let replies: Vec<_> = requests.iter().map(|request| (request.id, reply.clone())).collect();
            Ok((to.options(MessageKind::Inquiry, "responses", None)?, self.responses(&to, &requests, reply)?, replies))
        };
        for (options, bodies, replies) in by_partner.into_iter().map(write).collect::<Result<Vec<_>, SendError>>()? {
            self.submit(options, bodies, &replies)?;
        }
        Ok(requests.into_values().map(|old| self.store.request(old.id).ok().flatten().unwrap_or(old)).collect())
    }

    /// The requests that wait for our 867, of one partner or of all, by partner and account.
    pub fn open_requests(&self, partner: Option<&PartnerId>) -> store::Result<Vec<Request>> {
        let mut partners: Vec<_> = self.store.request_counts()?.into_iter().map(|count| count.partner).collect();
        partners.dedup();
        partners.retain(|other| partner.is_none_or(|partner| partner == other));
        let lists: Vec<_> = partners.iter().map(|it| self.store.open_requests(it)).collect::<store::Result<_>>()?;
        Ok(lists.concat())
    }

    /// Accepts every open request that has no response, and returns them. It leaves those of blocked accounts, since
    /// an acceptance lifts the block, and that takes a decision about that account.
    pub fn accept_open_requests(&self, partner: Option<&PartnerId>) -> Result<Vec<Request>, SendError> {
        let mut waiting = self.open_requests(partner)?;
        waiting.retain(|request| request.takes(&Reply::Accept));
        waiting.sort_by_key(|request| request.id);
        let mut names = Vec::new();
        for request in waiting {
            if self.store.block(&request.partner, &[request.account()])?.is_none() {
                names.push(request.id.to_string());
            }
        }
        let answered = names.chunks(MAX_ANSWERS).map(|names| self.answer(names, &Reply::Accept));
        Ok(answered.collect::<Result<Vec<_>, _>>()?.concat())
    }

    fn requests_named(&self, name: &str) -> Result<Vec<Request>, SendError> {
        let found = match (name.parse::<Id>(), name.parse::<DocumentId>()) {
            (Ok(id), _) => self.store.request(id)?.into_iter().collect(),
            (_, Ok(document)) => self.store.requests_in(document)?,
            _ => Vec::new(),
        };
        if found.is_empty() { Err(SendError::NoRequest(name.to_owned())) } else { Ok(found) }
    }

    fn responses(&self, to: &Addressee, requests: &[&Request], reply: &Reply) -> Result<Bodies, SendError> {
        let (mut bodies, mut references, created) = (Bodies::new(self), References::new()?, to.today(Timestamp::now()));
        let (action, reasons) = match reply {
            Reply::Accept => (Action::Accept, Vec::new()),
            Reply::Reject(reasons) => (Action::Reject, reasons.clone()),
        };
        for request in requests {
            let (RequestDetails { reference, parties, line }, [us, them]) = (request.asked.clone(), to.companies());
            let repeated = |party: Option<Party>, own, side| {
                let named =
                    |party: &Party| matches!(party.id_type, Some(IdType::Duns | IdType::DunsPlus4 | IdType::TaxId));
                party.filter(named).map_or_else(|| to.party(own, side), Ok).map(Some)
            };
            let own_reference = references.next();
            let id = line.id.clone().or(Some(own_reference.clone()));
            let inquiry = Inquiry {
                kind: InquiryKind::Response,
                reference: Some(own_reference),
                request_reference: Some(reference),
                created: Some(created),
                parties: Parties {
                    supplier: repeated(parties.supplier, them, "receiver")?,
                    utility: repeated(parties.utility, us, "sender")?,
                    customer: parties.customer,
                },
                lines: vec![Line {
                    id,
                    action: Some(action),
                    reasons: reasons.clone(),
                    previous_account: None,
                    ..line
                }],
                ..Inquiry::default()
            };
            to.add(&mut bodies, &inquiry, SetPurpose::Answer(request.id))?;
        }
        Ok(bodies)
    }
}
