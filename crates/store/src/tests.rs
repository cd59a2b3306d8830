//! The store's promises, through its public methods.
//! They run on PostgreSQL if `METERPOST_TEST_POSTGRES` has a server's URL.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use jiff::{SignedDuration, Timestamp};

use super::*;
use crate::{Database, PartnerId, Via};

/// Where a test's store lives.
pub(super) struct Place {
    dir: tempfile::TempDir,
    database: Option<Database>,
}

impl Place {
    pub fn new() -> Self {
        let dir = tempfile::tempdir().unwrap();
        let database = std::env::var("METERPOST_TEST_POSTGRES").ok().map(|url| {
            let (mut database, name) =
                (Database::new(&url, dir.path(), None).unwrap(), dir.path().file_name().unwrap());
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
            let server = runtime.block_on(database.connect()).unwrap();
            runtime.block_on(server.batch_execute(&format!("CREATE DATABASE {name:?}"))).unwrap();
            database.connection.dbname(name.to_str().unwrap());
            database
        });
        Self { dir, database }
    }

    pub fn open(&self) -> Store {
        Store::open(self.dir.path(), self.database.as_ref()).unwrap()
    }

    fn files_in(&self, folder: &str) -> usize {
        fs::read_dir(self.dir.path().join(folder)).map_or(0, Iterator::count)
    }
}

pub(super) fn utility() -> PartnerId {
    "utility".parse().unwrap()
}

pub(super) fn at(seconds: i64) -> Timestamp {
    Timestamp::UNIX_EPOCH + SignedDuration::from_secs(1_800_000_000 + seconds)
}

fn hu() -> QueueId {
    QueueId::new(utility(), Queue::Hu)
}

fn arrival(store: &Store, bytes: &[u8]) -> Arrival {
    let mut content = store.spool(u64::MAX);
    content.write_all(bytes).unwrap();
    Arrival::new(utility(), Via::Folder, vec![Payload { name: "a.edi".into(), content }])
}

pub(super) fn accept(store: &Store, bytes: &[u8]) -> InboundFile {
    let Accepted::New(ids) = store.accept(vec![arrival(store, bytes)], at(0)).unwrap().remove(0) else {
        panic!("a repeat")
    };
    store.file(ids[0]).unwrap().unwrap()
}

/// A second process on the same database, or nothing on the local engine, which has one.
fn second_node(place: &Place) -> Option<(Store, tempfile::TempDir)> {
    let dir = tempfile::tempdir().unwrap();
    place.database.as_ref().map(|database| (Store::open(dir.path(), Some(database)).unwrap(), dir))
}

#[test]
fn partners_that_commit_side_by_side_are_followed_once_and_in_order() {
    let place = Place::new();
    let (first, second) = (place.open(), second_node(&place));
    let nodes = [&first, second.as_ref().map_or(&first, |(store, _)| store)];
    let (mut cursor, mut followed, mut numbers) = (Cursor::default(), Vec::new(), Vec::new());
    std::thread::scope(|threads| {
        let send = |client: usize| {
            let (store, partner) = (nodes[client % 2], PartnerId::unchecked(&format!("p{}", client / 2)));
            let one = |_| {
                store.accept(vec![Arrival { partner: partner.clone(), ..arrival(store, b"x") }], at(0)).unwrap();
                (partner.clone(), store.reserve_control_numbers(&partner).unwrap().0)
            };
            Vec::from_iter((0..20).map(one))
        };
        let clients = Vec::from_iter((0..8).map(|client| threads.spawn(move || send(client))));
        let mut is_last = false;
        while !(is_last && cursor.is_at_end()) {
            is_last = clients.iter().all(|client| client.is_finished());
            followed.extend(first.newly_accepted(&mut cursor, 7).unwrap());
        }
        numbers.extend(clients.into_iter().flat_map(|client| client.join().unwrap()));
    });
    let mut stored = first.unprocessed(None, 1000).unwrap();
    [&mut stored, &mut followed].into_iter().for_each(|files| files.sort_by_key(|(_, partner)| partner.clone()));
    assert_eq!((stored.len(), &followed), (160, &stored));
    numbers.sort();
    assert!(numbers.chunks(40).all(|of_one| of_one.iter().map(|(_, number)| *number).eq(1..=40)));
}

