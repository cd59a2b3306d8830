use std::fs;
use std::io::{Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::list::BLOCK;
use super::*;
use crate::SMALL;
use crate::tests::{Place, accept};

fn text(size: usize) -> Vec<u8> {
    (0..).flat_map(|n: u64| format!("QTY*QD*{}*KH~\n", n * n % 9973).into_bytes()).take(size).collect()
}

fn noise(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    blake3::Hasher::new().finalize_xof().fill(&mut bytes);
    bytes
}

fn part(store: &Store, blob: &Blob, from: usize, length: usize) -> io::Result<Vec<u8>> {
    let (mut content, mut bytes) = (store.open_blob(blob).map_err(io::Error::other)?, Vec::new());
    content.seek(SeekFrom::Start(from as u64))?;
    content.take(length as u64).read_to_end(&mut bytes).map(|_| bytes)
}

fn is_damage(read: io::Result<Vec<u8>>) -> bool {
    read.is_err_and(|error| Error::damage_in(&error).is_some())
}

fn path_of(dir: &Path, blob: &Blob) -> PathBuf {
    dir.join("archive/files").join(blob.id.to_string())
}

fn flip(path: &Path, at: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[at] ^= 1;
    fs::write(path, bytes).unwrap();
}

#[test]
fn a_scrub_that_is_cut_off_again_and_again_reaches_the_last_file() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    let files = [(); 4].map(|()| accept(&store, &noise(SMALL + 1)));
    flip(&path_of(dir.path(), &files[3].content), 1000);
    let one_file_at_a_time = |bytes: u64| if bytes > SMALL as u64 { Err(Error::Stale) } else { Ok(()) };
    for is_last in [false, false, false, true] {
        assert!(store.resume_scrub(jiff::Timestamp::UNIX_EPOCH, one_file_at_a_time).is_err());
        assert_eq!(store.known_damage().unwrap().is_some(), is_last);
    }
    flip(&path_of(dir.path(), &files[3].content), 1000);
    let whole = store.resume_scrub(jiff::Timestamp::UNIX_EPOCH, |_| Ok(())).unwrap();
    assert!(whole.files == 4 && store.known_damage().unwrap().is_none());
}

#[test]
fn any_part_of_any_blob_comes_back_exactly() {
    let place = Place::new();
    let store = place.open();
    for size in [0, 1, 127, 5000, SMALL, SMALL + 1, 5 * BLOCK, 40 * BLOCK + 7] {
        for bytes in [text(size), noise(size), [noise(size / 3), text(size - size / 3)].concat()] {
            let blob = accept(&store, &bytes).content;
            assert!(store.read_blob(&blob).unwrap() == bytes, "{size}");
            for from in [0, 511, 512, BLOCK - 1, 17 * BLOCK, size.saturating_sub(1), size, size + 1] {
                let expected = &bytes[from.min(size)..(from + BLOCK + 2).min(size)];
                assert!(part(&store, &blob, from, BLOCK + 2).unwrap() == expected, "{from} of {size}");
            }
        }
    }
}

#[test]
fn a_large_file_is_a_zstd_stream_or_the_original() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    let stored = |bytes: &[u8]| fs::read(path_of(dir.path(), &accept(&store, bytes).content)).unwrap();
    let (text, noise) = (text(9 * BLOCK + 1), noise(9 * BLOCK + 1));
    let compressed = stored(&text);
    assert!(compressed.len() < text.len() / 3 && zstd::decode_all(&compressed[..]).unwrap() == text);
    assert!(stored(&noise) == noise);
}

#[test]
fn damage_fails_only_the_reads_that_need_its_block() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    for bytes in [text(6 * BLOCK), noise(6 * BLOCK)] {
        let blob = accept(&store, &bytes).content;
        let path = path_of(dir.path(), &blob);
        let sound = fs::read(&path).unwrap();
        let lost = || {
            assert!(matches!(store.open_verified(&blob), Err(Error::Damaged { .. })));
            assert_eq!(part(&store, &blob, 0, 200).unwrap(), bytes[..200], "the envelope outlives the first block");
            let blocks = bytes.chunks(BLOCK).enumerate().map(|(n, it)| (part(&store, &blob, n * BLOCK, BLOCK), it));
            blocks.filter(|(read, block)| !read.as_ref().is_ok_and(|read| read == block)).fold(0, |lost, (read, _)| {
                assert!(is_damage(read));
                lost + 1
            })
        };
        for at in (0..8).chain((0..sound.len()).rev().step_by(sound.len() / 20)) {
            flip(&path, at);
            assert_eq!(lost(), 1, "a flip at {at}");
            flip(&path, at);
        }
        fs::write(&path, &sound[..sound.len() - 1]).unwrap();
        assert_eq!(lost(), 1);
        fs::write(&path, [&sound[..], b"x"].concat()).unwrap();
        assert_eq!(lost(), 0);
        fs::remove_file(&path).unwrap();
        assert!(is_damage(part(&store, &blob, 0, 1)));
    }
}

#[test]
fn a_blob_of_format_1_is_verified_before_its_first_byte_and_by_block_after_that() {
    let dir = tempfile::tempdir().unwrap();
    let bytes = text(6 * BLOCK);
    let store = Store::open(dir.path(), None).unwrap();
    let blob = accept(&store, &bytes).content;
    let path = path_of(dir.path(), &blob);
    fs::write(&path, &bytes).unwrap();
    store
        .write(&crate::tests::utility(), |tx| Ok(NewBlob { blob, row: Bytes::new(), original: None }.put(tx)))
        .unwrap();
    assert!(store.read_blob(&blob).unwrap() == bytes);

    flip(&path, 3 * BLOCK);
    assert!(is_damage(part(&store, &blob, 3 * BLOCK + 9, 1)));
    assert_eq!(part(&store, &blob, 4 * BLOCK, 9).unwrap(), bytes[4 * BLOCK..][..9]);
    drop(store);
    assert!(is_damage(part(&Store::open(dir.path(), None).unwrap(), &blob, 0, 1)));
}

#[test]
fn a_borrowed_file_is_archived_whole_unless_it_changes() {
    let (place, folder) = (Place::new(), tempfile::tempdir().unwrap());
    let (store, path) = (place.open(), folder.path().join("file"));
    let borrow = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        store.spool(u64::MAX).borrow(fs::File::open(&path).unwrap()).unwrap()
    };
    for bytes in [text(9 * BLOCK + 1), noise(9 * BLOCK + 1)] {
        let new = store.new_blob(borrow(&bytes)).unwrap();
        let blob = store.write(crate::scope::Scope::All, |tx| Ok(new.put(tx))).unwrap();
        fs::write(&path, "something else").unwrap();
        assert_eq!(store.read_blob(&blob).unwrap(), bytes);

        for size in [BLOCK, bytes.len() + 1] {
            let spool = borrow(&bytes);
            fs::File::options().write(true).open(&path).unwrap().set_len(size as u64).unwrap();
            assert!(store.new_blob(spool).is_err_and(|error| error.to_string().contains("the file changed")));
            assert_eq!(store.failure(), None);
        }
    }
}
