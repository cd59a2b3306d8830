//! The types that a setting can have. Nothing is coerced, except text from the environment.

use std::collections::BTreeSet;
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use config::{Value, ValueKind};
use jiff::{Span, SpanRelativeTo};
use url::Url;

pub trait Setting: Sized {
    /// The error completes a sentence that starts with the key's name.
    fn read(value: &Value) -> Result<Self, String>;

    /// The same for each way to spell a value.
    fn meaning(value: &Value) -> String {
        value.to_string()
    }
}

pub(super) fn is_override(value: &Value) -> bool {
    value.origin() == Some("the environment")
}

impl Setting for String {
    fn read(value: &Value) -> Result<Self, String> {
        match &value.kind {
            ValueKind::String(text) => Ok(text.clone()),
            ValueKind::I64(_) | ValueKind::Float(_) => Err("must be in quotes: as a number it could lose zeros".into()),
            _ => Err("must be text in quotes".into()),
        }
    }
}

impl Setting for bool {
    fn read(value: &Value) -> Result<Self, String> {
        match value.kind {
            ValueKind::Boolean(flag) => Some(flag),
            _ if is_override(value) => value.clone().into_bool().ok(),
            _ => None,
        }
        .ok_or_else(|| "must be true or false, without quotes".into())
    }
}

macro_rules! whole_numbers {
    ($($number:ty),*) => {$(
        impl Setting for $number {
            fn read(value: &Value) -> Result<Self, String> {
                match &value.kind {
                    ValueKind::I64(number) => Self::try_from(*number).ok(),
                    ValueKind::String(text) if is_override(value) => text.parse().ok(),
                    _ => None,
                }
                .ok_or_else(|| format!("must be a whole number from 0 to {}, without quotes", Self::MAX))
            }
        }
    )*};
}
whole_numbers!(u16, u32, u64, usize);

impl Setting for Duration {
    fn meaning(value: &Value) -> String {
        format!("{:?}", Self::read(value))
    }

    fn read(value: &Value) -> Result<Self, String> {
        const LONGEST: Duration = Duration::from_secs(100 * 366 * 86_400);
        let span = String::read(value).ok().and_then(|text| text.parse::<Span>().ok());
        span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
            .and_then(|duration| Self::try_from(duration).ok())
            .filter(|duration| !duration.is_zero() && *duration <= LONGEST)
            .ok_or_else(|| r#"must be a length of time such as "30s", "10m", "2h" or "7d""#.into())
    }
}

impl Setting for SocketAddr {
    fn read(value: &Value) -> Result<Self, String> {
        let address =
            String::read(value).ok().and_then(|text| text.replacen("localhost:", "127.0.0.1:", 1).parse().ok());
        address.ok_or_else(|| r#"must be an address and a port, such as "127.0.0.1:4080" or "[::]:4080""#.into())
    }
}

impl Setting for Url {
    fn read(value: &Value) -> Result<Self, String> {
        let url = Self::parse(&String::read(value)?).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.ok_or_else(|| "must be a URL that starts with http:// or https://".into())
    }
}

/// One value stands for a list of one.
impl<T: Setting> Setting for Vec<T> {
    fn meaning(value: &Value) -> String {
        let ValueKind::Array(items) = &value.kind else { return T::meaning(value) };
        Vec::from_iter(BTreeSet::from_iter(items.iter().map(T::meaning))).join("\n")
    }

    fn read(value: &Value) -> Result<Self, String> {
        match &value.kind {
            ValueKind::Array(items) => items.iter().map(T::read).collect(),
            _ => Ok(vec![T::read(value)?]),
        }
    }
}

/// A number of bytes: `65536`, `"64 KiB"` or `"5GB"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Size(pub u64);

impl Setting for Size {
    fn meaning(value: &Value) -> String {
        format!("{:?}", Self::read(value))
    }

    fn read(value: &Value) -> Result<Self, String> {
        let with_unit = |text: String| {
            let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
            let unit = unit.trim().to_ascii_lowercase();
            let base: u64 = if unit.ends_with("ib") { 1024 } else { 1000 };
            let prefix = unit.strip_suffix("ib").or(unit.strip_suffix('b')).unwrap_or(&unit);
            let power = ["", "k", "m", "g", "t"].iter().position(|known| *known == prefix)?;
            number.parse::<u64>().ok()?.checked_mul(base.pow(power as u32))
        };
        let bytes = u64::read(value).ok().or_else(|| with_unit(String::read(value).ok()?)).filter(|&bytes| bytes > 0);
        bytes.map(Self).ok_or_else(|| r#"must be a size such as "64 KiB", "512 MiB" or "5 GiB""#.into())
    }
}

/// A password or token. It cannot be printed by accident, and compares in constant time.
#[derive(Clone)]
pub struct Secret(pub(super) String);

impl Secret {
    pub fn expose(&self) -> &str {
        &self.0
    }

    pub fn matches(&self, offered: &[u8]) -> bool {
        blake3::hash(self.0.as_bytes()) == blake3::hash(offered)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}