#[test]
fn a_transaction_with_the_wrong_scope_loses_no_update() {
    let place = Place::new();
    let store = place.open();
    let stray = store.write(Scope::Named("other"), |tx| store.take_control_numbers(tx, &utility(), 1));
    assert!(stray.unwrap_err().to_string().contains("another's row"));
    let Some((other, _dir)) = second_node(&place) else { return };
    let (id, files) = (accept(&store, b"x").id, inbound::files::FILES);
    let count_up = |tx: &mut Tx, meanwhile: &dyn Fn()| {
        let file = files.expect(tx, id)?;
        meanwhile();
        files.put(tx, id, &InboundFile { starts: file.starts + 1, ..file })
    };
    let overtake = || other.write(Scope::Named("other"), |tx| count_up(tx, &|| ())).unwrap();
    let overtaken = store.write(&utility(), |tx| count_up(tx, &overtake));
    assert!(overtaken.unwrap_err().to_string().contains("changed by someone else"));
    assert_eq!(other.file(id).unwrap().unwrap().starts, 1);
}

pub(super) fn drafts(sets: std::ops::Range<u32>) -> Vec<Draft> {
    let draft = |set: u32| Draft {
        partner: utility(),
        queue: Queue::Hu,
        part: Part::File,
        pending_effect: None,
        set: None,
        summary: Summary { account: Some(set.to_string()), ..Summary::default() },
        problem: None,
        fingerprint: Some(set.to_string()),
    };
    sets.map(draft).collect()
}

fn heading(control: u32, digest: &str) -> Option<Heading> {
    Some(Heading { control, receiver: "222".into(), span: 0..0, digest: digest.into(), clean: true })
}

/// Accepts and commits one interchange, whose answer is its own control number.
pub(super) fn interchange(store: &Store, control: u32, sets: std::ops::Range<u32>) -> Interchange {
    let file = accept(store, b"x");
    let staging = store.begin(&file, 0, heading(control, &format!("{sets:?}"))).unwrap();
    let drafts = if staging.is_repeat() { Vec::new() } else { drafts(sets) };
    let render = |control: u32, _| control.to_string().into_bytes();
    let answer = Answer { kind: MessageKind::Acknowledgment, groups: 1, render: &render };
    let done = store.commit(staging, drafts, Some(answer), at(0)).unwrap().unwrap();
    store.finish(&file, 1, at(0)).unwrap();
    store.sync().unwrap();
    done
}

fn lease(store: &Store, max: usize, now: i64) -> Vec<(String, u32)> {
    let leased = store.lease(&hu(), max, at(now), at(now + 60), 10).unwrap();
    leased.into_iter().map(|it| (it.document.summary.account.unwrap(), it.attempt)).collect()
}

fn depth(store: &Store, now: i64) -> (u64, u64) {
    store.depths(at(now)).unwrap().first().map_or((0, 0), |depth| (depth.ready, depth.leased))
}

fn answer(store: &Store, interchange: &Interchange) -> Vec<u8> {
    store.read_blob(&store.message(interchange.answer.unwrap()).unwrap().unwrap().content).unwrap()
}

/// It does not compress, so it fills the first 2,000 bytes of its frame.
fn noise(seed: u8) -> [u8; 2000] {
    let mut bytes = [0; 2000];
    blake3::Hasher::new().update(&[seed]).finalize_xof().fill(&mut bytes);
    bytes
}

fn journal(dir: &Path) -> PathBuf {
    dir.join("archive/journal/00000001.log")
}

#[test]
fn small_and_large_files_come_back_after_reopening() {
    let place = Place::new();
    let contents = [Vec::new(), vec![1; 5000], vec![2; SMALL], vec![3; 3 * SMALL + 1]];
    let store = place.open();
    let files = contents.each_ref().map(|bytes| accept(&store, bytes));
    drop(store);

    let store = place.open();
    for (file, bytes) in files.iter().zip(&contents) {
        let mut read = Vec::new();
        store.open_verified(&file.content).unwrap().read_to_end(&mut read).unwrap();
        assert_eq!(&read, bytes);
    }
    assert_eq!(store.unprocessed(None, 10).unwrap().len(), 4);
    store.close().unwrap();
}

#[test]
fn a_repeat_key_stores_once_even_when_threads_race() {
    let place = Place::new();
    let store = place.open();
    let offer = |reply: u8| {
        let repeat = Some(Repeat { key: "<id>".into(), reply: vec![reply] });
        match store.accept(vec![Arrival { repeat, ..arrival(&store, &vec![0; 2 * SMALL]) }], at(0)).unwrap().remove(0) {
            Accepted::New(_) => vec![reply],
            Accepted::Repeat { reply } => reply,
        }
    };
    let replies =
        std::thread::scope(|scope| [0, 1, 2, 3].map(|n| scope.spawn(move || offer(n))).map(|it| it.join().unwrap()));
    assert!(replies.iter().all(|reply| *reply == replies[0]), "{replies:?}");
    assert_eq!(store.unprocessed(None, 10).unwrap().len(), 1);
    assert_eq!(place.files_in("archive/files"), usize::from(place.database.is_none()));
}

