//! Which accounts a figure stands on.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Each of the list's accounts of the figure's commodity is either counted or left out.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Coverage {
    pub counted: u64,
    pub left_out: Vec<CoverageGap>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct CoverageGap {
    pub accounts: u64,
    pub reason: String,
}

impl Coverage {
    pub(super) fn leave_out(&mut self, reason: &str) {
        match self.left_out.iter_mut().find(|gap| gap.reason == reason) {
            Some(gap) => gap.accounts += 1,
            None => self.left_out.push(CoverageGap { accounts: 1, reason: reason.to_owned() }),
        }
    }

    pub fn accounts_left_out(&self) -> u64 {
        self.left_out.iter().map(|gap| gap.accounts).sum()
    }
}
