//! What the store reads from its disk. Mutation cannot get past a checksum, so each input is a `script` from which the
//! files are written here, and then damaged.

mod blobs;
mod checkpoint;
mod forged;
mod journal;
mod script;

use self::script::Script;

/// The first byte chooses the parser.
pub fn journal(input: &[u8]) {
    let mut script = Script::new(input);
    match script.byte() % 8 {
        0 => blobs::rows(script),
        1 => checkpoint::damaged(script),
        2 => forged::frame(script),
        choice => journal::damaged(script, choice == 3),
    }
}
