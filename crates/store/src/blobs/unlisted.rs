//! Large blobs of store format 1, which have one checksum and no list of blocks. The first read verifies all of one, and
//! lists its blocks on the way. Later reads are verified against that list, which stays in memory.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::list::BlockList;
use super::pack::pack;
use crate::Id;
use crate::engine::{Stored, lock};
use crate::error::{Error, Result};

/// A list takes 256 KiB for each GiB.
const REMEMBERED: usize = 64;
/// Damage is believed for so many times as long as it took to find. So each of a file's documents does not read it all
/// again, and a file that was put back from a backup is soon noticed.
const BELIEVED: u32 = 10;

#[derive(Default)]
enum Known {
    #[default]
    Nothing,
    Sound(Arc<BlockList>),
    Damaged(String, Instant),
}

/// The most recently used is last.
#[derive(Default)]
pub struct Unlisted(Mutex<VecDeque<(Id, Arc<Mutex<Known>>)>>);

impl Unlisted {
    pub fn list(&self, id: Id, stored: &Stored, size: u64, crc32: u32) -> Result<Arc<BlockList>> {
        let known = self.slot(id);
        // Others who need the same blob wait for this one reading.
        let mut known = lock(&known);
        match &*known {
            Known::Sound(list) => return Ok(list.clone()),
            Known::Damaged(detail, until) if Instant::now() < *until => return Err(stored.damaged(detail.clone())),
            _ => {}
        }
        let began = Instant::now();
        let listed = verify(stored, size, crc32).map(Arc::new);
        *known = match &listed {
            Ok(list) => Known::Sound(list.clone()),
            Err(Error::Damaged { detail, .. }) => Known::Damaged(detail.clone(), began + began.elapsed() * BELIEVED),
            Err(_) => Known::Nothing,
        };
        listed
    }

    fn slot(&self, id: Id) -> Arc<Mutex<Known>> {
        let mut slots = lock(&self.0);
        let place = slots.iter().position(|(known, _)| *known == id);
        let slot = place.and_then(|place| slots.remove(place)).map(|(_, slot)| slot).unwrap_or_default();
        if slots.len() == REMEMBERED {
            slots.pop_front();
        }
        slots.push_back((id, slot.clone()));
        slot
    }
}

pub(super) fn verify(stored: &Stored, size: u64, crc32: u32) -> Result<BlockList> {
    let read = |buffer: &mut [u8], at| match stored.read_at(buffer, at) {
        Ok(count) if count == buffer.len() => Ok(()),
        Ok(_) => Err(io::Error::other(stored.damaged(format!("it has fewer than its {size} bytes")))),
        Err(error) => Err(io::Error::other(error)),
    };
    let unwrap = |error: io::Error| error.downcast().unwrap_or_else(|error| Error::Unavailable(error.to_string()));
    let (list, found) = pack(&read, size, None).map_err(unwrap)?;
    if found == crc32 { Ok(list) } else { Err(stored.damaged("it fails its checksum".into())) }
}
