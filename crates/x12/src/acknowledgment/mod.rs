//! Reads a partner's 997, 999 or TA1, and says what it means for each set that we sent.
//!
//! A set counts as accepted only where the 997 leaves no doubt of it. Nothing that the partner copied from our data
//! (AK404) is kept, because it may be a customer's name.

#[cfg(test)]
mod tests;
mod words;

use serde::{Deserialize, Serialize};

use super::{Segment, Set, Tag, Verdict, value};

use self::words::{ELEMENT, GROUP, INTERCHANGE, SEGMENT, SET};

/// The most sets in a group that we send. A 997 that lists more answers somebody else.
pub const MOST_SETS: u32 = 10_000;
/// Kept for one set. The archived 997 has the rest.
const MOST_ERRORS: usize = 20;

/// One 997 or 999: the answer to one group.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Acknowledgment {
    /// The group's GS01.
    pub kind: String,
    /// The group's GS06.
    pub group: u32,
    /// By the number in AK202. One that is not a number is 0, which no set of ours has.
    listed: Vec<(u32, SetAck)>,
    /// AK901. It has none if it is `P`, partly accepted.
    verdict: Option<Verdict>,
    /// AK904.
    accepted: u64,
    objections: Vec<ReportedError>,
    #[serde(default)]
    is_999: bool,
}

/// What a partner says of one set.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SetAck {
    /// None if the answer leaves it open.
    pub verdict: Option<Verdict>,
    pub objections: Vec<ReportedError>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReportedError {
    /// The position in our set, where ST is 1.
    pub segment: Option<u32>,
    pub element: Option<usize>,
    /// In words, with the code.
    pub message: String,
}

/// The answer to an interchange's envelope.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ta1 {
    /// The interchange's ISA13.
    pub interchange: u32,
    /// Why it is rejected.
    pub rejection: Option<String>,
}

impl ReportedError {
    pub fn general(message: String) -> Self {
        Self { segment: None, element: None, message }
    }
}

impl Ta1 {
    /// From TA101, TA104 and TA105.
    pub(super) fn new(interchange: &str, verdict: &str, note: &str) -> Self {
        let rejection = (!matches!(verdict, "A" | "E")).then(|| INTERCHANGE.explain("the interchange", note));
        Self { interchange: number(interchange), rejection }
    }
}

fn number(text: &str) -> u32 {
    value::count(text.as_bytes()).and_then(|number| number.try_into().ok()).unwrap_or(0)
}

/// AK501 or AK901. The codes besides `A` and `E` are all ways to reject.
fn verdict(code: &str) -> Verdict {
    match code {
        "A" => Verdict::Accepted,
        "E" => Verdict::AcceptedWithErrors,
        _ => Verdict::Rejected,
    }
}

impl Acknowledgment {
    /// None if the set is neither a 997 nor a 999, or if its syntax rejects it.
    pub fn read(set: &Set) -> Option<Self> {
        if !matches!(set.id(), "997" | "999") {
            return None;
        }
        let mut reader = Reader::default();
        reader.read.is_999 = set.id() == "999";
        let syntax = set.walk(|segment| {
            reader.visit(segment);
            Ok(())
        });
        (syntax.verdict() != Verdict::Rejected).then_some(reader.read)
    }

