//! A meter that is subtracted or ignored, in a later set that does not repeat its role. A correction keeps the role, and
//! a history speaks for itself. Any other set may mean that the role has changed, which leaves a doubt.

use std::collections::BTreeMap;

use super::Usage;
use crate::account::doubt::{Affected, Doubt};
use crate::account::reason::Reason;
use crate::{MeterRole, Purpose};

impl Usage<'_> {
    pub(super) fn carry_roles(&mut self) {
        if self.records.len() < 2 {
            return;
        }
        let meters = (0..self.tracks.len()).filter(|at| self.tracks[*at].source.meter.is_some());
        let mut latest = BTreeMap::new();
        for set in self.grouped(meters, |track| track.rank).into_iter().rev() {
            let mut stated = Vec::new();
            for at in set {
                let track = &mut self.tracks[at];
                let (meter, record) =
                    ((track.measure.commodity, track.source.meter, track.source.channel), track.record);
                match latest.get(&meter).copied().flatten() {
                    _ if track.role.is_some() || record.restates() => stated.push((meter, track.role)),
                    None | Some(MeterRole::Additive) => {}
                    role if record.purpose == Some(Purpose::Correction) => {
                        let left_out = (role == Some(MeterRole::Ignore)).then_some(Reason::IgnoredMeter);
                        track.entries.iter_mut().for_each(|entry| entry.left_out = left_out);
                        track.role = role;
                    }
                    role => {
                        let what = if role == Some(MeterRole::Ignore) { "ignores" } else { "subtracts" };
                        let message = format!("{} has no meter role, and an older set {what} it", track.subject());
                        let last = track.entries.len() - 1;
                        let doubt = Doubt::new(None, Affected::All, (at, last), message);
                        self.doubts.push(Doubt { earlier: (0..last).collect(), ..doubt });
                    }
                }
            }
            latest.extend(stated);
        }
    }
}
