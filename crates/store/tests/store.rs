//! What goes in comes out, and what is wrong with a file is said.
#![cfg(test)]

use std::fs;
use std::path::Path;
use std::sync::Arc;

use crm_ledger::{Constraints, Element, Flags, Key, Ledger, LinkState, Policy, Priority, Request, Stored};
use crm_routing::{Bounds, Codec, Disjoint, NamedSla, Sla, Traffic};
use crm_store::{Edit, Store, StoreError, TopologyState};
use crm_topology::generate::generate;
use crm_topology::units::{Bandwidth, Span, Time};
use crm_topology::{Name, Topology};

const NOW: Time = Time::from_nanos(1_800_000_000_000_000_000);

fn torus() -> Arc<Topology> {
    generate("torus:3x3:loss=1e-5", Bandwidth::from_bps(1_000_000_000)).unwrap().into()
}

fn request(number: u64) -> Request {
    let sla = Sla { traffic: Traffic::Rate(Bandwidth::from_bps(1_000)), bounds: Bounds::default() };
    Request::new(
        Name::numbered(&Name::literal("r"), number).into(),
        Name::literal("n0"),
        Name::literal("n4"),
        sla,
    )
}

fn start(directory: &Path) -> (Store, Ledger) {
    let mut store = Store::open(directory).unwrap();
    let mut policy = Policy::default();
    policy.retry_window = Span::from_secs(1);
    let ledger = Ledger::recover(torus(), policy, store.load().unwrap().0, NOW).unwrap();
    (store, ledger)
}

fn commit(store: &mut Store, ledger: &mut Ledger, now: Time) {
    store.commit(ledger, &TopologyState::default(), now).unwrap();
    ledger.drain_events();
}

fn contents(ledger: &Ledger) -> Vec<Stored> {
    let mut all: Vec<Stored> = ledger.reservations().map(|reservation| (&**reservation).into()).collect();
    all.sort_by_key(|stored| stored.terms.serial);
    all
}

fn open_error(directory: &Path) -> StoreError {
    Store::open(directory).and_then(|mut store| store.load()).expect_err("the store is at fault")
}

/// A directory with 200 rows, closed in good order.
fn filled() -> tempfile::TempDir {
    let directory = tempfile::tempdir().unwrap();
    let (mut store, mut ledger) = start(directory.path());
    for number in 0..200 {
        ledger.reserve(request(number), Flags::default(), NOW).unwrap();
        commit(&mut store, &mut ledger, NOW);
    }
    directory
}

#[test]
fn every_field_comes_back() {
    let directory = tempfile::tempdir().unwrap();
    let (mut store, mut ledger) = start(directory.path());
    let mut requests: Vec<Request> = (0..5).map(request).collect();
    let traffic = Traffic::Calls { count: 9, codec: Codec::Opus, silence_suppression: true };
    requests[0].sla = Sla { traffic, bounds: Bounds { hops: Some(6), ..NamedSla::Class0.bounds() } };
    requests[0].key.owner = Some(Name::literal("Zo\u{eb}'); DROP TABLE journal"));
    (requests[0].start, requests[0].duration) = (Some(NOW + Span::from_secs(9)), Some(Span::from_secs(5)));
    (requests[0].class, requests[0].priority) =
        (Some(Name::literal("af2")), Priority::new(Some(3), Some(0)).unwrap());
    let mut rules = [Constraints::default(), Constraints::default()];
    (rules[0].two_way, rules[0].protection, rules[0].exclude_nodes) =
        (true, Some(Disjoint::Node), vec![Name::literal("n8")]);
    (rules[1].path_nodes, rules[1].exclude_any) =
        (["n0", "n1", "n4"].map(Name::literal).into(), vec![Name::literal("red")]);
    [requests[1].constraints, requests[2].constraints] = rules.map(|rules| Some(rules.into()));
    requests.iter().for_each(|request| drop(ledger.reserve(request.clone(), Flags::default(), NOW).unwrap()));
    let bursty = Traffic::Bursty { rate: Bandwidth::from_bps(5_000), burst_bytes: 9_000, packet_bytes: 500 };
    ledger.resize(&requests[3].key, bursty, Flags::default(), NOW).unwrap();
    ledger.release(&requests[4].key, NOW).unwrap();
    ledger.set_state(Element::Node(Name::literal("n1")), LinkState::Down, NOW).unwrap();
    let edit = (Element::Link(Name::literal("x")), Edit { in_file: None, edited: Some((*torus()).clone()) });
    let layout = TopologyState {
        edits: [edit].into(),
        parallel: [("A-B".to_owned(), 2)].into(),
        ..TopologyState::default()
    };
    store.commit(&ledger, &layout, NOW).unwrap();
    drop(store);

    let (records, stored_layout) = Store::open(directory.path()).unwrap().load().unwrap();
    assert_eq!(
        (&records.reservations, &records.outages, stored_layout),
        (&contents(&ledger), ledger.network().outages(), layout)
    );
    assert!(records.reservations[2].terms.trouble.is_some() && records.reservations[1].backup.is_some());
    assert_eq!(
        records.ended.iter().map(|ended| ended.fingerprint).collect::<Vec<_>>(),
        [requests[4].fingerprint()]
    );
}

