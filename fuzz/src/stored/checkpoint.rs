//! The index's checkpoint files.

use std::collections::BTreeMap;
use std::fs;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use bytes::Bytes;
use store::fuzzing::{Checkpoint, CheckpointWriter, KeyHash, Place, Position};

use super::script::Script;

/// Every look-up and scan gives the rows that were written, or else an error, and that only after damage.
pub fn damaged(mut script: Script) {
    let mut rows = BTreeMap::<_, Bytes>::new();
    for _ in 0..script.byte() % 32 {
        rows.insert(script.key(), script.bytes(40).repeat(script.byte().into()).into());
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut writer = CheckpointWriter::new(file.as_file(), [7; 16], Place::of(Position::start_of(1), &[]));
    rows.iter().for_each(|(key, entry)| writer.add((key.clone().into(), entry.clone())).unwrap());
    writer.finish().unwrap();

    let mut bound = || match script.byte() % 3 {
        0 => Bound::Unbounded,
        1 => Bound::Included(script.key()),
        _ => Bound::Excluded(script.key()),
    };
    let (bounds, sound) = ((bound(), bound()), fs::read(&file).unwrap());
    let mut bytes = sound.clone();
    for _ in 0..script.byte() % 4 {
        let at = script.below(bytes.len());
        script.damage(&mut bytes, at);
    }
    fs::write(&file, &bytes).unwrap();

    let mut read = || -> store::Result<()> {
        let checkpoint = Arc::new(Checkpoint::open(file.path(), Arc::default())?);
        for key in rows.keys().chain([&script.key()]) {
            assert!(checkpoint.get(key, KeyHash::of(key))?.as_ref() == rows.get(key));
        }
        let within = rows.iter().filter(|(key, _)| bounds.contains(*key));
        let mut wanted: Vec<_> = within.map(|(key, entry)| (Bytes::from(key.clone()), entry.clone())).collect();
        for backwards in [false, true] {
            assert!(checkpoint.clone().scan(bounds.clone(), backwards).collect::<Result<Vec<_>, _>>()? == wanted);
            wanted.reverse();
        }
        Ok(())
    };
    assert!(read().is_ok() || bytes != sound);
}
