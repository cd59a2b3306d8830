//! How a list of X12 codes becomes an enum. A code outside the list is never lost: it stands for itself.

use std::fmt;

/// A code of up to three capitals and digits that no guide names.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OtherCode([u8; 3]);

impl OtherCode {
    pub(super) fn new(text: &[u8]) -> Option<Self> {
        let mut padded = [b' '; 3];
        padded.get_mut(..text.len())?.copy_from_slice(text);
        let plain = text.iter().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit());
        (plain && !text.is_empty()).then_some(Self(padded))
    }

    pub(super) fn as_str(&self) -> &str {
        str::from_utf8(self.0.trim_ascii_end()).unwrap_or_default()
    }
}

impl fmt::Debug for OtherCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// An enum that an element's code selects.
pub trait Coded: Copy + 'static {
    /// Every value that has a name, with it.
    const NAMED: &[(&str, Self)];

    /// `None` where the guide in force gives the code.
    fn code(&self) -> Option<&str>;

    /// `None` only if the text does not look like a code at all.
    fn from_code(code: &[u8]) -> Option<Self>;
}

/// Declares enums from rows of `[b"CODE"] Variant "name"`. Where a row has no code, the guide in force gives it.
macro_rules! codes {
    ($($(#[$doc:meta])* $list:ident { $($([$code:literal])? $variant:ident $name:literal,)+ })+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $list {
            $($variant,)+
            Other(OtherCode),
        }

        impl $list {
            /// What records and tables call it.
            pub fn name(&self) -> &str {
                match self {
                    $(Self::$variant => $name,)+
                    Self::Other(code) => code.as_str(),
                }
            }

            pub fn from_name(name: &str) -> Option<Self> {
                match name {
                    $($name => Some(Self::$variant),)+
                    _ => OtherCode::new(name.as_bytes()).map(Self::Other),
                }
            }
        }

        impl Coded for $list {
            const NAMED: &[(&str, Self)] = &[$(($name, Self::$variant)),+];

            #[inline]
            fn code(&self) -> Option<&str> {
                match self {
                    $(Self::$variant => None$(.or(str::from_utf8($code).ok()))?,)+
                    Self::Other(code) => Some(code.as_str()),
                }
            }

            #[inline]
            fn from_code(code: &[u8]) -> Option<Self> {
                match code {
                    $($($code => Some(Self::$variant),)?)+
                    _ => OtherCode::new(code).map(Self::Other),
                }
            }
        }

        impl serde::Serialize for $list {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_str(self.name())
            }
        }

        impl<'de> serde::Deserialize<'de> for $list {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let name = String::deserialize(deserializer)?;
                Self::from_name(&name).ok_or_else(|| serde::de::Error::unknown_variant(&name, &[$($name),+]))
            }
        }
    )+};
}
pub(super) use codes;
