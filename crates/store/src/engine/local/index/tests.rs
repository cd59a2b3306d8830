use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Included, Unbounded};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::engine::Changes;
use crate::engine::local::entries::Position;

fn key(number: u16) -> Vec<u8> {
    [&[1 + (number / 400) as u8][..], &number.to_be_bytes()].concat()
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: RngSeed::Fixed(9), failure_persistence: None, ..Default::default() })]

    /// Each step fills or empties a run of keys, and then moves rows from one layer to the next.
    #[test]
    fn the_layers_read_as_a_plain_map_does(
        steps in prop::collection::vec((0..900u16, 1..300u16, 1..4usize, prop::option::weighted(0.55, 0..60usize), 0..10u8), 1..20),
        (low, high, limit) in (0..1200u16, 0..1200u16, 1..900usize),
    ) {
        let folder = tempfile::tempdir().unwrap();
        let open = || Index::open(&Layout::of(folder.path()), [7; 16]).unwrap();
        let (mut index, mut plain, mut end) = (open(), BTreeMap::new(), Position::start_of(1));
        let (low, high) = (key(low.min(high)), key(low.max(high) + 1));
        for (first, count, step, length, then) in steps {
            let value = length.map(|length| Bytes::from(vec![first as u8; length]));
            let changes: Changes = (first..first + count).step_by(step).map(|at| (key(at), value.clone())).collect();
            let frame = Frame::encode(end, 0, &changes).unwrap();
            end = frame.place.end();
            index.apply(&frame).unwrap();
            for (key, value) in changes {
                if let Some(value) = value { plain.insert(key, value) } else { plain.remove(&key) };
            }
            if (3..7).contains(&then) {
                let written = index.write_checkpoint();
                index.end_checkpoint(written).unwrap();
            }
            match then {
                1 | 2 => index.spill().unwrap(),
                5 => index.checkpoints().purge().unwrap(),
                6 => {
                    drop(index);
                    index = open();
                }
                7 | 8 => _ = index.freeze(),
                9 => drop(index.take_written()),
                _ => {}
            }
            for key in (0..1200).step_by(7).map(key) {
                prop_assert_eq!(index.get(&key).unwrap(), plain.get(&key).cloned());
            }
            for bounds in [(Included(low.clone()), Excluded(high.clone())), (Excluded(low.clone()), Included(high.clone())), (Unbounded, Unbounded)] {
                let wanted = plain.range(bounds.clone()).map(|(key, value)| (key.clone(), value.clone()));
                prop_assert_eq!(index.scan(bounds.clone(), false, limit).unwrap(), wanted.clone().take(limit).collect::<Vec<_>>());
                prop_assert_eq!(index.scan(bounds, true, limit).unwrap(), wanted.rev().take(limit).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn rows_whose_checkpoint_failed_go_into_the_next() {
    let folder = tempfile::tempdir().unwrap();
    let layout = Layout::of(folder.path());
    let mut index = Index::open(&layout, [7; 16]).unwrap();
    let rows =
        |numbers: &[u16], value| Changes::from_iter(numbers.iter().map(|at| (key(*at), Some(Bytes::from(value)))));
    let first = Frame::encode(Position::start_of(1), 0, &rows(&[1, 2], "old")).unwrap();
    index.apply(&first).unwrap();
    fs::remove_dir(&layout.index).unwrap();
    assert!(index.freeze() && index.frozen.as_ref().unwrap().has_failed());
    index.apply(&Frame::encode(first.place.end(), 0, &rows(&[2], "new")).unwrap()).unwrap();
    assert!(index.take_written().is_none() && !index.freeze());

    let values = |index: &Index| [1, 2].map(|at| index.get(&key(at)).unwrap().unwrap());
    assert_eq!(values(&index), ["old", "new"]);
    fs::create_dir(&layout.index).unwrap();
    let written = index.write_checkpoint();
    index.end_checkpoint(written).unwrap();
    drop(index);
    assert_eq!(values(&Index::open(&layout, [7; 16]).unwrap()), ["old", "new"]);
}
