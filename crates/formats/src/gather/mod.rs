//! Brings each account's records together, wherever in the input they are, for the formats that show an account once.
//!
//! The records wait in a temporary file that has no name. Memory holds 24 bytes for each, and then a few accounts.

mod pack;

use std::collections::{HashMap, HashSet};
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::thread;

use jiff::civil::Date;
use tempfile::SpooledTempFile;
use usage::Record;
use usage::account::{Account, LaterReport, Renumbering};
use x12::Pool;

/// So much stays in memory, which spares a single document the file.
const IN_MEMORY: usize = 4 << 20;
/// Accounts go to a worker once they have this many packed bytes.
const BATCH: usize = 128 << 10;
/// The pool bounds its work by the size of the X12, which is about this many times that of the packed records.
const X12_SIZE_RATIO: usize = 7;

/// A hash of a utility and an account number, too long for two to collide.
type Key = [u64; 2];

fn key(parts: &[&[u8]]) -> Key {
    let mut hasher = blake3::Hasher::new();
    for part in parts {
        hasher.update(&part.len().to_le_bytes()).update(part);
    }
    let hash = hasher.finalize();
    std::array::from_fn(|word| u64::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[8 * word + at])))
}

pub(super) struct Packed {
    account: Key,
    former: Option<Key>,
    created: Option<Date>,
    bytes: Vec<u8>,
}

impl Packed {
    pub(super) fn new(record: Record) -> io::Result<Self> {
        let of = |account: &str| key(&[record.utility_id().unwrap_or_default().as_bytes(), account.as_bytes()]);
        let (account, former) = (record.account.as_deref().map(of), record.former_account().map(of));
        let created = record.created;
        let bytes = pack::pack(record)?;
        // Nothing says that two records without a number are of one account.
        Ok(Self { account: account.unwrap_or_else(|| key(&[&bytes])), former, created, bytes })
    }
}

pub(super) struct Gathering {
    spool: BufWriter<SpooledTempFile>,
    length: u64,
    /// Each record's account, and its place in the spool.
    records: Vec<(Key, u64)>,
    /// From a former number to the one that followed it.
    renumbered: Vec<(Key, Key)>,
    newest: Option<Date>,
    digest: blake3::Hasher,
}

impl Gathering {
    pub(super) fn new() -> Self {
        let spool = BufWriter::with_capacity(BATCH, tempfile::spooled_tempfile(IN_MEMORY));
        Self { spool, length: 0, records: vec![], renumbered: vec![], newest: None, digest: blake3::Hasher::new() }
    }

    pub(super) fn add(&mut self, Packed { account, former, created, bytes }: Packed) -> io::Result<()> {
        let length = (bytes.len() as u64).to_le_bytes();
        [&length[..], &bytes].into_iter().try_for_each(|part| self.spool.write_all(part)).map_err(of_spool)?;
        self.records.push((account, self.length));
        self.renumbered.extend(former.map(|former| (former, account)));
        self.length += (length.len() + bytes.len()) as u64;
        self.newest = self.newest.max(created);
        self.digest.update(&bytes);
        Ok(())
    }

    /// The date of the newest record.
    pub(super) fn newest(&self) -> Option<Date> {
        self.newest
    }

    /// The same for the same records.
    pub(super) fn digest(&self) -> blake3::Hash {
        self.digest.finalize()
    }

