//! All that a file is checked for before it is sent. A dry run is this and nothing more.

use formats::import::{self, Built};
use jiff::Timestamp;
use store::{Delivery, Id, Label, Reply, SendOptions, SetPurpose};
use usage::request::InquiryKind;

use super::permission::{Permission, Standing};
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
    pub delimiters: x12::Delimiters,
}

pub(super) struct CheckedFile {
    pub warnings: Vec<String>,
    /// The blocked accounts that are sent all the same.
    pub forced: Vec<String>,
    /// What its ready-made 814s answer.
    pub replies: Vec<(Id, Reply)>,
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
            permission.note(&built.consents);
            let delivery = built.kind.and_then(|kind| usage_kind(kind, built.gas_profile)).map(|holds| Delivery {
                account: account.clone(),
                previous_account: built.previous_account.clone(),
                commodity: built.commodity,
                holds,
            });
            let standing = delivery.as_ref().map(|it| permission.check(it, |text| built.problem(text))).transpose()?;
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
        let lines = format!("{found}\n{}\n{}", permission.warnings, permission.overflow().unwrap_or_default());
        let warnings = lines.lines().filter(|line| !line.is_empty()).map(str::to_owned).collect();
        Ok(CheckedFile { warnings, forced: permission.forced, replies })
    }
}
