//! What `build` and `send` take: tables in each layout as CSV or .xlsx, and also JSON and X12.

use std::io::Cursor;

use formats::import::{self, Company, Defaulted, ImportError, Notation, Options};
use x12::{Body, Delimiters, Limits, Party};

use crate::edi::{LIMITS, Reading, enveloped};

/// An input is refused with a reason, or gives sets that a partner's 997 would accept.
pub fn csv(input: &[u8]) {
    built(input);
}

/// `None` if the input is refused.
pub fn built(input: &[u8]) -> Option<Vec<Body>> {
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
        Ok(sets) => {
            let is_usual = sets.delimiters == options.delimiters && sets.version == options.version;
            let bodies: Vec<_> = sets.map(|set| set.unwrap().body).collect();
            assert!(!bodies.is_empty() && bodies.iter().all(|body| body.segments > 0));
            bodies.iter().filter(|body| is_usual && body.header.is_none()).for_each(require_valid);
            Some(bodies)
        }
        Err(ImportError::Refused(problems)) => {
            assert!(!problems.to_string().is_empty());
            None
        }
        Err(ImportError::Io(error)) => panic!("bad input is blamed on the disk: {error}"),
    }
}

fn require_valid(body: &Body) {
    let reading = Reading::of(enveloped(&body.bytes, body.segments, "004010"), Limits::default());
    assert!(reading.is_valid() && reading.sets.len() == 1, "{reading:?} from {}", body.bytes.escape_ascii());
}