#[test]
fn a_lease_runs_out_and_an_ack_is_for_good() {
    let place = Place::new();
    let store = place.open();
    interchange(&store, 1, 0..3);
    let first = store.lease(&hu(), 2, at(0), at(60), 10).unwrap();
    assert_eq!((depth(&store, 59), depth(&store, 61)), ((1, 2), (3, 0)));
    for _ in 0..2 {
        store.ack(&hu(), &[first[0].document.id]).unwrap();
    }
    assert_eq!(lease(&store, 10, 61), [("1".into(), 2), ("2".into(), 1)]);
    assert_eq!(lease(&store, 10, 62), []);
}

#[test]
fn repeats_are_queued_once_and_odd_numbers_are_flagged() {
    let place = Place::new();
    let store = place.open();
    let codes = |it: &Interchange| it.flags.iter().map(|flag| flag.code).collect::<Vec<_>>();
    let first = interchange(&store, 1, 0..2);
    let again = interchange(&store, 1, 0..2);
    assert_eq!((answer(&store, &first), answer(&store, &again)), (b"1".to_vec(), b"1".to_vec()));
    let overlapping = interchange(&store, 2, 1..3);
    assert_eq!(
        (overlapping.duplicate_sets, answer(&store, &overlapping), codes(&overlapping)),
        (1, b"2".to_vec(), vec![])
    );
    assert_eq!(codes(&interchange(&store, 2, 3..4)), [FlagCode::ControlNumberReused]);
    assert_eq!(codes(&interchange(&store, 4, 4..5)), [FlagCode::ControlNumberGap]);
    assert_eq!(codes(&interchange(&store, 3, 5..6)), []);
    assert_eq!(depth(&store, 0), (6, 0));
}

#[test]
fn staged_documents_are_unseen_and_a_crash_does_not_make_them_duplicates() {
    let place = Place::new();
    let store = place.open();
    let file = accept(&store, b"x");
    let mut staging = store.begin(&file, 0, heading(1, "a")).unwrap();
    store.stage(&mut staging, drafts(0..600)).unwrap();
    store.sync().unwrap();
    assert_eq!((depth(&store, 0), lease(&store, 10, 0)), ((0, 0), vec![]));
    assert!(store.document(DocumentId { file: file.id, number: 0 }).unwrap().is_none());
    drop(store);

    let store = place.open();
    let mut staging = store.begin(&file, 0, heading(1, "a")).unwrap();
    assert!(matches!(store.stage(&mut staging, drafts(0..1)), Err(Error::Stale)));
    store.discard_staged(&utility()).unwrap();
    store.stage(&mut staging, drafts(0..600)).unwrap();
    store.commit(staging, drafts(600..601), None, at(0)).unwrap();
    store.sync().unwrap();
    assert_eq!((depth(&store, 0), lease(&store, 1000, 0).len()), ((601, 0), 601));
}

#[test]
fn a_lost_or_untrusted_index_is_rebuilt_with_the_same_queues_and_numbers() {
    const CHECKPOINT: &str = "index/00000001-00000001.rows";
    let damages: [fn(&Path); 3] = [
        |dir| fs::remove_dir_all(dir.join("index")).unwrap(),
        |dir| fs::write(dir.join(CHECKPOINT), vec![7; 100_000]).unwrap(),
        |dir| fs::File::options().write(true).open(dir.join(CHECKPOINT)).unwrap().write_all_at(b"?", 20).unwrap(),
    ];
    for damage in damages {
        let dir = tempfile::tempdir().unwrap();
        let store = Store::open(dir.path(), None).unwrap();
        interchange(&store, 1, 0..3);
        let ids: Vec<_> = store.lease(&hu(), 3, at(0), at(1), 10).unwrap().iter().map(|it| it.document.id).collect();
        store.ack(&hu(), &ids[..1]).unwrap();
        store.close().unwrap();
        drop(store);
        damage(dir.path());

        let store = Store::open(dir.path(), None).unwrap();
        let again: Vec<_> = store.lease(&hu(), 3, at(2), at(3), 10).unwrap().iter().map(|it| it.document.id).collect();
        assert_eq!(again, ids[1..]);
        assert_eq!(answer(&store, &interchange(&store, 2, 3..4)), b"2");
    }
}

#[test]
fn a_torn_end_is_moved_aside_and_damage_before_it_is_named() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    let files = [accept(&store, &noise(1)), accept(&store, &noise(2))];
    drop(store);
    let whole = fs::read(journal(dir.path())).unwrap();
    fs::write(journal(dir.path()), [&whole[..], &whole[..100]].concat()).unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    assert_eq!(fs::read(journal(dir.path())).unwrap(), whole);

    fs::File::options().write(true).open(journal(dir.path())).unwrap().write_all_at(b"?", 1000).unwrap();
    assert!(matches!(store.open_blob(&files[0].content), Err(Error::Damaged { .. })));
    drop(store);
    let error = Store::open_local(dir.path(), true).err().unwrap().to_string();
    assert!(error.contains("00000001.log is damaged: the frame at byte 0"), "{error}");
}

