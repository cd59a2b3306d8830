//! The control numbers of what we send: one series of interchanges and one of groups for each partner.

use x12::ControlNumber;

use crate::engine::Tx;
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{PartnerId, Result, Store};

const HIGHEST: u32 = ControlNumber::LAST;

/// By partner: the last interchange number and the last group number, less what was skipped.
const CONTROL_NUMBERS: Table<(u32, u32)> = Table::new(Name::ControlNumbers);
/// How far restores have moved every series on, also those of partners that the backup did not know.
const SKIPPED: Table<u32> = Table::new(Name::SkippedNumbers);

/// The next interchange number for a partner, and the first of `groups` group numbers. They wrap after nine digits.
pub(crate) fn take_control_numbers(tx: &mut Tx, partner: &PartnerId, groups: u32) -> Result<(u32, u32)> {
    let skipped = SKIPPED.get(tx, ())?.unwrap_or(0);
    // Returns the first number, and what to store.
    let take = |last: u32, count: u32| {
        let last = (last + skipped) % HIGHEST;
        let first = if last.saturating_add(count) > HIGHEST { 1 } else { last + 1 };
        (first, (first + count - 1 + HIGHEST - skipped) % HIGHEST)
    };
    let (interchange, group) = CONTROL_NUMBERS.get(tx, partner)?.unwrap_or_default();
    let (interchange, group) = (take(interchange, 1), take(group, groups));
    CONTROL_NUMBERS.put(tx, partner, &(interchange.1, group.1))?;
    Ok((interchange.0, group.0))
}

impl Store {
    /// The interchange number and the group number that a partner's next message gets, apart from any floor.
    pub fn next_control_numbers(&self, partner: &PartnerId) -> Result<(u32, u32)> {
        let skipped = SKIPPED.get(&self.engine, ())?.unwrap_or(0);
        let (interchange, group) = CONTROL_NUMBERS.get(&self.engine, partner)?.unwrap_or_default();
        Ok(((interchange + skipped) % HIGHEST + 1, (group + skipped) % HIGHEST + 1))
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
    use crate::tests::{Place, utility};

    #[test]
    fn numbers_go_on_after_a_skip_and_wrap_after_nine_digits() {
        let place = Place::new();
        let store = place.open();
        let take = |groups| store.write(&utility(), |tx| take_control_numbers(tx, &utility(), groups)).unwrap();
        assert_eq!([take(2), take(0), take(1)], [(1, 1), (2, 3), (3, 3)]);
        store.skip_control_numbers(100).unwrap();
        assert_eq!(take(1), (104, 104));
        store.skip_control_numbers(HIGHEST - 105).unwrap();
        assert_eq!([take(2), take(1)], [(HIGHEST, 1), (1, 3)]);
    }
}
