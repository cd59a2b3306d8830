//! The accounts list: a few figures of every account, to sort and search by.
//!
//! Nothing is worked out until somebody asks, so receiving costs no more. The rows are kept in a temporary file of this
//! process, so they take no memory, and never outlive the release or the settings that made them.
//!
//! 1. `count` brings the file up to date, in the background, for each call.
//! 2. `snapshot` is the file, and `row` one line of it.
//! 3. `query` filters and sorts it.

mod count;
mod query;
mod row;
mod snapshot;

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use tokio::sync::watch;

pub use self::query::{AccountPage, AccountQuery, AccountSort, SortOrder};
pub use self::row::AccountRow;
use self::snapshot::Snapshot;
use crate::gateway::{Gateway, blocking};

#[derive(Default)]
struct State {
    snapshot: Option<Snapshot>,
    /// The calls so far, and how many of them came before the last finished count began. A count runs while they differ.
    asked: u64,
    served: u64,
    /// Of the last count.
    failure: Option<String>,
}

pub struct AccountList(watch::Sender<State>);

impl Default for AccountList {
    fn default() -> Self {
        Self(watch::Sender::new(State::default()))
    }
}

impl Gateway {
    /// Waits up to `wait` for the list to catch up with the store, and then answers with what is counted.
    pub async fn list_accounts(self: &Arc<Self>, query: &AccountQuery, wait: Duration) -> anyhow::Result<AccountPage> {
        let (state, mut ticket, mut is_idle) = (&self.account_list.0, 0, false);
        state.send_modify(|state| {
            (is_idle, ticket) = (state.asked == state.served, state.asked + 1);
            state.asked = ticket;
        });
        if is_idle {
            let gateway = self.clone();
            self.tasks.spawn_blocking(move || gateway.count_accounts());
        }
        let mut changes = state.subscribe();
        drop(tokio::time::timeout(wait, changes.wait_for(|state| state.served >= ticket)).await);
        let (snapshot, is_served, failure) = {
            let state = state.borrow();
            (state.snapshot.clone(), state.served >= ticket, state.failure.clone())
        };
        if let Some(failure) = failure.filter(|_| is_served) {
            bail!("the accounts cannot be counted: {failure}");
        }
        let Some(snapshot) = snapshot.filter(|it| it.settings == count::settings_of(&self.site())) else {
            return Ok(AccountPage::default());
        };
        let page = blocking(|| query.run(&snapshot)).context("the list's temporary file cannot be read")?;
        Ok(AccountPage {
            complete: is_served && snapshot.uncounted == 0,
            uncounted_documents: snapshot.uncounted,
            ..page
        })
    }

    /// Counts until every call is served.
    fn count_accounts(&self) {
        let (state, mut is_done) = (&self.account_list.0, false);
        while !is_done {
            let (ticket, old) = {
                let state = state.borrow();
                (state.asked, state.snapshot.clone())
            };
            let publish = |new: &Snapshot| state.send_modify(|state| state.snapshot = Some(new.clone()));
            let counted = panic::catch_unwind(AssertUnwindSafe(|| count::refresh(self, old, publish)));
            let failure = counted.unwrap_or_else(|_| Err(anyhow!("a worker failed"))).err().map(|it| format!("{it:#}"));
            if let Some(error) = failure.as_ref().filter(|_| !self.stopping.is_cancelled()) {
                tracing::error!(error, "the accounts cannot be counted");
            }
            state.send_modify(|state| {
                (state.served, state.failure, is_done) = (ticket, failure, state.asked == ticket);
            });
        }
    }
}
