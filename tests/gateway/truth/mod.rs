//! From known truth: a physical account, reported in any shape that the guides allow, must give its true figures. A
//! damaged report must give no year, and say why.
//!
//! `METERPOST_TRUTH_ACCOUNTS` sets how many sound accounts are made, and `METERPOST_TRUTH_SEED` is any text that makes
//! others. Each account that fails is kept in `target/tmp/truth`, as X12 and in words.

mod account;
mod calendar;
mod checks;
mod damage;
mod dice;
mod registers;
mod report;
mod shape;
mod x12;

use std::env;

use self::account::Account;
use self::checks::{Expected, Trial};
use self::damage::Damage;
use self::dice::Dice;
use self::shape::Shape;

fn accounts() -> usize {
    env::var("METERPOST_TRUTH_ACCOUNTS").map_or(200, |it| it.parse().expect("METERPOST_TRUTH_ACCOUNTS is a number"))
}

/// Each account has dice of its own, so it is the same however many others are made.
fn dice(number: &str) -> Dice {
    Dice::new(&format!("{} {number}", env::var("METERPOST_TRUTH_SEED").unwrap_or_default()))
}

fn draw(dice: &mut Dice) -> (Account, Shape) {
    let account = Account::new(dice);
    let shape = Shape::new(&account, dice);
    (account, shape)
}

#[test]
fn a_sound_report_gives_the_truth() {
    let trial = |at| {
        let number = format!("S{at}");
        let dice = &mut dice(&number);
        let (account, shape) = draw(dice);
        let documents = report::documents(&number, &account, &shape, dice);
        let (expected, story) = (Expected::truth(&account, &shape), format!("{account:#?}\n{shape:#?}"));
        Trial { number, documents, expected, story }
    };
    checks::run(&(0..accounts()).map(trial).collect::<Vec<_>>());
}

#[test]
fn a_damaged_report_gives_no_year_and_says_why() {
    let trial = |(at, damage): (usize, &Damage)| {
        let number = format!("D{at}");
        let dice = &mut dice(&number);
        let (account, shape) =
            std::iter::repeat_with(|| draw(dice)).find(|(account, shape)| damage.shows_in(account, shape)).unwrap();
        let mut documents = report::documents(&number, &account, &shape, dice);
        damage.apply(&account, &shape, &mut documents, dice);
        let story = format!("{damage:?}\n{account:#?}\n{shape:#?}");
        Trial { number, documents, expected: Expected::NoYear { finding: damage.finding() }, story }
    };
    checks::run(&Damage::ALL.iter().cycle().take(accounts().div_ceil(4)).enumerate().map(trial).collect::<Vec<_>>());
}
