//! The control numbers of what we send: one series of interchanges and one of groups for each partner.

use serde::{Deserialize, Serialize};
use x12::ControlNumber;

use crate::disk::write_whole;
use crate::engine::{Rows, Tx};
use crate::error::At;
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{PartnerId, Result, Store};

const HIGHEST: u32 = ControlNumber::LAST;

/// By partner.
const CONTROL_NUMBERS: Table<Series> = Table::new(Name::ControlNumbers);
/// How far restores have moved every series on, also those of partners that the backup did not know.
const SKIPPED: Table<u32> = Table::new(Name::SkippedNumbers);

/// The last interchange number and the last group number, less what was skipped; and the floor that they were last
/// raised to. A floor is applied once, or a series that wraps would come back to it at once.
#[derive(Default, Serialize, Deserialize)]
struct Series(u32, u32, #[serde(default)] u32);

impl Store {
    /// The interchange number and the group number that a partner's next message gets.
    pub fn next_control_numbers(&self, partner: &PartnerId) -> Result<(u32, u32)> {
        Ok(self.advance(&self.engine, partner, 1)?.0)
    }

    /// The next interchange number for a partner, and the first of `groups` group numbers. They wrap after nine digits.
    pub(crate) fn take_control_numbers(&self, tx: &mut Tx, partner: &PartnerId, groups: u32) -> Result<(u32, u32)> {
        let (numbers, series) = self.advance(tx, partner, groups)?;
        CONTROL_NUMBERS.put(tx, partner, &series).map(|()| numbers)
    }

    /// Those numbers, and the series after them.
    fn advance(&self, rows: &dyn Rows, partner: &PartnerId, groups: u32) -> Result<((u32, u32), Series)> {
        let skipped = SKIPPED.get(rows, ())?.unwrap_or(0);
        let Series(interchange, group, applied) = CONTROL_NUMBERS.get(rows, partner)?.unwrap_or_default();
        let floor = self.conventions_of(partner).first_control_number.unwrap_or(applied);
        // Returns the first number, and what to store.
        let take = |last: u32, count: u32| {
            // What a restore skips comes on top, since the lost store may have begun at the same floor.
            let last = if floor == applied { last } else { last.max(floor.saturating_sub(1)) };
            let last = (last + skipped) % HIGHEST;
            let first = if last.saturating_add(count) > HIGHEST { 1 } else { last + 1 };
            (first, (first + count - 1 + HIGHEST - skipped) % HIGHEST)
        };
        let (interchange, group) = (take(interchange, 1), take(group, groups));
        Ok(((interchange.0, group.0), Series(interchange.1, group.1, floor)))
    }

    /// `skip_control_numbers`, on top of all earlier skips in this data folder. Their sum is kept in a file too, because
    /// a skip that was lost with the journal, or is newer than a backup, would otherwise be made to the same numbers again.
    pub(crate) fn skip_past_every_loss(&self, data_dir: &std::path::Path, count: u32) -> Result<()> {
        let (path, known) = (data_dir.join("skipped"), SKIPPED.get(&self.engine, ())?.unwrap_or(0));
        let earlier = std::fs::read_to_string(&path).ok().and_then(|text| text.trim().parse::<u32>().ok());
        let total = earlier.map_or(known, |earlier| known.max(earlier % HIGHEST)) + count % HIGHEST;
        write_whole(&path, format!("{}\n", total % HIGHEST).as_bytes()).at(&path)?;
        self.skip_control_numbers(total - known)
    }

    /// Moves every series on, past the numbers that a lost store may have used.
    pub(crate) fn skip_control_numbers(&self, count: u32) -> Result<()> {
        self.write(Scope::All, |tx| {
            SKIPPED.put(tx, (), &((SKIPPED.get(tx, ())?.unwrap_or(0) + count % HIGHEST) % HIGHEST))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Conventions;
    use crate::tests::{Place, utility};

    #[test]
    fn numbers_go_on_after_a_skip_and_wrap_after_nine_digits() {
        let place = Place::new();
        let store = place.open();
        let take = |groups| store.write(&utility(), |tx| store.take_control_numbers(tx, &utility(), groups)).unwrap();
        assert_eq!([take(2), take(0), take(1)], [(1, 1), (2, 3), (3, 3)]);
        store.skip_control_numbers(100).unwrap();
        assert_eq!(take(1), (104, 104));
        store.skip_control_numbers(HIGHEST - 105).unwrap();
        assert_eq!([take(2), take(1)], [(HIGHEST, 1), (1, 3)]);
    }

    #[test]
    fn a_floor_raises_the_numbers_once_and_never_lowers_them() {
        let place = Place::new();
        let store = place.open();
        let take = |first_control_number, groups| {
            store.set_conventions([(utility(), Conventions { first_control_number, file_name: None })].into());
            store.write(&utility(), |tx| store.take_control_numbers(tx, &utility(), groups)).unwrap()
        };
        // A TA1 takes no group number.
        assert_eq!([take(None, 1), take(Some(4712), 0), take(Some(4712), 1)], [(1, 1), (4712, 4712), (4713, 4712)]);
        assert_eq!([take(Some(5), 1), take(None, 1)], [(4714, 4713), (4715, 4714)]);
        assert_eq!([take(Some(HIGHEST), 1), take(Some(HIGHEST), 1)], [(HIGHEST, HIGHEST), (1, 1)]);
    }
}
