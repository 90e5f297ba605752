//! What a store must do. Each test runs against SQLite and against etcd.

use std::sync::Arc;

use crm_ledger::{Element, Flags, Ledger, LinkState, Policy, Records, Request, Stored};
use crm_routing::{Bounds, Sla, Traffic};
use crm_store::etcd::{Candidate, Poll, Settings};
use crm_store::{Backup, Layout, Location, Store, StoreError};
use crm_topology::Name;
use crm_topology::generate::generate;
use crm_topology::units::{Bandwidth, Span, Time};

use super::etcd::Etcd;
use crate::harness::Site;

pub(super) const NOW: Time = Time::from_nanos(1_800_000_000_000_000_000);

enum Backend {
    Sqlite(Site),
    Etcd(Etcd),
}

impl Backend {
    fn location(&self, name: &str) -> Location {
        match self {
            Self::Sqlite(site) => Location::Directory(site.path(name)),
            Self::Etcd(etcd) => Location::Etcd(settings(etcd, name)),
        }
    }

    /// None if another has the store.
    fn try_open(&self, name: &str) -> Result<Option<Store>, StoreError> {
        match self {
            Self::Sqlite(site) => match Store::open(&site.path(name)) {
                Err(StoreError::InUse(_)) => Ok(None),
                opened => opened.map(Some),
            },
            Self::Etcd(etcd) => Ok(elected(Candidate::new(&settings(etcd, name), "here:1".into())?.poll()?)),
        }
    }

    fn open(&self, name: &str) -> (Store, Ledger) {
        let mut store = self.try_open(name).unwrap().unwrap();
        let ledger = recover(&mut store);
        (store, ledger)
    }

    fn load(&self, name: &str) -> Result<(Records, Layout), StoreError> {
        self.try_open(name)?.unwrap().load()
    }

    fn row_count(&self) -> usize {
        match self {
            Self::Sqlite(site) => {
                database(site).query_one("SELECT count(*) FROM journal", [], |row| row.get(0)).unwrap()
            }
            Self::Etcd(etcd) => {
                etcd.control("get --prefix --keys-only /mpls-crm/a/journal/").split_whitespace().count()
            }
        }
    }

    /// Changes the store `a` behind its back.
    fn tamper(&self, sql: &str, etcdctl: &str) {
        match self {
            Self::Sqlite(site) => database(site).execute_batch(sql).unwrap(),
            Self::Etcd(etcd) => drop(etcd.control(etcdctl)),
        }
    }
}

fn database(site: &Site) -> rusqlite::Connection {
    rusqlite::Connection::open(site.path("a/crm.db")).unwrap()
}

pub(super) fn settings(etcd: &Etcd, prefix: &str) -> Settings {
    let mut settings = Settings::default();
    (settings.endpoints, settings.prefix) =
        (vec![etcd.url(0).parse().unwrap()], format!("/mpls-crm/{prefix}"));
    settings.login = Some(("crm".to_owned(), etcd.password_file()));
    // These tests are not about time, and the machine may be busy.
    settings.lease *= 10;
    settings
}

pub(super) fn elected(poll: Poll) -> Option<Store> {
    if let Poll::Elected(store, _) = poll { Some(store) } else { None }
}

pub(super) fn recover(store: &mut Store) -> Ledger {
    let (topology, mut policy) =
        (generate("torus:3x3", Bandwidth::from_bps(1_000_000_000)).unwrap(), Policy::default());
    policy.retry_window = Span::from_secs(1);
    Ledger::recover(Arc::new(topology), policy, store.load().unwrap().0, NOW).unwrap()
}

pub(super) fn request(number: u64) -> Request {
    let sla = Sla { traffic: Traffic::Rate(Bandwidth::from_bps(1_000)), bounds: Bounds::default() };
    Request::new(
        Name::numbered(&Name::literal("r"), number).into(),
        Name::literal("n0"),
        Name::literal("n4"),
        sla,
    )
}

fn reserve(ledger: &mut Ledger, numbers: std::ops::Range<u64>) {
    numbers.for_each(|number| drop(ledger.reserve(request(number), Flags::default(), NOW).unwrap()));
}

pub(super) fn commit(store: &mut Store, ledger: &mut Ledger, now: Time) {
    store.commit(ledger, &Layout::default(), now).unwrap();
    ledger.drain_events();
}

pub(super) fn contents(ledger: &Ledger) -> Vec<Stored> {
    let mut all: Vec<Stored> = ledger.reservations().map(|reservation| (&**reservation).into()).collect();
    all.sort_by_key(|stored| stored.terms.serial);
    all
}

