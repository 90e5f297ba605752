//! The history of reservations comes back as it was written, and stays within its retention.
#![cfg(test)]

use std::fs;
use std::path::Path;
use std::sync::Arc;

use crm_ledger::{Author, Cause, Change, Key, Ledger, Policy, Request, Terms};
use crm_routing::{Bounds, Sla, Traffic};
use crm_store::{Backup, History, HistoryEntry, HistoryPage, Location, Retention, Store, TopologyState};
use crm_topology::Name;
use crm_topology::generate::generate;
use crm_topology::text::Document;
use crm_topology::units::{Bandwidth, Span, Time};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

const START: Time = Time::from_nanos(1_800_000_000_000_000_000);

fn at(seconds: u64) -> Time {
    START + Span::from_secs(seconds)
}

fn key(name: impl ToString) -> Key {
    Name::new(&name.to_string()).unwrap().into()
}

fn terms(key: Key, serial: u64, created: Time) -> Terms {
    let sla = Sla { traffic: Traffic::Rate(Bandwidth::from_bps(1)), bounds: Bounds::default() };
    Terms::new(Request::new(key, Name::literal("n0"), Name::literal("n1"), sla), serial, created)
}

/// One that is booked for a minute.
fn call(number: u64, created: Time) -> Terms {
    let mut call = terms(key(number), number, created);
    call.end = created + Span::from_secs(60);
    call
}

fn entry(change: Change, time: Time) -> HistoryEntry {
    HistoryEntry::new(time, change, None, Author::Daemon, String::new())
}

struct Rig {
    store: Store,
    history: Arc<History>,
    /// It stays empty.
    ledger: Ledger,
}

impl Rig {
    fn on(mut store: Store, settings: &str) -> Self {
        let document = Document::parse(settings).unwrap();
        let retention = Retention::read(document.root());
        let history = Arc::new(History::new(document.finish(retention).unwrap()));
        store.keep_history_in(history.clone());
        store.load().unwrap();
        let topology = generate("torus:3x3", Bandwidth::from_bps(1_000)).unwrap();
        Self { store, history, ledger: Ledger::new(topology.into(), Policy::default()).unwrap() }
    }

    fn open(directory: &Path, settings: &str) -> Self {
        Self::on(Store::open(directory).unwrap(), settings)
    }

    fn in_memory(settings: &str) -> Self {
        Self::on(Backup::default().scratch(), settings)
    }

    fn add(&mut self, terms: &Terms, change: Change, time: Time) {
        self.store.add_to_history(terms, &entry(change, time), |_| entry(Change::Admitted, terms.created));
    }

    fn commit(&mut self, now: Time) {
        self.store.commit(&self.ledger, &TopologyState::default(), now).unwrap();
    }

    fn page(&self, name: impl ToString, now: Time) -> HistoryPage {
        self.history.of(&key(name), None, now)
    }

    /// Each change with its second, and then how many are left out.
    fn told(&self, name: impl ToString, now: Time) -> String {
        let page = self.page(name, now);
        let said = page
            .entries
            .iter()
            .map(|entry| format!("{}@{} ", entry.change, (entry.time - START).as_secs_f64()));
        format!("{}-{}", said.collect::<String>(), page.omitted)
    }
}

fn name() -> impl Strategy<Value = Name> {
    prop_oneof![Just("acme".to_owned()), "\\PC{1,6}", "x{255}"]
        .prop_filter_map("a valid name", |text| Name::new(&text).ok())
}

fn author() -> impl Strategy<Value = Author> {
    let named = (name(), 0..3usize)
        .prop_map(|(name, kind)| [Author::Operator, Author::Tenant, Author::Router][kind](name));
    prop_oneof![1 => Just(Author::Daemon), 1 => Just(Author::Anonymous), 3 => named]
}

