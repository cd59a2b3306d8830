//! A profile's `[outbound]`: how the sets for the partner are written, and the folder that is watched for
//! them. And `[deadlines]`: how long an answer may take.

use std::path::PathBuf;
use std::time::Duration;

use formats::import::Notation;
use store::{EnvelopeStyle, FileNamePattern, IsaId};
use x12::{ControlNumber, MOST_SETS};

use super::Section;

const DELIMITER_KEYS: [&str; 3] = ["segment_terminator", "component_separator", "element_separator"];

#[derive(Default)]
pub struct Outbound {
    pub style: EnvelopeStyle,
    /// The profile names a delimiter, so the partner may be unable to read others.
    pub has_agreed_delimiters: bool,
    pub first_control_number: Option<u32>,
    pub file_name: Option<FileNamePattern>,
    /// GS02 and GS03, if they are not the ISA's ids.
    pub group_sender: Option<String>,
    pub group_receiver: Option<String>,
    /// The ids in the N1 segments, if they are not the ISA's.
    pub sender_party: Option<IsaId>,
    pub receiver_party: Option<IsaId>,
    /// REF*AJ of our requests.
    pub supplier_number: Option<String>,
    pub sends_no_997: bool,
    pub folder: Option<PathBuf>,
    /// For a CSV that comes with no accounts table or notation of its own.
    pub accounts: Option<PathBuf>,
    pub notation: Notation,
}

fn read_style(section: &Section) -> EnvelopeStyle {
    let usual = EnvelopeStyle::default();
    let delimiter = |key| {
        section.parsed(key, |text| match *text.as_bytes() {
            [b'\n'] if key == "segment_terminator" => Ok(b'\n'),
            [byte] if !byte.is_ascii_alphanumeric() && !b" -.\r\n\0".contains(&byte) => Ok(byte),
            _ => Err("must be one ASCII character other than a letter, digit, space, hyphen or period"),
        })
    };
    let version = section.parsed("version", |text| match text {
        "004010" | "003070" => Ok(text.to_owned()),
        _ => Err(r#"must be "004010" or "003070""#),
    });
    let style = EnvelopeStyle {
        element: delimiter("element_separator").unwrap_or(usual.element),
        component: delimiter("component_separator").unwrap_or(usual.component),
        terminator: delimiter("segment_terminator").unwrap_or(usual.terminator),
        line_end: section.choice("line_end").unwrap_or(usual.line_end),
        version: version.unwrap_or(usual.version),
        test: section.get("test").unwrap_or(usual.test),
        sets_per_interchange: section.get("sets_per_interchange").unwrap_or(usual.sets_per_interchange),
    };
    if style.element == style.component || [style.element, style.component].contains(&style.terminator) {
        let given = DELIMITER_KEYS.into_iter().find(|key| section.has(key)).unwrap_or_default();
        section.problem(given, "makes two of the three delimiters the same");
    }
    if !(1..=MOST_SETS).contains(&style.sets_per_interchange) {
        section.problem("sets_per_interchange", format!("must be from 1 to {MOST_SETS}"));
    }
    style
}

impl Outbound {
    pub(super) fn read(section: &Section) -> Self {
        let text = |key, shortest: usize, longest: usize| {
            section.parsed(key, |text| {
                let fits = (shortest..=longest).contains(&text.len()) && text.bytes().all(|it| it.is_ascii_graphic());
                fits.then(|| text.to_owned())
                    .ok_or(format!("must be {shortest} to {longest} letters, digits or symbols"))
            })
        };
        let folder = section.folder("folder");
        let accounts = section.path("accounts");
        if folder.is_some() && accounts.as_ref().and_then(|table| table.parent()) == folder.as_deref() {
            section.problem("accounts", "is in the send folder, so it would be picked up and sent");
        }
        let notation = Notation {
            date_order: section.one_of("date_order"),
            decimal_mark: section.one_of("decimal_mark"),
            extra_hour: section.one_of("extra_hour"),
        };
        let first_control_number = section.get("first_control_number");
        if first_control_number.is_some_and(|first| !(1..=ControlNumber::LAST).contains(&first)) {
            section.problem("first_control_number", format!("must be from 1 to {}", ControlNumber::LAST));
        }
        Self {
            style: read_style(section),
            has_agreed_delimiters: DELIMITER_KEYS.iter().any(|key| section.has(key)),
            first_control_number,
            file_name: section.parsed("file_name", str::parse),
            group_sender: text("group_sender", 2, 15),
            group_receiver: text("group_receiver", 2, 15),
            sender_party: party(section, "sender"),
            receiver_party: party(section, "receiver"),
            supplier_number: text("supplier_number", 1, 30),
            sends_no_997: section.get("expect_997") == Some(false),
            folder,
            accounts,
            notation,
        }
    }
}

/// `SIDE_duns` or `SIDE_tax_id`, with the qualifier that an ISA would give it.
fn party(section: &Section, side: &str) -> Option<IsaId> {
    let with = |qualifier: &str, id: &str| IsaId { qualifier: qualifier.into(), id: id.into() };
    let nine_digits = |text: &str| text.get(..9).is_some_and(|head| head.bytes().all(|byte| byte.is_ascii_digit()));
    let (duns_key, tax_key) = (format!("{side}_duns"), format!("{side}_tax_id"));
    let duns = section.parsed(&duns_key, |text| match text.len() {
        9 if nine_digits(text) => Ok(with("01", text)),
        13 if nine_digits(text) && text.bytes().all(|byte| byte.is_ascii_alphanumeric()) => Ok(with("14", text)),
        _ => Err("must be nine digits, optionally with a four-character suffix, without hyphens"),
    });
    let tax_id = section.parsed(&tax_key, |text| {
        (text.len() == 9 && nine_digits(text)).then(|| with("30", text)).ok_or("must be nine digits, without a hyphen")
    });
    if duns.is_some() && tax_id.is_some() {
        section.problem(&tax_key, format!("cannot be used together with `{duns_key}`; keep one"));
    }
    duns.or(tax_id)
}

/// A profile's deadlines override the gateway's.
#[derive(Clone, Copy, Default)]
pub struct Deadlines {
    acknowledgment: Option<Duration>,
    request: Option<Duration>,
}

const DAY: Duration = Duration::from_secs(86_400);

impl Deadlines {
    pub(super) fn read(root: &Section) -> Self {
        let read = |it: Section| Self { acknowledgment: it.get("acknowledgment"), request: it.get("request") };
        root.section("deadlines").map(read).unwrap_or_default()
    }

    /// From an interchange's leaving to its 997.
    pub fn acknowledgment(&self, gateway: &Self) -> Duration {
        self.acknowledgment.or(gateway.acknowledgment).unwrap_or(DAY)
    }

    /// From a request to its 867 or its rejection.
    pub fn request(&self, gateway: &Self) -> Duration {
        self.request.or(gateway.request).unwrap_or(5 * DAY)
    }
}
