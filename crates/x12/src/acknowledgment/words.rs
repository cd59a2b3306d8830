//! The error codes of the 997, the 999 and the TA1 in words. Each completes a sentence that starts with what is at fault.

use crate::Tag;

#[derive(Clone, Copy)]
pub(super) struct Codes {
    element: &'static str,
    meanings: &'static [(u32, &'static str)],
}

/// The codes that only a 999 has, by their element. They concern the partner's implementation guide.
const GUIDE_CODES: [(&str, &str, &str); 13] = [
    ("IK304", "I4", "is not used in the partner's guide"),
    ("IK304", "I6", "is required by another segment, and missing"),
    ("IK304", "I7", "opens a loop less often than the partner's guide requires"),
    ("IK304", "I8", "occurs less often than the partner's guide requires"),
    ("IK304", "I9", "must not be sent together with another segment"),
    ("IK403", "I6", "is not a code of the partner's guide"),
    ("IK403", "I9", "is required by another element, and missing"),
    ("IK403", "I10", "is not used in the partner's guide"),
    ("IK403", "I11", "has too few repeats"),
    ("IK403", "I12", "does not have the pattern that the partner's guide requires"),
    ("IK403", "I13", "must not be sent together with another element"),
    ("IK502", "I5", "has segments in error"),
    ("IK502", "I6", "follows a guide that the partner does not support"),
];

impl Codes {
    /// A 999 has the 997's codes in segments of its own.
    pub fn of(self, segment: Tag) -> Self {
        let element = match segment {
            Tag::IK3 => "IK304",
            Tag::IK4 => "IK403",
            Tag::IK5 => "IK502",
            _ => self.element,
        };
        Self { element, ..self }
    }

    pub fn explain(&self, subject: &str, sent: &str) -> String {
        let known = self.meanings.iter().find(|(number, _)| sent.parse() == Ok(*number)).map(|(_, meaning)| *meaning);
        let of_guide = GUIDE_CODES.iter().find(|(element, code, _)| (*element, *code) == (self.element, sent));
        let meaning = known.or(of_guide.map(|(.., meaning)| *meaning)).unwrap_or("is in error");
        match sent {
            "" => format!("{subject} {meaning}"),
            _ => format!("{subject} {meaning} ({} {})", self.element, code(sent)),
        }
    }
}

/// A partner's code or segment id, fit for a log line.
pub(super) fn code(sent: &str) -> String {
    sent.chars().take(3).map(|c| if c.is_ascii_alphanumeric() { c } else { '?' }).collect()
}

pub(super) const SEGMENT: Codes = Codes {
    element: "AK304",
    meanings: &[
        (1, "is not a known segment"),
        (2, "was not expected"),
        (3, "is mandatory and missing"),
        (4, "opens a loop more often than is allowed"),
        (5, "occurs more often than is allowed"),
        (6, "does not belong in this transaction set"),
        (7, "is out of order"),
        (8, "has errors in its elements"),
    ],
};

pub(super) const ELEMENT: Codes = Codes {
    element: "AK403",
    meanings: &[
        (1, "is mandatory and missing"),
        (2, "is required by another element, and missing"),
        (3, "is one element too many"),
        (4, "is too short"),
        (5, "is too long"),
        (6, "has a character that is not allowed"),
        (7, "is not a valid code"),
        (8, "is not a valid date"),
        (9, "is not a valid time"),
        (10, "must not be sent together with another element"),
        (12, "has too many repeats"),
        (13, "has too many components"),
    ],
};

pub(super) const SET: Codes = Codes {
    element: "AK502",
    meanings: &[
        (1, "is of a type that the partner does not support"),
        (2, "has no SE"),
        (3, "has different control numbers in ST and SE"),
        (4, "has a wrong segment count"),
        (5, "has segments in error"),
        (6, "has a missing or invalid id"),
        (7, "has a missing or invalid control number"),
        (23, "repeats a control number of its group"),
    ],
};

pub(super) const GROUP: Codes = Codes {
    element: "AK905",
    meanings: &[
        (1, "is of a type that the partner does not support"),
        (2, "is in a version that the partner does not support"),
        (3, "has no GE"),
        (4, "has different control numbers in GS and GE"),
        (5, "has a wrong set count"),
        (6, "has an invalid control number"),
    ],
};

pub(super) const INTERCHANGE: Codes = Codes {
    element: "TA105",
    meanings: &[
        (1, "has different control numbers in ISA and IEA"),
        (2, "follows a standard that the partner does not support"),
        (3, "is in a version that the partner does not support"),
        (4, "has an invalid segment terminator"),
        (5, "has an invalid sender qualifier"),
        (6, "has a sender id that the partner does not accept"),
        (7, "has an invalid receiver qualifier"),
        (8, "has an invalid receiver id"),
        (9, "is for a receiver that the partner does not know"),
        (10, "has an invalid authorization qualifier"),
        (11, "has invalid authorization information"),
        (12, "has an invalid security qualifier"),
        (13, "has invalid security information"),
        (14, "has an invalid date"),
        (15, "has an invalid time"),
        (16, "has an invalid standards identifier"),
        (17, "has an invalid version"),
        (18, "has an invalid control number"),
        (19, "has an invalid request for acknowledgment"),
        (20, "has an invalid test indicator"),
        (21, "has a wrong group count"),
        (22, "has an invalid structure"),
        (23, "is cut short"),
        (24, "has invalid content"),
        (25, "has a control number that the partner has already received"),
        (26, "has an invalid element separator"),
        (27, "has an invalid component separator"),
    ],
};
