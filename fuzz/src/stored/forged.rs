//! Frames with the right checksums around any bytes, so that the decoding of rows is reached.

use std::collections::BTreeMap;
use std::fs;

use store::fuzzing::{Found, Frame, Layout, Position, Until, rows_of, salvage};

use super::script::Script;

/// Whatever a frame holds, the next one is found. Rows that can be read are those that it was given.
pub fn frame(mut script: Script) {
    let (start, form, values, rows) = (Position::start_of(1), script.byte(), script.bytes(255), script.rest());
    let mut segment = match form % 4 {
        0 => framed(b"MPJ1", start, &rows),
        1 => format_2(start, &values, &zstd::bulk::compress(&rows, 1).unwrap(), true),
        claim => format_2(start, &values, &rows, claim == 2),
    };
    let next = Frame::encode(start.plus(segment.len()), 0, &BTreeMap::from([(vec![1], None)])).unwrap();
    segment.extend_from_slice(next.bytes());

    let (folder, mut last) = (tempfile::tempdir().unwrap(), None);
    let layout = Layout::of(folder.path());
    fs::create_dir_all(&layout.journal.folder).unwrap();
    fs::write(layout.journal.path(1), segment).unwrap();
    let end = layout.journal.walk(start, Until::End { confirmed: None }, |found| {
        let Found::Frame(frame) = found else { return Ok(()) };
        if let Ok(read) = frame.rows() {
            assert!(frame.place.start != start || form % 2 == 0 || read == rows);
            let mut values = rows_of(&read).filter_map(|(_, entry)| frame.value(entry));
            assert!(values.all(|value| value.len() < read.len().max(frame.bytes().len())));
        }
        last = Some(frame.place);
        Ok(())
    });
    assert_eq!((end.unwrap(), last), (next.place.end(), Some(next.place)));

    if form >= 192 {
        // With a segment missing, salvage copies these rows. It may refuse them.
        fs::write(layout.journal.path(3), []).unwrap();
        assert!(salvage(&layout).ok().is_none_or(|damage| !damage.is_empty()));
    }
}

pub fn framed(magic: &[u8; 4], start: Position, body: &[u8]) -> Vec<u8> {
    [magic, &(body.len() as u32).to_le_bytes(), &checksum(start, body), body].concat()
}

fn format_2(start: Position, values: &[u8], rows: &[u8], is_packed: bool) -> Vec<u8> {
    let header = [[0; 4], (rows.len() as u32).to_le_bytes(), checksum(start, rows)];
    framed(b"MPJ2", start, &[header.as_flattened(), &[is_packed.into()], values, rows].concat())
}

fn checksum(start: Position, bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(&[&start.to_bytes(), bytes].concat()).to_le_bytes()
}
