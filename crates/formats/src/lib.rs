//! Records as users take them. `open` is the one way to any format, for `parse`, the API and delivery alike.
//!
//! Its work is in two halves so that the costly one can use every core: an `Encoder` turns records into chunks on any
//! thread, and the `Writer` puts the chunks out in order. A layout that shows each account once sets the records aside
//! instead, and is written when the last has come. Memory follows one record or account, never the output.

mod csv;
mod encoder;
mod gather;
mod greenbutton;
pub mod import;
mod json;
mod layout;
mod names;
mod numbers;
mod parquet;
mod render;
mod rows;
pub mod sql;
mod table;
mod text_rows;
mod writer;
mod xlsx;

pub use self::csv::text as csv_text;
pub use self::encoder::{Chunk, Encoder};
pub use self::layout::{Format, Layout, LayoutError, MoreTables, Table};
pub use self::names::{name_of, names_of};
pub use self::numbers::account_numbers;
pub use self::render::{RenderError, render};
pub use self::writer::{Writer, open, open_accounts, write_account};

/// Seven bits to a byte, the lowest first. The high bit says that more follow.
#[inline]
fn put_varint(mut value: u128, out: &mut Vec<u8>) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}
