//! A journal of both formats, the walk past its damage, and its salvage.

use std::collections::BTreeMap;
use std::fs;

use bytes::Bytes;
use store::fuzzing::{Found, Frame, Layout, Position, Until, rows_of, salvage};

use super::forged::framed;
use super::script::Script;

type Changes = BTreeMap<Vec<u8>, Option<Bytes>>;

struct Written {
    start: Position,
    bytes: Vec<u8>,
    changes: Changes,
}

/// Every sound frame is found, damage is never read as rows, and the loss of anything confirmed is reported. A salvage
/// keeps exactly what is sound.
pub fn damaged(mut script: Script, with_salvage: bool) {
    let (frames, sound) = write(&mut script);
    let confirmed = &frames[..frames.len() - script.below(frames.len())];
    let mark = confirmed.last().map(|last| last.start.plus(last.bytes.len())).unwrap();
    let mut segments = sound.clone();
    for _ in 0..script.byte() % 8 {
        let Written { start, bytes, .. } = &frames[script.below(frames.len())];
        match (script.byte(), segments.get_mut(&start.segment)) {
            (..240, Some(segment)) => {
                let at = start.offset as usize + script.below(bytes.len());
                script.damage(segment, at);
            }
            _ => drop(segments.remove(&start.segment)),
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let layout = Layout::of(folder.path());
    fs::create_dir_all(&layout.journal.folder).unwrap();
    segments.iter().for_each(|(number, bytes)| fs::write(layout.journal.path(*number), bytes).unwrap());

    let is_sound = |frame: &Written| {
        let rest = segments.get(&frame.start.segment).and_then(|bytes| bytes.get(frame.start.offset as usize..));
        rest.is_some_and(|rest| rest.starts_with(&frame.bytes))
    };
    let (found, is_damaged) = walk(&layout, Some(mark));
    assert!(found.is_sorted_by(|(one, _), (next, _)| one < next));
    assert!(
        found.iter().all(|(start, _)| frames.iter().any(|frame| frame.start == *start)),
        "damage is read as a frame"
    );
    let mut saved = Changes::new();
    for frame in &frames {
        match found.iter().find(|(start, _)| *start == frame.start) {
            None => assert!(!is_sound(frame), "a sound frame is lost"),
            Some((_, changes)) if is_sound(frame) => {
                assert!(*changes == frame.changes);
                saved.extend(changes.clone());
            }
            // Of a damaged frame only the rows are sound. Its values have checksums of their own.
            Some((_, changes)) => {
                assert!(is_damaged && changes.keys().eq(frame.changes.keys()));
                let sound_value = |key, value: &Option<Bytes>| value.clone().filter(|_| *value == frame.changes[key]);
                saved.extend(changes.iter().map(|(key, value)| (key.clone(), sound_value(key, value))));
            }
        }
    }
    assert!(!is_damaged || segments != sound);
    // Format 1 does not record how long the segment before was.
    let has_format_1 = frames.iter().any(|frame| frame.bytes.starts_with(b"MPJ1"));
    assert!(is_damaged || has_format_1 || confirmed.iter().all(is_sound), "a loss is not reported");

    if with_salvage {
        let mark = mark.to_bytes();
        fs::write(&layout.mark, [&mark[..], &crc32fast::hash(&mark).to_le_bytes()].concat()).unwrap();
        assert_eq!(salvage(&layout).unwrap().is_empty(), !is_damaged);
        let (found, is_damaged) = walk(&layout, None);
        let rows: Changes = found.into_iter().flat_map(|(_, changes)| changes).collect();
        let has_value = |(_, value): &(_, &Option<Bytes>)| value.is_some();
        assert!(!is_damaged && rows.iter().filter(has_value).eq(saved.iter().filter(has_value)));
    }
}

/// One frame or more, and the segments that hold them.
fn write(script: &mut Script) -> (Vec<Written>, BTreeMap<u32, Vec<u8>>) {
    let (mut frames, mut segments, mut start) = (Vec::<Written>::new(), BTreeMap::new(), Position::start_of(1));
    for _ in 0..=script.byte() % 8 {
        let (form, mut changes, mut previous) = (script.byte(), Changes::new(), 0);
        if form & 0x30 == 0x30 && start.offset > 0 {
            (previous, start) = (start.offset as u32, Position::start_of(start.segment + 1));
        }
        for _ in 0..form % 8 {
            let value = match script.byte() % 4 {
                0 => None,
                1 => Some(script.bytes(255)),
                // JSON stays in the rows, and enough of it has them compressed.
                2 => Some([b"{".to_vec(), script.bytes(40).repeat(128)].concat()),
                // An archived file may hold a copy of a frame.
                _ => frames.first().map(|frame| frame.bytes.clone()),
            };
            changes.insert(script.key(), value.map(Bytes::from));
        }
        let bytes = match form {
            ..192 => Frame::encode(start, previous, &changes).unwrap().bytes().to_vec(),
            192.. => format_1(start, &changes),
        };
        segments.entry(start.segment).or_insert_with(Vec::new).extend_from_slice(&bytes);
        let end = start.plus(bytes.len());
        frames.push(Written { start, bytes, changes });
        start = end;
    }
    (frames, segments)
}

fn format_1(start: Position, changes: &Changes) -> Vec<u8> {
    let change = |(key, value): (&Vec<u8>, &Option<Bytes>)| {
        let lengths = [key.len() as u32, value.as_ref().map_or(u32::MAX, |value| value.len() as u32)];
        [lengths.map(u32::to_le_bytes).as_flattened(), key, value.as_deref().unwrap_or_default()].concat()
    };
    framed(b"MPJ1", start, &changes.iter().map(change).collect::<Vec<_>>().concat())
}

/// The frames, and whether there was damage.
fn walk(layout: &Layout, confirmed: Option<Position>) -> (Vec<(Position, Changes)>, bool) {
    let (mut frames, mut is_damaged) = (Vec::new(), false);
    let walked = layout.journal.walk(layout.journal.start().unwrap(), Until::End { confirmed }, |found| {
        match found {
            Found::Frame(frame) => {
                let change =
                    |(key, entry): (&[u8], &[u8])| (key.to_vec(), frame.value(entry).map(Bytes::copy_from_slice));
                frames.push((frame.place.start, rows_of(&frame.rows()?).map(change).collect()));
            }
            Found::Damage(_) => is_damaged = true,
        }
        Ok(())
    });
    walked.map(|_| (frames, is_damaged)).unwrap()
}
