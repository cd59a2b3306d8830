//! How the API's description shows a type that is text in JSON. Only the crate that owns a type can describe it.

pub use utoipa;
use utoipa::openapi::{ObjectBuilder, Type};

use crate::Choice;

pub fn text(pattern: &str) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String).pattern(Some(pattern))
}

pub fn choice<T: Choice>() -> ObjectBuilder {
    words(T::NAMES.iter().map(|(name, _)| name.to_string()))
}

pub fn words(words: impl IntoIterator<Item = String>) -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String).enum_values(Some(words))
}

/// Describes each type. Its name is published, so it does not follow the type's.
#[macro_export]
macro_rules! schemas {
    ($($type:ty as $name:literal => $schema:expr,)*) => {$(
        impl $crate::schema::utoipa::PartialSchema for $type {
            fn schema() -> $crate::schema::utoipa::openapi::RefOr<$crate::schema::utoipa::openapi::Schema> {
                $schema.into()
            }
        }

        impl $crate::schema::utoipa::ToSchema for $type {
            fn name() -> std::borrow::Cow<'static, str> {
                $name.into()
            }
        }
    )*};
}
