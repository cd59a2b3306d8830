//! All that a file is checked for before it is sent. A dry run is this and nothing more.

use std::collections::HashSet;

use formats::import::{self, Built};
use jiff::Timestamp;
use store::{Delivery, Id, Label, Reply, SendOptions, SetPurpose};
use usage::request::InquiryKind;
use x12::{Delimiters, Limits, Tag};

use super::permission::{Permission, Standing};
use super::repeats::Repeats;
use super::send::{Addressee, Input, SendError, SendTerms};
use crate::config::Role;
use crate::gateway::Gateway;
use crate::gateway::inbound::examine::usage_kind;

/// A set in which nothing was found wrong. A later one may still stop the file.
pub(super) struct CheckedSet<'a> {
    pub built: &'a Built,
    pub label: Label,
    /// Only history has one.
    pub standing: Option<Standing>,
    pub delimiters: Delimiters,
}

pub(super) struct CheckedFile {
    pub warnings: Vec<String>,
    /// The blocked accounts that are sent all the same.
    pub forced: Vec<String>,
    /// What its ready-made 814s answer.
    pub replies: Vec<(Id, Reply)>,
}

/// Every number by which an 867 names an account, its own first. Its record has only one REF*12 and one REF*45.
fn account_numbers(built: &Built, delimiters: &Delimiters, limits: Limits) -> Vec<String> {
    let mut numbers: Vec<String> = built.account.iter().chain(&built.previous_account).cloned().collect();
    let mut seen: HashSet<String> = numbers.iter().cloned().collect();
    built.body.to_set("867", delimiters, limits).skim(|segment| {
        if segment.tag == Tag::REF && matches!(segment.get(1).trim(), "12" | "45") {
            let number = segment.get(2).trim();
            if !number.is_empty() && seen.insert(number.to_owned()) {
                numbers.push(number.to_owned());
            }
        }
        true
    });
    numbers
}

impl Gateway {
    /// Gives each set to `take`, and settles the delimiters in `options`.
    pub(super) fn check_file(
        &self,
        to: &Addressee,
        mut input: Input,
        terms: &SendTerms,
        options: &mut SendOptions,
        mut take: impl FnMut(CheckedSet) -> std::io::Result<()>,
    ) -> Result<CheckedFile, SendError> {
        let (partner, outbound, limits) = (&to.partner.id, &to.partner.outbound, to.site.settings.limits);
        let standing = || outbound.accounts.as_deref().filter(|_| import::takes_accounts(&mut input.content, &limits));
        let (accounts, [sender, receiver]) = (terms.accounts.or_else(standing), to.companies());
        let import_options = import::Options {
            sender: &sender,
            receiver: &receiver,
            to_der_supplier: to.partner.role == Role::Ders,
            delimiters: outbound.style.delimiters(),
            version: &outbound.style.version,
            accounts,
            notation: terms.notation.or(outbound.notation),
            today: to.today(Timestamp::now()),
            limits,
        };
        let mut sets = import::import(input.content, &import_options, outbound.has_agreed_delimiters)?;
        let (delimiters, found) = (sets.delimiters, std::mem::take(&mut sets.warnings));
        options.style.set_delimiters(&delimiters);
        to.check_ids(options)?;

        let (mut permission, mut replies) =
            (Permission::new(&self.store, partner, outbound.style.test, terms.force), Vec::new());
        permission.foresee(std::mem::take(&mut sets.refusals));
        let (addresses, mut repeats) = (std::mem::take(&mut sets.addresses), Repeats::default());
        to.check_addresses(&addresses, &self.store, &mut permission.errors, &mut permission.warnings)?;
        for built in sets {
            let mut built = built?;
            if built.test && !outbound.style.test {
                let problem = "it is marked as test data, and the profile would send it as production data";
                return Err(SendError::Refused(format!(
                    "{problem}; set `test = true` under [outbound], or remove the mark"
                )));
            }
            let (inquiry, account) = (built.inquiry.take(), built.account.clone());
            // The answer to a request or an enrollment repeats its account, also a wrong one.
            let is_ours = built.kind.is_some() || inquiry.as_ref().is_some_and(|it| it.kind == InquiryKind::Request);
            if let Some(fault) = account.as_deref().filter(|_| is_ours).and_then(|it| to.account_fault(it)) {
                permission.errors.add(built.problem(fault));
            }
            if let Some(repeat) = repeats.check(&built) {
                permission.warnings.add(repeat);
            }
            permission.note(&built.consents);
            let delivery = built.kind.and_then(|kind| usage_kind(kind, built.gas_profile)).map(|holds| Delivery {
                account: account.clone(),
                previous_account: built.previous_account.clone(),
                commodity: built.commodity,
                holds,
            });
            let numbers = built.kind.map(|_| account_numbers(&built, &delimiters, limits)).unwrap_or_default();
            let at = |text| built.problem(text);
            let standing = match &delivery {
                Some(delivery) => Some(permission.check(delivery, &numbers, at)?),
                None => permission.warn_if_blocked(&numbers, at).map(|()| None)?,
            };
            let set_purpose = match inquiry {
                Some(inquiry) => self.purpose_of_inquiry(partner, inquiry, &mut replies)?,
                None => delivery.map_or(SetPurpose::Report, SetPurpose::Deliver),
            };
            if permission.errors.is_empty() {
                let label = Label {
                    account,
                    reference: built.reference.clone(),
                    set_purpose,
                    consents: built.consents.clone(),
                };
                take(CheckedSet { built: &built, label, standing, delimiters })?;
            }
        }
        if !permission.errors.is_empty() {
            return Err(SendError::Refused(permission.errors.to_string()));
        }
        let [unrequested, repeated] = [permission.overflow(), repeats.overflow()].map(Option::unwrap_or_default);
        let lines = format!("{found}\n{}\n{unrequested}\n{repeated}", permission.warnings);
        let warnings = lines.lines().filter(|line| !line.is_empty()).map(str::to_owned).collect();
        Ok(CheckedFile { warnings, forced: permission.forced, replies })
    }
}
