//! Leases, targets and search, through the store's public methods.

use crate::tests::{Place, accept, at, drafts, interchange, utility};
use crate::*;

fn hu() -> QueueId {
    QueueId::new(utility(), Queue::Hu)
}

fn set_targets(store: &Store, targets: &[&str]) {
    store.set_targets(&hu(), targets.iter().map(|name| name.to_string()).collect()).unwrap();
    while store.sweep_targets().unwrap() {}
}

fn owed(store: &Store, target: &str) -> Vec<DocumentId> {
    store.owed(&hu(), target, Stage::Waiting, 5000).unwrap()
}

fn settle(store: &Store, target: &str, ids: &[DocumentId], attempt: Attempt) {
    let tries: Vec<_> = ids.iter().map(|id| (*id, attempt.clone())).collect();
    store.settle_deliveries(&hu(), target, &tries, at(0)).unwrap();
}

/// For ten seconds, and at most twice.
fn lease(store: &Store, now: i64) -> Vec<DocumentId> {
    store.lease(&hu(), 10, at(now), at(now + 10), 2).unwrap().iter().map(|it| it.document.id).collect()
}

fn counts(store: &Store) -> [u64; 3] {
    let depth = store.depth(&hu()).unwrap();
    [depth.ready, depth.leased, depth.parked]
}

#[test]
fn a_lease_is_extended_released_and_in_the_end_parked() {
    let place = Place::new();
    let store = place.open();
    interchange(&store, 1, 0..2);
    let ids = lease(&store, 0);
    assert_eq!(store.extend(&hu(), &ids[..1], at(5), at(100)).unwrap(), ids[..1]);
    assert_eq!(store.extend(&hu(), &ids[1..], at(11), at(100)).unwrap(), []);
    assert_eq!(lease(&store, 11), ids[1..]);
    assert_eq!(store.release(&hu(), &ids).unwrap(), ids);
    assert_eq!((counts(&store), lease(&store, 12)), ([1, 0, 1], ids[..1].to_vec()));
    store.expire_leases(at(30)).unwrap();
    assert_eq!((counts(&store), lease(&store, 30), store.stuck(&hu(), None, 9).unwrap().len()), ([0, 0, 2], vec![], 2));
    assert_eq!((store.retry(&hu(), None).unwrap(), lease(&store, 31)), (2, ids));
}

#[test]
fn a_document_leaves_when_each_of_todays_targets_has_it() {
    let place = Place::new();
    let store = place.open();
    interchange(&store, 1, 0..1001);
    set_targets(&store, &["a", "b"]);
    interchange(&store, 2, 1001..1003);
    let ids = owed(&store, "a");
    settle(&store, "a", &ids[1..], Attempt::Done);
    settle(&store, "b", &ids[..2], Attempt::Done);
    settle(&store, "b", &ids[2..3], Attempt::Parked("down".into()));
    assert_eq!((ids.len(), counts(&store), store.depth(&hu()).unwrap().tally("b").parked), (1003, [1002, 0, 0], 1));

    set_targets(&store, &["a", "renamed"]);
    assert_eq!((owed(&store, "a"), owed(&store, "b"), owed(&store, "renamed").len()), (vec![ids[0]], vec![], 1002));
    set_targets(&store, &[]);
    assert_eq!(counts(&store), [1002, 0, 0]);
    set_targets(&store, &["a"]);
    assert_eq!((counts(&store), owed(&store, "a")), ([1, 0, 0], vec![ids[0]]));
}

#[test]
fn neither_an_ack_nor_a_target_takes_a_document_from_the_other() {
    let place = Place::new();
    let store = place.open();
    set_targets(&store, &["a", "pull"]);
    interchange(&store, 1, 0..2);
    let ids = owed(&store, "a");
    store.ack(&hu(), &ids[..1]).unwrap();
    settle(&store, "a", &ids[1..], Attempt::Done);
    assert_eq!((counts(&store), owed(&store, "a"), lease(&store, 0)), ([2, 0, 0], vec![ids[0]], vec![ids[1]]));
    store.ack(&hu(), &ids).unwrap();
    settle(&store, "a", &ids, Attempt::Done);
    assert_eq!(counts(&store), [0, 0, 0]);
}

#[test]
fn a_target_that_comes_during_a_commit_gets_all_of_it_and_none_early() {
    let place = Place::new();
    let store = place.open();
    let file = accept(&store, b"x");
    let mut staging = store.begin(&file, 0, None).unwrap();
    store.stage(&mut staging, drafts(0..3)).unwrap();
    set_targets(&store, &["a"]);
    let found = store.search_documents(&DocumentSearch::default(), None, 9).unwrap();
    assert_eq!((counts(&store), owed(&store, "a"), found.items.len()), ([0, 0, 0], vec![], 0));
    store.commit(staging, drafts(3..4), None, at(0)).unwrap();
    store.sync().unwrap();
    assert_eq!((counts(&store), owed(&store, "a").len()), ([4, 0, 0], 4));
}

#[test]
fn a_search_that_finds_little_stops_early_and_goes_on_from_its_cursor() {
    let place = Place::new();
    let store = place.open();
    let (file, mut drafts) = (accept(&store, b"x"), drafts(0..5010));
    drafts[0].summary.reference = Some("R".into());
    store.commit(store.begin(&file, 0, None).unwrap(), drafts, None, at(0)).unwrap();
    store.sync().unwrap();
    let search = DocumentSearch { queue: Some(Queue::Hu), reference: Some("R".into()), ..Default::default() };
    let first = store.search_documents(&search, None, 10).unwrap();
    let second = store.search_documents(&search, first.next, 10).unwrap();
    assert_eq!((first.items.len(), second.items.len(), second.next), (0, 1, None));
}

#[test]
fn what_nothing_proves_to_be_the_partners_is_never_replayed() {
    let place = Place::new();
    let store = place.open();
    for replayable in [false, true] {
        let payload = Payload { name: "a".into(), content: store.spool(0) };
        let mut arrival = Arrival::new(utility(), crate::Via::As2, vec![payload]);
        arrival.refusal = Some(Refusal { reason: "refused".into(), replayable });
        let Accepted::New(files) = store.accept(vec![arrival], at(0)).unwrap().remove(0) else { panic!("a repeat") };
        let (file, mut drafts) = (store.file(files[0]).unwrap().unwrap(), drafts(0..1));
        (drafts[0].queue, drafts[0].fingerprint) = (Queue::Rejected, None);
        store.commit(store.begin(&file, 0, None).unwrap(), drafts, None, at(0)).unwrap();
        store.finish(&file, 1, at(0)).unwrap();
        store.sync().unwrap();
        let replay = store.replay(&store.documents_of(file.id, None, 1).unwrap()[0], at(1)).unwrap();
        assert_eq!(replay == Replay::Unproven, !replayable);
        assert_eq!(store.unprocessed(None, 9).unwrap().len(), usize::from(replayable));
        assert_eq!(store.depth(&QueueId::new(utility(), Queue::Rejected)).unwrap().entries(), 1);
    }
}
