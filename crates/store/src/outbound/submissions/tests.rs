use std::io::Write;

use usage::request::{Line, Parties};
use x12::Ta1;

use super::*;
use crate::inbound::effects::BUDGET;
use crate::tests::{Place, accept, at, drafts, utility};
use crate::{AckResult, Draft, MessageState, PendingEffect, Proof, RequestState, Settlement, UsageKind, Via};

fn bytes(store: &Store) -> Spool {
    let mut spool = store.spool(u64::MAX);
    spool.write_all(b"x").unwrap();
    spool
}

/// Requests whose 997 is due in 100 seconds, and whose 867 in 500.
fn submit(store: &Store, sets: u64) {
    let isa = IsaId { qualifier: "01".into(), id: "1".into() };
    let options = SendOptions {
        partner: utility(),
        kind: MessageKind::Inquiry,
        source: String::new(),
        idempotency_key: None,
        style: EnvelopeStyle::default(),
        sender: isa.clone(),
        receiver: isa,
        group_sender: String::new(),
        group_receiver: String::new(),
        acknowledge_within: Some(Duration::from_secs(100)),
        fulfill_within: Duration::from_secs(500),
    };
    store.submit(options, bytes(store), sets, &[], at(0)).unwrap();
}

/// The next `count` sets. Each asks for the account of its number.
fn enveloped(store: &Store, of: &Submission, count: u64) -> Enveloped {
    let set = |account: u64| {
        let line = Line { account: Some(account.to_string()), ..Line::default() };
        let asked = RequestDetails { reference: account.to_string(), parties: Parties::default(), line };
        (
            Label {
                account: None,
                reference: None,
                set_purpose: SetPurpose::Ask(Box::new(asked)),
                consents: Vec::new(),
            },
            0..0,
        )
    };
    let sets = (of.sets_queued..of.sets_queued + count).map(set).collect();
    Enveloped {
        kind: MessageKind::Inquiry,
        group_type: "GE".into(),
        content: bytes(store),
        sets,
        offset: of.offset + count,
    }
}

/// Returns the message.
fn ask(store: &Store, count: u64) -> Id {
    submit(store, count);
    let next = store.next_to_envelope(&utility(), None).unwrap().unwrap();
    store.queue_interchange(&next, enveloped(store, &next, count), at(0)).unwrap();
    store.messages_of(next.id, 1).unwrap()[0].id
}

fn histories(accounts: Range<u32>) -> Vec<Draft> {
    let with_effect = |draft: Draft| {
        let account = draft.summary.account.clone();
        let delivery = Delivery { account, previous_account: None, commodity: None, holds: UsageKind::Usage };
        Draft { pending_effect: Some(PendingEffect::History(delivery)), ..draft }
    };
    drafts(accounts).into_iter().map(with_effect).collect()
}

fn commit(store: &Store, staged: Vec<Draft>, last: Vec<Draft>) {
    let file = accept(store, b"x");
    let mut staging = store.begin(&file, 0, None).unwrap();
    store.stage(&mut staging, staged).unwrap();
    store.commit(staging, last, None, at(0)).unwrap();
    store.sync().unwrap();
}

fn count(store: &Store, state: RequestState) -> u64 {
    store.request_counts().unwrap().iter().filter(|row| row.state == state).map(|row| row.count).sum()
}

#[test]
fn enveloping_resumes_after_a_crash_with_no_gap_and_no_double() {
    let place = Place::new();
    let store = place.open();
    submit(&store, 3);
    let first = store.next_to_envelope(&utility(), None).unwrap().unwrap();
    store.queue_interchange(&first, enveloped(&store, &first, 2), at(0)).unwrap();
    assert!(matches!(store.queue_interchange(&first, enveloped(&store, &first, 2), at(0)), Err(Error::Stale)));
    store.next_to_envelope(&utility(), None).unwrap();
    store.sync().unwrap();
    drop(store);

    let store = place.open();
    assert_eq!(store.partners_with_submissions().unwrap(), [utility()]);
    let rest = store.next_to_envelope(&utility(), None).unwrap().unwrap();
    store.queue_interchange(&rest, enveloped(&store, &rest, 1), at(0)).unwrap();
    let messages = store.messages_of(first.id, 9).unwrap();
    let shown: Vec<_> = messages.into_iter().map(|it| (it.control.unwrap(), it.tracking.unwrap().sets)).collect();
    assert_eq!((shown, count(&store, RequestState::Sent)), (vec![(1, 2), (2, 1)], 3));
    assert!(store.next_to_envelope(&utility(), None).unwrap().is_none() && store.open_blob(&first.bodies).is_err());
}

#[test]
fn staged_867s_fulfill_nothing_until_their_commit_and_then_all() {
    let (place, many) = (Place::new(), 3 * BUDGET as u32);
    let store = place.open();
    ask(&store, many.into());
    let file = accept(&store, b"x");
    store.stage(&mut store.begin(&file, 0, None).unwrap(), histories(0..many)).unwrap();
    store.sync().unwrap();
    assert_eq!(count(&store, RequestState::Fulfilled), 0);

    store.discard_staged(&utility()).unwrap();
    commit(&store, Vec::new(), histories(0..1));
    assert_eq!(count(&store, RequestState::Fulfilled), 1);
    commit(&store, histories(1..many - 1), histories(many - 1..many + 5));
    assert_eq!([RequestState::Fulfilled, RequestState::Sent].map(|state| count(&store, state)), [many.into(), 0]);
}

#[test]
fn an_answer_that_overtakes_the_end_of_the_send_stands() {
    let place = Place::new();
    let store = place.open();
    let id = ask(&store, 1);
    let pending_effect = Some(PendingEffect::Acknowledgment(AckResult::Interchange(Ta1 {
        interchange: 1,
        rejection: Some("no".into()),
    })));
    commit(&store, Vec::new(), vec![Draft { pending_effect, ..drafts(9..10).remove(0) }]);
    assert!(
        store.outbox(&mut crate::Cursor::default(), 1).unwrap().is_empty() && store.depths(at(0)).unwrap().is_empty()
    );
    for settlement in
        [Settlement::TryAgain("timed out".into()), Settlement::Sent { receipt_due: None }, Settlement::Received]
    {
        let message = store.settle(id, Via::As2, settlement, Proof::default(), at(1)).unwrap();
        assert_eq!((message.state, message.via), (MessageState::Rejected, Some(Via::As2)));
    }
    assert!(
        store.mark_overdue(at(999), |_| 0).unwrap().is_empty()
            && store.mark_overdue_requests(at(999)).unwrap().is_empty()
    );
}

#[test]
fn the_wait_for_a_997_counts_from_each_leaving_and_a_receipt_does_not_end_it() {
    let place = Place::new();
    let store = place.open();
    let id = ask(&store, 1);
    let settle = |settlement, now| store.settle(id, Via::As2, settlement, Proof::default(), at(now)).unwrap().state;
    let overdue = |now| store.mark_overdue(at(now), |_| 0).unwrap().len();
    assert_eq!(overdue(200), 0);
    settle(Settlement::Sent { receipt_due: None }, 200);
    assert_eq!([overdue(299), overdue(301)], [0, 1]);
    assert_eq!(settle(Settlement::Received, 302), MessageState::Overdue);
    store.resend(id, at(400)).unwrap();
    assert_eq!(settle(Settlement::Received, 400), MessageState::Received);
    assert_eq!([overdue(499), overdue(501)], [0, 1]);
}
