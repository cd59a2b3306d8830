//! This crate's types in the API's description.

use common::schema::choice;

use crate::account::Grain;
use crate::request::History;

common::schemas! {
    Grain as "Grain" => choice::<Grain>(),
    History as "History" => choice::<History>(),
}
