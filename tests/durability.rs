//! What was confirmed is never lost.

use std::collections::BTreeSet;
use std::time::Duration;

use crm_proto::v1::bulk_response::Answer;
use futures_util::{StreamExt, stream};
use rand::{RngExt, SeedableRng};
use rustix::process::{Resource, Rlimit, Signal, prlimit};
use tonic::Code;

use crate::harness::{Daemon, ONE_LINK, column, eventually, release, request, reserve};

/// The names of the reservations, which in these tests are numbers.
fn listed(daemon: &Daemon) -> BTreeSet<u64> {
    column(&daemon.json("list"), "name")
        .as_array()
        .unwrap()
        .iter()
        .map(|name| name.as_str().unwrap().parse().unwrap())
        .collect()
}

/// Reserves without end from `first`, and releases all but each fiftieth a little later. `interrupt` comes after so
/// many answers. Gives the confirmed reservations and the confirmed releases.
async fn churn(daemon: &Daemon, first: u64, answers: usize, interrupt: impl FnOnce()) -> [BTreeSet<u64>; 2] {
    let pair = move |number: u64| {
        [reserve(request(number, 1_000))]
            .into_iter()
            .chain((number >= first + 100 && !number.is_multiple_of(50)).then(|| release(number - 100)))
    };
    let mut responses = daemon
        .reservations()
        .await
        .bulk(stream::iter((first..).flat_map(pair)))
        .await
        .unwrap()
        .into_inner()
        .enumerate();
    let (mut confirmed, mut interrupt) = ([BTreeSet::new(), BTreeSet::new()], Some(interrupt));
    while let Some((count, Ok(response))) = responses.next().await {
        match response.answer.unwrap() {
            Answer::Reserve(crm_proto::v1::ReserveResponse {
                outcome: Some(crm_proto::v1::reserve_response::Outcome::Reservation(lsp)),
                ..
            }) => confirmed[0].insert(lsp.name.parse().unwrap()),
            Answer::Release(released) => {
                confirmed[1].insert(released.reservation.unwrap().name.parse().unwrap())
            }
            other => panic!("{other:?}"),
        };
        interrupt.take_if(|_| count == answers).into_iter().for_each(|interrupt| interrupt());
    }
    confirmed
}

#[tokio::test]
async fn kills_at_random_moments_lose_no_booking_and_undo_no_release() {
    // Ended names are forgotten so soon that few records are live. So snapshots come often, and some kills land in one.
    let mut daemon = Daemon::start(ONE_LINK, "retry_window = \"20ms\"");
    let (mut rng, mut kept, mut released) =
        (rand_pcg::Pcg64Mcg::seed_from_u64(1), BTreeSet::new(), BTreeSet::new());
    for round in 0..16 {
        let pause = Duration::from_micros(rng.random_range(0..3_000));
        let kill = || {
            std::thread::sleep(pause);
            daemon.signal(Signal::KILL);
        };
        let [reserved, gone] = churn(&daemon, round * 1_000_000, rng.random_range(1..16_000), kill).await;
        // The others may have a release that was stored, and not confirmed.
        kept.extend(reserved.into_iter().filter(|number| number.is_multiple_of(50)));
        released.extend(gone);
        daemon.restart();
        let listed = listed(&daemon);
        assert!(kept.is_subset(&listed) && released.is_disjoint(&listed), "round {round}");
        assert_eq!(daemon.json("links")[0]["reserved_bps"], 1_000 * listed.len());
    }
    let journal = rusqlite::Connection::open(daemon.site.path("crm-data/crm.db")).unwrap();
    assert!(
        journal.query_one("SELECT first > 1 FROM store", [], |row| row.get::<_, bool>(0)).unwrap(),
        "no snapshot was made"
    );
}

#[tokio::test]
async fn sigterm_answers_all_that_it_stored_and_exits_cleanly() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    let mut watch =
        daemon.reservations().await.watch(crm_proto::v1::WatchRequest::default()).await.unwrap().into_inner();
    let watched = tokio::spawn(async move {
        loop {
            if let Err(status) = watch.message().await {
                return status.code();
            }
        }
    });
    let [reserved, released] = churn(&daemon, 0, 3_000, || daemon.signal(Signal::TERM)).await;
    assert_eq!(watched.await.unwrap(), Code::Unavailable);
    assert!(
        tokio::task::spawn_blocking(move || {
            let is_clean = daemon.wait().success();
            daemon.restart();
            is_clean && listed(&daemon) == &reserved - &released
        })
        .await
        .unwrap()
    );
}

#[tokio::test]
async fn with_a_full_disk_writes_fail_reads_go_on_and_it_recovers_by_itself() {
    let mut daemon = Daemon::start(ONE_LINK, "");
    let limit_files = |bytes| {
        prlimit(Some(daemon.pid()), Resource::Fsize, Rlimit { current: bytes, maximum: None }).unwrap()
    };
    let (mut client, mut confirmed) = (daemon.reservations().await, 0);
    limit_files(Some(200_000));
    let failure = loop {
        match client.reserve(request(confirmed, 1_000)).await {
            Ok(_) => confirmed += 1,
            Err(status) => break status,
        }
    };
    assert!(
        failure.code() == Code::Unavailable && failure.message().contains("retry under the same name"),
        "{failure}"
    );
    limit_files(Some(1));
    assert_eq!(client.reserve(request(9_999, 1_000)).await.unwrap_err().code(), Code::Unavailable);
    assert!(confirmed > 0 && listed(&daemon) == (0..confirmed).collect());
    assert!(daemon.get("/readyz").contains("503") && daemon.metric("crm_store_writable") == Some(0.0));

    limit_files(None);
    eventually("the daemon is ready", || daemon.get("/readyz").contains("200 OK"));
    client.reserve(request(confirmed, 1_000)).await.unwrap();
    daemon.restart();
    assert_eq!(listed(&daemon), (0..=confirmed).collect());
}
