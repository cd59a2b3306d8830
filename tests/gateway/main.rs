//! Tests through the binary, in one executable so that it links once.

mod usage;
mod x12;
