//! What a utility's response says about releasing an account's history.

use serde::{Deserialize, Serialize};
use x12::{Set, Tag};

use super::{Action, History, Reason};

/// The reasons that withhold history that exists.
const WITHHOLDING: [&str; 2] = ["CAB", "HUR"];

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Consent {
    pub account: String,
    /// The reason's code. `None` is an acceptance.
    pub refusal: Option<String>,
}

#[derive(Default)]
struct ResponseLine {
    is_history: bool,
    is_accepted: bool,
    account: Option<String>,
    refusal: Option<String>,
}

impl Consent {
    /// A rejection for any other reason says nothing about consent.
    pub fn of_rejection(account: &str, reasons: &[Reason]) -> Option<Self> {
        let reason = reasons.iter().find(|reason| WITHHOLDING.contains(&reason.code.as_str()))?;
        Some(Self { account: account.to_owned(), refusal: Some(reason.code.clone()) })
    }

    /// Of each history line of an 814, also where that comes with an enrollment. An acceptance may withhold too, in REF*1P.
    pub fn all_in(set: &Set) -> Vec<Self> {
        if set.id() != "814" {
            return Vec::new();
        }
        let mut lines = vec![ResponseLine::default()];
        set.skim(|segment| {
            if segment.tag == Tag::LIN {
                let is_history = segment.elements().skip(4).step_by(2).any(|code| History::from_code(code).is_some());
                lines.push(ResponseLine { is_history, ..ResponseLine::default() });
            }
            let (Some(line), value) = (lines.last_mut(), segment.get(2).trim()) else { return false };
            match (segment.tag, segment.get(1)) {
                (Tag::ASI, code) => line.is_accepted = Action::from_code(code.as_bytes()) == Some(Action::Accept),
                (Tag::REF, "12") if !value.is_empty() => line.account = Some(value.to_owned()),
                (Tag::REF, "7G" | "1P") if WITHHOLDING.contains(&value) => line.refusal = Some(value.to_owned()),
                _ => {}
            }
            true
        });
        let first_account = lines.iter().find_map(|line| line.account.clone());
        let answers = lines.into_iter().filter(|line| line.is_history && (line.is_accepted || line.refusal.is_some()));
        answers
            .filter_map(|line| {
                Some(Self { account: line.account.or_else(|| first_account.clone())?, refusal: line.refusal })
            })
            .collect()
    }
}