fn backed_up(location: &Location) -> Records {
    Backup::take(location).unwrap().scratch().load().unwrap().0
}

/// The store `a`, closed, with a row for each of five reservations.
fn filled(backend: &Backend) -> Ledger {
    let (mut store, mut ledger) = backend.open("a");
    for number in 0..5 {
        reserve(&mut ledger, number..number + 1);
        commit(&mut store, &mut ledger, NOW);
    }
    ledger
}

macro_rules! contract {
    ($($test:ident,)+) => {
        mod on_sqlite {
            $(#[test]
            fn $test() {
                super::$test(&super::Backend::Sqlite(super::Site::new()));
            })+
        }

        mod on_etcd {
            $(#[test]
            #[ignore = "needs etcd"]
            fn $test() {
                super::$test(&super::Backend::Etcd(super::Etcd::secured(1, &[])));
            })+
        }
    };
}

contract! {
    what_was_committed_comes_back_and_nothing_else,
    there_is_one_writer_at_a_time,
    a_commit_of_any_size_comes_back_whole,
    snapshots_bound_the_journal_and_lose_nothing,
    a_restore_replaces_nothing_unasked,
    damage_is_never_read_as_fewer_reservations,
    a_newer_format_is_refused,
}

fn what_was_committed_comes_back_and_nothing_else(backend: &Backend) {
    let (mut store, mut ledger) = backend.open("a");
    reserve(&mut ledger, 0..3);
    commit(&mut store, &mut ledger, NOW);
    ledger.release(&request(1).key, NOW).unwrap();
    ledger.set_state(Element::Node(Name::literal("n1")), LinkState::Down, NOW).unwrap();
    commit(&mut store, &mut ledger, NOW);
    let (committed, identity) = (contents(&ledger), store.identity().to_owned());
    assert_eq!((store.commit(&ledger, &Layout::default(), NOW), store.confirm()), (Ok(false), Ok(())));
    assert_eq!(store.load().unwrap().0.reservations, committed);
    reserve(&mut ledger, 3..4);
    drop(store);

    let (records, _) = backend.load("a").unwrap();
    assert_eq!((records.reservations, &records.outages), (committed, ledger.network().outages()));
    assert_eq!(records.ended.iter().map(|ended| &ended.key).collect::<Vec<_>>(), [&request(1).key]);
    assert_eq!(backend.open("a").0.identity(), identity);
    let (other, empty) = backend.open("b");
    assert!(other.identity() != identity && empty.reservations().len() == 0);
}

fn there_is_one_writer_at_a_time(backend: &Backend) {
    let first = backend.open("a");
    assert!(backend.try_open("a").unwrap().is_none());
    drop(first);
    assert!(backend.try_open("a").unwrap().is_some());
}

/// Each of the reservations and the layout is several times etcd's limit on a request.
fn a_commit_of_any_size_comes_back_whole(backend: &Backend) {
    let (mut store, mut ledger) = backend.open("a");
    reserve(&mut ledger, 0..100_000);
    let layout = Layout {
        parallel: (0..20_000).map(|number| (format!("{number:0200}"), 2)).collect(),
        ..Layout::default()
    };
    store.commit(&ledger, &layout, NOW).unwrap();
    drop(store);
    let (records, stored_layout) = backend.load("a").unwrap();
    assert!(records.reservations == contents(&ledger) && stored_layout == layout);
}

fn snapshots_bound_the_journal_and_lose_nothing(backend: &Backend) {
    let ((mut store, mut ledger), mut checked_in_snapshots) = (backend.open("a"), 0);
    for round in 0..400 {
        let now = NOW + Span::from_millis(100 * round);
        for number in round * 100..(round + 1) * 100 {
            let mut request = request(number);
            request.duration = (number % 500 > 0).then_some(Span::from_millis(1 + number * 7_919 % 4_000));
            ledger.reserve(request, Flags::default(), now).unwrap();
        }
        commit(&mut store, &mut ledger, now);
        if store.has_upkeep() && round % 6 == 0 {
            assert!(backed_up(&backend.location("a")).reservations == contents(&ledger));
            checked_in_snapshots += 1;
        }
    }
    drop(store);
    // A row has about 200 records, and a snapshot begins at 20,000.
    let rows = backend.row_count();
    assert!(checked_in_snapshots >= 3 && rows < 150, "{checked_in_snapshots} checks, {rows} rows");
    assert!(backend.load("a").unwrap().0.reservations == contents(&ledger));
}