    /// Runs `encode` on every core, and gives `write` the results in the order in which the accounts first came.
    pub(super) fn drain<T: Send>(
        mut self,
        encode: impl Fn(&[Account]) -> io::Result<T> + Sync,
        mut write: impl FnMut(T) -> io::Result<()>,
    ) -> io::Result<()> {
        let splits = self.group();
        let mut file = self.spool.into_inner().map_err(|error| of_spool(error.into_error()))?;
        file.rewind()?;
        let mut spool = Spool { file: BufReader::new(file), at: 0 };
        let mut reports = HashMap::new();
        for part in HashSet::<&Key>::from_iter(splits.values().flatten()) {
            reports.insert(part, later_reports(&spool.distinct(records_of(&self.records, part)).map_err(of_spool)?)?);
        }
        let work = |batch: Vec<(Key, Vec<Vec<u8>>)>| -> io::Result<T> {
            let account = |(key, packs): (Key, Vec<Vec<u8>>)| -> io::Result<Account> {
                let mut account = Account::new(unpack_all(&packs)?);
                account.later.extend(splits.get(&key).into_iter().flatten().flat_map(|part| &reports[part]).cloned());
                Ok(account)
            };
            encode(&batch.into_iter().map(account).collect::<io::Result<Vec<_>>>()?)
        };
        let lost = || io::Error::other("a worker failed");
        thread::scope(|scope| {
            let mut pool = Pool::new(scope, &work);
            let (mut batch, mut size) = (Vec::new(), 0);
            for records in self.records.chunk_by(|a, b| a.0 == b.0) {
                if size >= BATCH {
                    pool.submit(std::mem::take(&mut batch), X12_SIZE_RATIO * std::mem::take(&mut size));
                    while pool.is_due() {
                        write(pool.next_result().ok_or_else(lost)??)?;
                    }
                }
                let packs = spool.distinct(records).map_err(of_spool)?;
                size += packs.iter().map(Vec::len).sum::<usize>();
                batch.push((records[0].0, packs));
            }
            let last = work(batch);
            while !pool.is_empty() {
                write(pool.next_result().ok_or_else(lost)??)?;
            }
            write(last?)
        })
    }

    /// Sorts the records by account. Afterwards an account's key is the place of its first record. Returns the parts
    /// of each account that was split.
    fn group(&mut self) -> HashMap<Key, Vec<Key>> {
        let renumbering = Renumbering::from_iter(std::mem::take(&mut self.renumbered));
        for (account, _) in &mut self.records {
            *account = *renumbering.latest(account);
        }
        self.records.sort_unstable();
        let new_key = |account: &Key| Some([records_of(&self.records, account).first()?.1, 0]);
        let parts = |account: &Key| Vec::from_iter(renumbering.parts(account).into_iter().filter_map(new_key));
        let split = renumbering.unmerged().filter_map(|account| Some((new_key(account)?, parts(account))));
        let splits = split.collect();
        for records in self.records.chunk_by_mut(|a, b| a.0 == b.0) {
            let first = records[0].1;
            records.iter_mut().for_each(|(account, _)| *account = [first, 0]);
        }
        self.records.sort_unstable();
        splits
    }
}

/// `records` are sorted.
fn records_of<'r>(records: &'r [(Key, u64)], account: &Key) -> &'r [(Key, u64)] {
    &records[records.partition_point(|it| it.0 < *account)..records.partition_point(|it| it.0 <= *account)]
}

fn unpack_all(packs: &[Vec<u8>]) -> io::Result<Vec<Record>> {
    packs.iter().map(|it| pack::unpack(it)).collect()
}

/// Of one account's records.
fn later_reports(packs: &[Vec<u8>]) -> io::Result<Vec<LaterReport>> {
    let records = unpack_all(packs)?;
    let former = HashSet::<&str>::from_iter(records.iter().filter_map(Record::former_account));
    let mut numbers = records.iter().filter(|it| !it.is_test()).filter_map(|it| it.account.as_deref());
    let latest = numbers.clone().find(|number| !former.contains(number)).or(numbers.next()).unwrap_or_default();
    Ok(records.iter().filter_map(|record| LaterReport::of(latest, record)).collect())
}

struct Spool {
    file: BufReader<SpooledTempFile>,
    at: u64,
}

impl Spool {
    fn read(&mut self, place: u64) -> io::Result<Vec<u8>> {
        self.file.seek_relative(place as i64 - self.at as i64)?;
        let mut length = [0; 8];
        self.file.read_exact(&mut length)?;
        let mut bytes = vec![0; u64::from_le_bytes(length) as usize];
        self.file.read_exact(&mut bytes)?;
        self.at = place + (length.len() + bytes.len()) as u64;
        Ok(bytes)
    }

    /// Of records that are alike only the last, so that repeats of a file take no memory.
    fn distinct(&mut self, records: &[(Key, u64)]) -> io::Result<Vec<Vec<u8>>> {
        let (mut packs, mut seen) = (Vec::new(), HashSet::new());
        for (_, place) in records.iter().rev() {
            let bytes = self.read(*place)?;
            if records.len() == 1 || seen.insert(blake3::hash(&bytes)) {
                packs.push(bytes);
            }
        }
        packs.reverse();
        Ok(packs)
    }
}

fn of_spool(error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("a temporary file in {}: {error}", std::env::temp_dir().display()))
}
