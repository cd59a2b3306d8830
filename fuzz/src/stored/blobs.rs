//! The rows of large blobs: lists of blocks, and recipes.

use store::fuzzing::{BlockList, Recipe};

use super::script::Script;

/// A row that is read is written again as it was, and none is read as another blob's.
pub fn rows(mut script: Script) {
    let (blocks, body) = (u64::from(script.byte()), script.rest());
    let sealed = |row: &[u8]| [row, &crc32fast::hash(row).to_le_bytes()].concat();

    let (row, size) = (sealed(&body), blocks << 16);
    assert!(BlockList::from_row(&row, size, 1).is_none());
    if let Some(list) = BlockList::from_row(&row, size, 0) {
        let again = list.to_row(0);
        assert!(list.count() as u64 == blocks && body.starts_with(&again[..again.len() - 4]));
    }

    let row = sealed(&[vec![3], zstd::bulk::compress(&body, 1).unwrap()].concat());
    assert!(Recipe::from_row(&row, 1).is_none());
    if let Some((recipe, file)) = Recipe::from_row(&row, 0) {
        assert!(recipe.to_row(&file, 0).unwrap() == row);
    }
}