fn a_restore_replaces_nothing_unasked(backend: &Backend) {
    let (ledger, target) = (filled(backend), backend.location("b"));
    assert!(matches!(Backup::take(&target), Err(StoreError::Absent(_))));
    let backup = Backup::decode(&Backup::take(&backend.location("a")).unwrap().encode(), "file").unwrap();
    let (mut store, mut other) = backend.open("b");
    reserve(&mut other, 90..99);
    commit(&mut store, &mut other, NOW);
    assert!(matches!(backup.restore(&target, true), Err(StoreError::InUse(_) | StoreError::Led(..))));
    drop(store);
    assert!(matches!(backup.restore(&target, false), Err(StoreError::Occupied(_))));
    assert_eq!(backed_up(&target).reservations, contents(&other));

    for (name, may_replace) in [("b", true), ("c", false)] {
        backup.restore(&backend.location(name), may_replace).unwrap();
        let (store, restored) = backend.open(name);
        assert_eq!(
            (store.identity(), contents(&restored)),
            (backend.open("a").0.identity(), contents(&ledger))
        );
    }
}

fn damage_is_never_read_as_fewer_reservations(backend: &Backend) {
    let (ledger, location) = (filled(backend), backend.location("a"));
    let backup = Backup::take(&location).unwrap();
    let last_row = || match backend {
        Backend::Etcd(etcd) => etcd
            .control("get --prefix --keys-only /mpls-crm/a/journal/")
            .split_whitespace()
            .last()
            .unwrap()
            .to_owned(),
        Backend::Sqlite(_) => String::new(),
    };
    for (sql, etcdctl) in [
        ("DELETE FROM journal WHERE number = (SELECT max(number) FROM journal)", "del ROW"),
        ("UPDATE journal SET body = x'00'", "put ROW something-else"),
        ("DELETE FROM store", "del /mpls-crm/a/head"),
        ("DROP TABLE store", "put /mpls-crm/a/head something-else"),
    ] {
        backend.tamper(sql, &etcdctl.replace("ROW", &last_row()));
        let outcome = backend.load("a");
        assert!(matches!(outcome, Err(StoreError::Damaged(..))), "{sql}: {outcome:?}");
        assert!(matches!(Backup::take(&location), Err(StoreError::Damaged(..))), "{sql}");
        assert!(matches!(backup.restore(&location, false), Err(StoreError::Occupied(_))), "{sql}");
        backup.restore(&location, true).unwrap();
        assert_eq!(backend.load("a").unwrap().0.reservations, contents(&ledger));
    }
}

fn a_newer_format_is_refused(backend: &Backend) {
    filled(backend);
    // The head is a protobuf message, whose first field is the version.
    backend.tamper("PRAGMA user_version = 99", "put /mpls-crm/a/head \x08\x63");
    assert!(matches!(backend.load("a"), Err(StoreError::Newer(_, 99))));
}

#[test]
#[ignore = "needs etcd"]
fn a_leader_that_has_lost_its_place_writes_nothing_though_it_does_not_know() {
    let etcd = Etcd::secured(1, &[]);
    let candidate = |address: &str| Candidate::new(&settings(&etcd, "a"), address.to_owned()).unwrap();
    for (round, count) in [(0, 1), (1, 30_000), (2, 0)] {
        let (Poll::Elected(mut old, term), mut standby) =
            (candidate("old:1").poll().unwrap(), candidate("new:1"))
        else {
            panic!()
        };
        let mut ledger = recover(&mut old);
        reserve(&mut ledger, round..round + 1);
        commit(&mut old, &mut ledger, NOW);
        assert!(matches!(standby.poll().unwrap(), Poll::Following(Some(address)) if address == "old:1"));
        let confirmed = contents(&ledger);

        etcd.control("del /mpls-crm/a/leader");
        let mut new = elected(standby.poll().unwrap()).unwrap();
        reserve(&mut ledger, 100..100 + count);
        let outcome =
            if count > 0 { old.commit(&ledger, &Layout::default(), NOW).map(drop) } else { old.confirm() };
        assert!(matches!(outcome, Err(StoreError::Deposed(..))) && !term.is_held(), "{outcome:?}");
        assert_eq!(new.load().unwrap().0.reservations, confirmed);
        assert_eq!(
            etcd.control("get --prefix --keys-only /mpls-crm/a/journal/").split_whitespace().count() as u64,
            round + 1
        );
    }
}