    /// ST01.
    pub fn set_id(&self) -> &'static str {
        if self.is_999 { "999" } else { "997" }
    }

    pub fn rejects_any(&self) -> bool {
        let rejects = |verdict: Option<Verdict>| verdict.is_none_or(|verdict| verdict == Verdict::Rejected);
        rejects(self.verdict) || self.listed.iter().any(|(_, result)| rejects(result.verdict))
    }

    /// Whether it can be the answer to a group whose sets are numbered from 1 to `sets`.
    pub fn fits(&self, sets: u32) -> bool {
        self.listed.iter().all(|(number, _)| (1..=sets).contains(number))
    }

    /// The result for each of such a group's sets, in order. Many partners list only the sets with errors, or none.
    pub fn per_set(&self, sets: u32) -> Vec<SetAck> {
        let mut results = vec![None; sets as usize];
        for (number, result) in &self.listed {
            if let Some(place) = results.get_mut((*number as usize).wrapping_sub(1)) {
                *place = Some(result.clone());
            }
        }
        let unlisted = results.iter().filter(|result| result.is_none()).count() as u64;
        let passed = results.iter().flatten().filter(|it| it.verdict != Some(Verdict::Rejected)).count() as u64;
        let group_rejected = self.verdict == Some(Verdict::Rejected) && self.accepted == 0;
        let rest = match self.verdict {
            Some(Verdict::AcceptedWithErrors) if self.listed.is_empty() => Some(Verdict::AcceptedWithErrors),
            Some(Verdict::Accepted | Verdict::AcceptedWithErrors) => Some(Verdict::Accepted),
            _ if self.accepted >= passed + unlisted => Some(Verdict::Accepted),
            _ if self.accepted <= passed => Some(Verdict::Rejected),
            _ => None,
        };
        let complete = |result: Option<SetAck>| {
            let mut result = result.unwrap_or(SetAck { verdict: rest, objections: Vec::new() });
            if group_rejected {
                result.verdict = Some(Verdict::Rejected);
            }
            if result.verdict != Some(Verdict::Accepted) {
                result.objections.extend(self.objections.iter().cloned());
            }
            result
        };
        results.into_iter().map(complete).collect()
    }
}

#[derive(Default)]
struct Reader {
    read: Acknowledgment,
    /// What the last AK3 names: a segment's id and position, and whether no AK4 has followed it yet.
    segment: (String, u32, bool),
}

impl Reader {
    fn visit(&mut self, segment: &Segment<'_>) {
        let codes = |from: usize| (from..from + 5).map(|at| segment.get(at)).filter(|code| !code.is_empty());
        match segment.tag {
            Tag::AK1 => (self.read.kind, self.read.group) = (words::code(segment.get(1)), number(segment.get(2))),
            Tag::AK2 if self.read.listed.len() <= MOST_SETS as usize => {
                self.read.listed.push((number(segment.get(2)), SetAck::default()));
            }
            Tag::AK3 | Tag::IK3 => {
                let (tag, position) = (words::code(segment.get(1)), number(segment.get(2)));
                let message = SEGMENT.of(segment.tag).explain(&tag, segment.get(4));
                let kept = self.add_error(ReportedError { segment: Some(position), element: None, message });
                self.segment = (tag, position, kept && matches!(segment.get(4), "" | "8"));
            }
            Tag::AK4 | Tag::IK4 => self.add_element_error(segment),
            Tag::AK5 | Tag::IK5 => {
                let Some((_, result)) = self.read.listed.last_mut() else { return };
                result.verdict = Some(verdict(segment.get(1)));
                // That segments are in error goes without saying once they are named.
                let named = !result.objections.is_empty();
                for code in codes(2).filter(|code| !(named && matches!(*code, "5" | "I5"))) {
                    self.add_error(ReportedError::general(SET.of(segment.tag).explain("the set", code)));
                }
            }
            Tag::AK9 => {
                self.read.verdict = Some(segment.get(1)).filter(|code| *code != "P").map(verdict);
                self.read.accepted = number(segment.get(4)).into();
                self.read.objections =
                    codes(5).map(|code| ReportedError::general(GROUP.explain("the group", code))).collect();
            }
            _ => {}
        }
    }

    fn add_element_error(&mut self, ak4: &Segment<'_>) {
        let (tag, position, vague) = &mut self.segment;
        if std::mem::take(vague) {
            self.read.listed.last_mut().and_then(|(_, result)| result.objections.pop());
        }
        let element = number(ak4.component(1, 1));
        let name = match number(ak4.component(1, 2)) {
            0 => format!("{tag}{element:02}"),
            component => format!("{tag}{element:02}-{component}"),
        };
        let (segment, message) = (Some(*position), ELEMENT.of(ak4.tag).explain(&name, ak4.get(3)));
        self.add_error(ReportedError { segment, element: Some(element as usize), message });
    }

    /// Says whether there was room for it.
    fn add_error(&mut self, reported_error: ReportedError) -> bool {
        let objections = self.read.listed.last_mut().map(|(_, result)| &mut result.objections);
        objections.filter(|kept| kept.len() < MOST_ERRORS).map(|kept| kept.push(reported_error)).is_some()
    }
}
