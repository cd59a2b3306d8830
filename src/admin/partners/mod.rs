//! Setting up a partner, for the command line, the API and the console alike: the connection `sheet` to send it, and the
//! `trial` of its transports.

pub mod sheet;
pub mod trial;
