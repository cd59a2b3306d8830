//! What `build` and `send` take: tables in each layout as CSV or .xlsx, and also JSON and X12.

use std::io::Cursor;

use formats::import::{self, Company, Defaulted, ImportError, Notation, Options};
use x12::{Delimiters, Party};

use crate::edi::LIMITS;

/// An input is refused with a reason, or gives sets.
pub fn csv(input: &[u8]) {
    let company = |id: &str| Company { party: Party { qualifier: "01".into(), id: id.into() }, name: None };
    let options = Options {
        sender: &company("111111111"),
        receiver: &company("222222222"),
        to_der_supplier: false,
        delimiters: Delimiters::default(),
        version: "004010",
        accounts: None,
        notation: Notation::default(),
        today: jiff::civil::date(2026, 12, 1),
        limits: LIMITS,
    };
    match import::import_with(Cursor::new(input), &options, Defaulted { version: true, delimiters: true }) {
        Ok(sets) => sets.for_each(|set| assert!(set.unwrap().body.segments > 0)),
        Err(ImportError::Refused(problems)) => assert!(!problems.to_string().is_empty()),
        Err(ImportError::Io(error)) => panic!("bad input is blamed on the disk: {error}"),
    }
}
