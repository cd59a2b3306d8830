//! The forms in which a document can be handed over: X12, or whatever `formats` offers.

use std::str::FromStr;

use clap::ValueEnum;
use formats::{Format, Layout, LayoutError, Table, name_of, names_of};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) enum DocumentFormat {
    X12,
    Usage(Layout),
}

impl DocumentFormat {
    pub const JSON: Self = Self::Usage(Layout::of(Format::Json));

    pub fn names() -> Vec<String> {
        names_of::<Format>().chain(["x12".into()]).collect()
    }

    /// Each form with its name.
    pub fn all() -> impl Iterator<Item = (Self, String)> {
        Self::names().into_iter().filter_map(|name| Some((name.parse::<Self>().ok()?, name)))
    }

    pub fn with(self, table: Option<Table>, fill: bool) -> Result<Self, LayoutError> {
        match self {
            Self::X12 => Ok(self),
            Self::Usage(layout) => Layout::choose(layout.format, table.as_slice(), fill).map(Self::Usage),
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::X12 => "application/edi-x12",
            Self::Usage(layout) => layout.media_type(),
        }
    }

    pub fn extension(self) -> &'static str {
        match self {
            Self::X12 => "edi",
            Self::Usage(layout) => layout.format.extension(),
        }
    }

    /// Whether a document that is not an accepted 867 has this form too.
    pub fn fits_anything(self) -> bool {
        matches!(self, Self::X12 | Self::Usage(Layout { format: Format::Json, .. }))
    }
}

impl FromStr for DocumentFormat {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match Format::from_str(name, true) {
            Ok(format) => Ok(Self::Usage(Layout::of(format))),
            Err(_) if name.eq_ignore_ascii_case("x12") => Ok(Self::X12),
            Err(_) => Err(format!("must be one of {}, not {name:?}", Self::names().join(", "))),
        }
    }
}

impl TryFrom<String> for DocumentFormat {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}

/// The format's name, without the table.
impl From<DocumentFormat> for String {
    fn from(form: DocumentFormat) -> Self {
        match form {
            DocumentFormat::X12 => "x12".into(),
            DocumentFormat::Usage(layout) => name_of(&layout.format).unwrap_or_default(),
        }
    }
}

common::schemas! {
    DocumentFormat as "Form" => common::schema::words(DocumentFormat::names()),
}
