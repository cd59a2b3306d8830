//! What formats and tables are called, on the command line, in a config file and in the API's description.

use clap::ValueEnum;
use common::schema::words;

use crate::{Format, Table};

pub fn name_of(value: &impl ValueEnum) -> Option<String> {
    Some(value.to_possible_value()?.get_name().to_owned())
}

pub fn names_of<T: ValueEnum + 'static>() -> impl Iterator<Item = String> {
    T::value_variants().iter().filter_map(name_of)
}

common::schemas! {
    Format as "Format" => words(names_of::<Format>()),
    Table as "Table" => words(names_of::<Table>()),
}