#[test]
fn damage_to_the_last_confirmed_frame_is_not_taken_for_a_torn_write() {
    let dir = tempfile::tempdir().unwrap();
    accept(&Store::open(dir.path(), None).unwrap(), &noise(1));
    fs::File::options().write(true).open(journal(dir.path())).unwrap().write_all_at(b"?", 1000).unwrap();
    let error = Store::open(dir.path(), None).err().unwrap().to_string();
    assert!(error.contains("00000001.log is damaged: the frame at byte 0"), "{error}");
}

#[test]
fn a_scrub_notices_an_index_that_disagrees_with_the_journal() {
    // Two stores that share their first and last frames, and differ in one between.
    let dirs = [b"1", b"2"].map(|value| {
        let dir = tempfile::tempdir().unwrap();
        fs::create_dir(dir.path().join("archive")).unwrap();
        fs::write(dir.path().join("archive/id"), "07".repeat(16)).unwrap();
        let store = Store::open(dir.path(), None).unwrap();
        for (key, value) in [(&b"1"[..], &value[..]), (value, b"x"), (b"3", b"x")] {
            let set = |tx: &mut Tx| {
                tx.set([&[200, key.len() as u8 + value[0]], key].concat(), Some(value.to_vec().into()));
                Ok(())
            };
            store.write(Scope::All, set).unwrap();
        }
        assert!(store.scrub(at(0), |_| Ok(())).unwrap().damaged.is_empty());
        store.close().map(|()| dir).unwrap()
    });
    fs::copy(journal(dirs[0].path()), journal(dirs[1].path())).unwrap();
    let damage = |store: Store| store.scrub(at(0), |_| Ok(())).map(|it| (it.damaged, store.known_damage().unwrap()));
    let (found, known) = damage(Store::open(dirs[1].path(), None).unwrap()).unwrap();
    assert!(found[0].contains("the index disagrees with the journal") && known.is_some(), "{found:?}");
    let (found, known) = damage(Store::open_local(dirs[1].path(), true).unwrap()).unwrap();
    assert!(found.is_empty() && known.is_none());
}

#[test]
fn a_segment_that_is_cut_between_two_frames_is_damage() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    accept(&store, b"1");
    let size = fs::metadata(journal(dir.path())).unwrap().len();
    accept(&store, b"2");
    store.engine.close_segment().unwrap();
    drop(store);
    fs::File::options().write(true).open(journal(dir.path())).unwrap().set_len(size).unwrap();
    let error = Store::open_local(dir.path(), true).err().unwrap().to_string();
    assert!(error.contains(&format!("00000001.log is damaged: it ends at byte {size}")), "{error}");
}

#[test]
fn a_second_process_and_a_newer_format_are_refused_by_name() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), None).unwrap();
    assert!(matches!(Store::open(dir.path(), None), Err(Error::Locked(_))));
    drop(store);
    fs::write(dir.path().join("format"), "3\n").unwrap();
    assert!(Store::open(dir.path(), None).err().unwrap().to_string().contains("has store format 3"));
}

#[test]
fn a_receipt_that_overtakes_its_send_stands_and_a_late_one_counts() {
    let place = Place::new();
    let store = place.open();
    let [early, late] = [1, 2].map(|number| interchange(&store, number, number..number + 1).answer.unwrap());
    let settle = |id, settlement| store.settle(id, Via::As2, settlement, Proof::default(), at(0)).unwrap().state;
    let sent = || Settlement::Sent { receipt_due: Some(at(60)) };
    settle(early, Settlement::Received);
    assert_eq!((settle(early, sent()), settle(late, sent())), (MessageState::Received, MessageState::Sent));
    assert!(
        store.outbox(&mut crate::Cursor::default(), 10).unwrap().is_empty()
            && store.mark_overdue(at(59), |_| 0).unwrap().is_empty()
    );
    assert_eq!(store.mark_overdue(at(61), |_| 0).unwrap().iter().map(|it| it.id).collect::<Vec<_>>(), [late]);
    assert_eq!(settle(late, Settlement::Received), MessageState::Received);
    store.resend(late, at(62)).unwrap();
    assert_eq!(store.outbox_of(&utility(), None, 10).unwrap().iter().map(|it| it.message).collect::<Vec<_>>(), [late]);
}

#[test]
fn a_spool_refuses_past_its_limit_by_name() {
    let place = Place::new();
    let mut spool = place.open().spool(10);
    spool.write_all(&[0; 10]).unwrap();
    assert!(spool.write_all(&[0]).unwrap_err().to_string().contains("`file_size` of 10 bytes"));
}