#[test]
fn snapshots_keep_the_file_small_and_lose_nothing_at_any_point() {
    let directory = tempfile::tempdir().unwrap();
    let (mut store, mut ledger) = start(directory.path());
    ledger.set_state(Element::Node(Name::literal("n8")), LinkState::Drained, NOW).unwrap();
    let (mut checked_in_snapshots, mut largest) = (0, 0);
    for round in 0..1_500 {
        let now = NOW + Span::from_millis(100 * round);
        for number in round * 100..(round + 1) * 100 {
            let mut request = request(number);
            request.duration = (number % 1_000 > 0).then_some(Span::from_millis(1 + number * 7_919 % 4_000));
            ledger.reserve(request, Flags::default(), now).unwrap();
        }
        let _ = ledger.renew(
            &Key::from(request(round * 97).key.name),
            Some(Span::from_millis(1 + round % 900)),
            now,
        );
        commit(&mut store, &mut ledger, now);
        if store.has_upkeep() && round % 5 == 0 {
            // A copy of the files is what a crash would leave.
            let copy = tempfile::tempdir().unwrap();
            let sizes = ["crm.db", "crm.db-wal", "last-commit"]
                .map(|file| fs::copy(directory.path().join(file), copy.path().join(file)).unwrap());
            let (records, _) = Store::open(copy.path()).unwrap().load().unwrap();
            assert!(records.reservations == contents(&ledger) && records.outages.len() == 1);
            (checked_in_snapshots, largest) = (checked_in_snapshots + 1, largest.max(sizes[0]));
        }
    }
    // The whole journal would be over 18 MB.
    assert!(
        checked_in_snapshots > 20 && largest < 4_000_000,
        "{checked_in_snapshots} checks, {largest} bytes"
    );
}

#[test]
fn a_second_user_of_the_directory_is_refused() {
    let directory = tempfile::tempdir().unwrap();
    let first = Store::open(directory.path()).unwrap();
    assert!(matches!(open_error(directory.path()), StoreError::InUse(_)));
    drop(first);
    assert!(Store::open(directory.path()).is_ok());
}

#[test]
fn a_newer_format_is_refused_untouched() {
    let directory = filled();
    let file = directory.path().join("crm.db");
    rusqlite::Connection::open(&file).unwrap().execute_batch("PRAGMA user_version = 3").unwrap();
    let before = fs::read(&file).unwrap();
    assert!(matches!(open_error(directory.path()), StoreError::Newer(_, 3)));
    assert!(fs::read(&file).unwrap() == before);
}

#[test]
fn damage_is_reported_and_never_read_as_fewer_reservations() {
    let good = fs::read(filled().path().join("crm.db")).unwrap();
    let loaded = |bytes: &[u8]| {
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join("crm.db"), bytes).unwrap();
        Store::open(directory.path()).and_then(|mut store| store.load()).map(|(records, _)| records)
    };
    let whole = loaded(&good).unwrap();
    for bytes in [&[][..], b"not a database", &good[..good.len() / 2], &good[..good.len() - 4_096]] {
        assert!(matches!(loaded(bytes), Err(StoreError::Damaged(..))), "{} bytes", bytes.len());
    }
    let flipped = (0..good.len())
        .step_by(89)
        .map(|place| loaded(&[&good[..place], &[!good[place]], &good[place + 1..]].concat()));
    assert!(
        flipped
            .inspect(|outcome| assert!(outcome.iter().all(|records| *records == whole)))
            .filter(Result::is_err)
            .count()
            > 100
    );
}

#[test]
fn a_lost_row_is_noticed_even_at_the_end() {
    for number in [1, 77, 200] {
        let directory = filled();
        let connection = rusqlite::Connection::open(directory.path().join("crm.db")).unwrap();
        assert_eq!(connection.execute("DELETE FROM journal WHERE number = ?", [number]), Ok(1));
        assert!(matches!(open_error(directory.path()), StoreError::Damaged(..)));
    }
}

#[test]
fn a_wrong_first_row_is_noticed() {
    let directory = filled();
    let connection = rusqlite::Connection::open(directory.path().join("crm.db")).unwrap();
    assert_eq!(connection.execute("UPDATE store SET first = 65", []), Ok(1));
    assert!(matches!(open_error(directory.path()), StoreError::Damaged(..)));
}

#[test]
fn a_log_that_is_cut_short_between_two_commits_loses_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let (mut store, mut ledger) = start(directory.path());
    for number in 0..10 {
        if number == 5 {
            fs::write(directory.path().join("crm.db-wal"), "").unwrap();
        }
        ledger.reserve(request(number), Flags::default(), NOW).unwrap();
        commit(&mut store, &mut ledger, NOW);
    }
    drop(store);
    assert_eq!(contents(&start(directory.path()).1), contents(&ledger));
}

#[test]
fn the_log_stays_short_while_commits_never_pause() {
    let directory = tempfile::tempdir().unwrap();
    let (mut store, mut ledger) = start(directory.path());
    // Each commit adds at least two pages, so these would come to over 4 MB.
    for number in 0..500 {
        ledger.reserve(request(number), Flags::default(), NOW).unwrap();
        commit(&mut store, &mut ledger, NOW);
    }
    assert!(fs::metadata(directory.path().join("crm.db-wal")).unwrap().len() < 1_100_000);
}

#[test]
fn a_rollback_journal_that_a_crash_left_is_rolled_back() {
    let (directory, crashed) = (filled(), tempfile::tempdir().unwrap());
    let connection = rusqlite::Connection::open(directory.path().join("crm.db")).unwrap();
    // With so small a cache, SQLite changes the file before the commit.
    let unfinished =
        "PRAGMA journal_mode = DELETE; PRAGMA cache_size = 1; BEGIN; UPDATE journal SET body = zeroblob(999)";
    connection.execute_batch(unfinished).unwrap();
    for file in ["crm.db", "crm.db-journal"] {
        fs::copy(directory.path().join(file), crashed.path().join(file)).unwrap();
    }
    assert_eq!(start(crashed.path()).1.reservations().len(), 200);
}