fn any_entry() -> impl Strategy<Value = HistoryEntry> {
    // An end must be the last, and a repeated word on signalling is dropped.
    let changes = Vec::from_iter(
        Change::ALL.iter().copied().filter(|&change| !change.is_end() && change != Change::Signaled),
    );
    let reason = prop_oneof![Just(String::new()), ".{1,8}", "\u{e9}{495,505}"];
    (any::<u64>(), select(changes), option::of(select(Cause::ALL)), author(), reason).prop_map(
        |(nanos, change, cause, by, reason)| {
            HistoryEntry::new(Time::from_nanos(nanos), change, cause, by, reason)
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn entries_come_back_from_the_journal_and_from_a_backup(
        histories in vec((option::of(name()), any::<[u64; 2]>(), vec(any_entry(), 2..8)), 20),
    ) {
        let directory = tempfile::tempdir().unwrap();
        let mut rig = Rig::open(directory.path(), "");
        let key_of = |number: usize| Key { owner: histories[number].0.clone(), ..key(number) };
        for (number, (_, [serial, created], entries)) in histories.iter().enumerate() {
            let terms = terms(key_of(number), *serial, Time::from_nanos(*created));
            entries[1..].iter().for_each(|entry| rig.store.add_to_history(&terms, entry, |_| entries[0].clone()));
        }
        prop_assert_eq!(rig.history.of(&key_of(0), None, Time::ZERO), HistoryPage::default());
        rig.commit(START);
        let backup = Backup::take(&Location::Directory(directory.path().into())).unwrap().encode();
        let copy = Rig::on(Backup::decode(&backup, "backup").unwrap().scratch(), "");
        for (number, (.., entries)) in histories.iter().enumerate() {
            prop_assert!(entries.iter().all(|entry| entry.reason.len() <= 1_000));
            for rig in [&rig, &copy] {
                prop_assert_eq!(&rig.history.of(&key_of(number), None, Time::ZERO).entries, entries);
            }
        }
    }
}

#[test]
fn a_crash_at_any_point_of_a_snapshot_leaves_the_same_history() {
    let (directory, settings) =
        (tempfile::tempdir().unwrap(), "max_ended = 500\nmax_entries_per_reservation = 6");
    let (mut rig, mut checks) = (Rig::open(directory.path(), settings), 0);
    let trunk = |number: u64| terms(key(format!("trunk {number}")), number, START);
    for round in 0..600 {
        let now = at(round);
        for number in round * 50..(round + 1) * 50 {
            let short = if number % 2 == 0 { call(number, now) } else { terms(key(number), number, now) };
            rig.add(&short, Change::Released, now);
            rig.add(
                &trunk(number * 7 % 300),
                if number % 7 == 0 { Change::Moved } else { Change::Renewed },
                now,
            );
        }
        let was_in_snapshot = rig.store.has_upkeep();
        rig.commit(now);
        if was_in_snapshot && checks < 8 {
            let copy = tempfile::tempdir().unwrap();
            for file in ["crm.db", "crm.db-wal", "last-commit"] {
                fs::copy(directory.path().join(file), copy.path().join(file)).unwrap();
            }
            let recovered = Rig::open(copy.path(), settings);
            let calls = (round * 50 - 1_100..(round + 1) * 50).step_by(5).map(|number| number.to_string());
            for name in calls.chain((0..300).map(|number| format!("trunk {number}"))) {
                assert_eq!(recovered.page(&name, now), rig.page(&name, now), "{name} in round {round}");
            }
            checks += 1;
        }
    }
    let rows = |file| {
        rusqlite::Connection::open(file)
            .unwrap()
            .query_one("SELECT count(*) FROM journal", [], |row| row.get::<_, u32>(0))
    };
    assert!(checks == 8 && rows(directory.path().join("crm.db")).unwrap() < 300, "{checks} checks");
    assert_eq!(rig.page("trunk 0", at(600)).entries.len(), 6);
}

#[test]
fn each_kind_of_ended_reservation_pushes_out_only_its_own_kind() {
    let mut rig = Rig::in_memory("max_ended = 2");
    rig.add(&terms(key("long"), 1, START), Change::Released, at(3_600));
    rig.add(&terms(key("cut short"), 2, at(3_600)), Change::Released, at(3_601));
    rig.add(&call(3, at(7_000)), Change::Moved, at(7_001));
    (3..600).for_each(|number| rig.add(&call(number, at(7_000)), Change::Expired, at(7_060)));
    rig.commit(at(7_060));
    let kept = |rig: &Rig| {
        ["long", "cut short", "3", "515", "516", "599"].map(|name| rig.page(name, at(7_060)).entries.len())
    };
    // Plain calls go 256 at a time, and the first of them was number 4.
    assert_eq!(kept(&rig), [2, 2, 3, 0, 2, 2]);

    (600..700)
        .for_each(|number| rig.add(&terms(key(number), number, at(7_060)), Change::Released, at(7_061)));
    rig.commit(at(7_061));
    assert_eq!(kept(&rig), [2, 0, 0, 0, 2, 2]);
}

#[test]
fn old_entries_go_but_the_admission_stays_for_as_long_as_any_history_does() {
    let (mut rig, trunk) = (Rig::in_memory("max_age = '100s'"), terms(key("trunk"), 1, START));
    rig.add(&trunk, Change::Moved, at(10));
    rig.add(&trunk, Change::Resized, at(50));
    rig.commit(at(50));
    assert_eq!(rig.told("trunk", at(110)), "admitted@0 moved@10 resized@50 -0");
    assert_eq!(rig.told("trunk", at(111)), "admitted@0 resized@50 -1");
    assert_eq!(rig.told("trunk", at(999)), "admitted@0 -2");
    rig.add(&trunk, Change::Released, at(1_000));
    rig.commit(at(1_000));
    assert_eq!(rig.told("trunk", at(1_100)), "admitted@0 released@1000 -2");
    assert_eq!(rig.told("trunk", at(1_101)), "-0");
}

#[test]
fn reservations_share_the_limit_on_all_entries_and_a_router_that_keeps_failing_takes_one() {
    let mut rig = Rig::in_memory("max_entries = 50");
    for second in 1..=20 {
        (0..10).for_each(|number| rig.add(&terms(key(number), number, START), Change::Moved, at(second)));
    }
    (21..30).for_each(|second| rig.add(&terms(key(0), 0, START), Change::Signaled, at(second)));
    rig.commit(at(30));
    assert_eq!(rig.told(0, at(30)), "admitted@0 moved@18 moved@19 moved@20 signaled@21 -17");
}

#[test]
fn a_name_that_is_used_again_and_again_gives_its_latest_thousand_entries() {
    let mut rig = Rig::in_memory("");
    // A restart may give a serial again.
    for second in 0..600 {
        let short = if second % 3 == 0 { call(1, at(second)) } else { terms(key(1), 1, at(second)) };
        rig.add(&short, Change::Released, at(second));
    }
    rig.commit(at(600));
    let entries = rig.page(1, at(600)).entries;
    assert_eq!((entries.len(), &entries[0]), (1_000, &entry(Change::Admitted, at(100))));
}
