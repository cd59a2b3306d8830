//! Writes many accounts as one output, as `parse` would write their files.

use std::io::Write;

use anyhow::Context;
use formats::Layout;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::walk::{AccountSelection, LeftOutAccount, Omission, WalkedAccount};
use crate::gateway::Gateway;

/// Accounts that a refusal names.
const MOST_NAMED: usize = 20;

/// What an export gave, and what it could not.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct ExportReport {
    /// How many accounts it gave.
    pub accounts: u64,
    pub left_out: Vec<ExportOmission>,
    /// The numbers that it gave more than once, because they came from several senders or for several partners.
    pub repeated: Vec<String>,
    /// A sentence for each account that was split, and whose use its parts may repeat.
    #[serde(default)]
    pub split: Vec<String>,
    /// Why it broke off. The output is then not whole.
    pub error: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ExportOmission {
    pub account: String,
    /// `unknown`, `ambiguous`, `too_large`, `damaged` or `unfit`.
    pub reason: String,
    /// The reason in words.
    pub because: String,
}

/// Some accounts cannot be given, and the caller would not have learned of it.
#[derive(Debug, thiserror::Error)]
#[error("{0} Add `skip=true` to export the rest. The table `accounts` has a row for each one that is left out.")]
pub struct Incomplete(String);

impl ExportReport {
    fn require_whole(&self) -> Result<(), Incomplete> {
        let named = self.left_out.iter().take(MOST_NAMED).map(|it| format!("Account {}: {}.", it.account, it.because));
        let more = self.left_out.len().checked_sub(MOST_NAMED + 1).map(|more| format!("And {} more.", more + 1));
        if self.left_out.is_empty() { Ok(()) } else { Err(Incomplete(Vec::from_iter(named.chain(more)).join(" "))) }
    }
}

impl Gateway {
    /// An account that cannot be given is in `report`, and in the `accounts` table with the reason. Where the layout has
    /// no such table, the export fails with `Incomplete` unless it `may_skip` the account. Blocks.
    pub fn export(
        &self,
        selections: Vec<AccountSelection>,
        layout: Layout,
        may_skip: bool,
        out: impl Write,
        report: &mut ExportReport,
    ) -> anyhow::Result<()> {
        let (site, is_strict) = (self.site(), !may_skip && !layout.has_notes());
        let today = site.settings.time_zone.to_datetime(Timestamp::now()).date();
        let (encoder, mut writer) = formats::open_accounts(layout, &site.settings.zones, b"export", Some(today), out)?;
        let encode = |WalkedAccount { history, is_repeat, .. }| {
            let latest = history.account.sent().last().and_then(|record| record.account.clone()).unwrap_or_default();
            let overlap = history.overlap_warning();
            match encoder.encode_account(history.account) {
                Ok(chunk) => Ok((chunk, is_repeat.then_some(latest), overlap)),
                Err(error) => {
                    Err(LeftOutAccount { account: latest, place: None, reason: Omission::Unfit(error.to_string()) })
                }
            }
        };
        for selection in selections {
            let selection = AccountSelection { with_test_data: layout.is_resolved(), ..selection };
            self.walk_accounts(&selection, encode, |account| {
                let chunk = match account.and_then(|encoded| encoded) {
                    Ok((chunk, repeated, overlap)) => {
                        if is_strict {
                            report.require_whole()?;
                        }
                        report.accounts += 1;
                        report.repeated.extend(repeated);
                        report.split.extend(overlap);
                        chunk
                    }
                    Err(LeftOutAccount { account, reason, .. }) => {
                        let (because, reason) = (reason.to_string(), reason.code().to_owned());
                        let chunk = encoder.encode_left_out(&account, &because)?;
                        report.left_out.push(ExportOmission { account, reason, because });
                        chunk
                    }
                };
                writer.write(chunk).context("cannot write the export")
            })?;
        }
        if is_strict {
            report.require_whole()?;
        }
        if !report.split.is_empty() {
            tracing::warn!(accounts = report.split.len(), "an export has split accounts, whose use may count twice");
        }
        writer.finish().map(drop).context("cannot write the export")
    }
}
