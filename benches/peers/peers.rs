//! `peers edi FILE` or `peers split FILE`: reads the file with another crate, and prints how much it found.

use std::error::Error;
use std::{env, fs};

use x12_stream_parser::{Delimiters, Parser};

fn main() -> Result<(), Box<dyn Error>> {
    let [_, reader, file] = &env::args().collect::<Vec<_>>()[..] else { return Err("usage: peers edi|split FILE".into()) };
    if reader == "edi" {
        let text = fs::read_to_string(file)?;
        let document = edi::parse(&text).map_err(|error| error.to_string())?;
        let groups = document.interchanges.iter().flat_map(|interchange| &interchange.functional_groups);
        println!("{} sets", groups.map(|group| group.transactions.len()).sum::<usize>());
    } else {
        let (bytes, mut segments, mut elements) = (fs::read(file)?, 0, 0);
        for segment in Parser::new(&bytes, Delimiters::new(b'~', b'*', b'>')).map_while(Result::ok) {
            segments += 1;
            elements += segment.elements().count();
        }
        println!("{segments} segments, {elements} elements");
    }
    Ok(())
}
