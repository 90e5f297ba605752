//! Overload: what is past a limit is refused at once, and the others go on.

use std::io::Read;
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crm_proto::v1::{self, bulk_response::Answer};
use futures_util::future::join_all;
use futures_util::{StreamExt, TryStreamExt, stream};
use tonic::client::Grpc;
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;
use tonic_prost::ProstCodec;

use super::{CLIENTS, from, guarded};
use crate::harness::{Daemon, ONE_LINK, Site, eventually, request, reserve};

#[track_caller]
fn assert_exhausted<T: std::fmt::Debug>(outcome: Result<T, Status>, words: &str) {
    let status = outcome.unwrap_err();
    assert!(status.code() == Code::ResourceExhausted && status.message().contains(words), "{status}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_connection_past_a_limit_is_told_so_and_probes_still_pass() {
    for (key, words) in
        [("connections", "2 connections is"), ("connections_per_address", "2 connections from one address")]
    {
        let daemon = Daemon::start(ONE_LINK, &format!("[limits]\n{key} = 2"));
        let mut held = [daemon.reservations().await, daemon.reservations().await];
        assert_exhausted(daemon.reservations().await.reserve(request("third", 1)).await, words);
        daemon.run("status").assert_says(1, &[words]);
        held[1].reserve(request("second", 1)).await.unwrap();
        let _idle = [(); 2].map(|()| TcpStream::connect(&daemon.http).unwrap());
        assert!(daemon.get("/metrics").contains(" 429 ") && daemon.get("/readyz").contains(" 200 "));
        drop(held);
        eventually("there is room again", || daemon.run("status").code == 0);
    }
}

#[test]
fn a_connection_that_never_says_who_it_is_is_closed() {
    let daemon = guarded("");
    let mut silent = TcpStream::connect(&daemon.grpc).unwrap();
    silent.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    silent.read_to_end(&mut Vec::new()).unwrap();
}

#[tokio::test]
async fn one_client_cannot_take_all_the_streams_calls_or_copies() {
    let daemon = guarded("[limits]\nstreams_per_client = 2\ncalls_per_client = 6");
    let (mut client, watch) = (daemon.reservations().await, |token| from(token, v1::WatchRequest::default()));
    let _held = (
        client.watch(watch("acme")).await.unwrap(),
        client.bulk(from("acme", stream::pending())).await.unwrap(),
    );
    assert_exhausted(client.watch(watch("acme")).await, "2 open streams");
    client.watch(watch("zenith")).await.unwrap();

    let _rehearsal = client.rehearse(from("acme", stream::pending())).await.unwrap();
    assert_exhausted(client.rehearse(from("acme", stream::pending())).await, "1 what-if or rehearsal");
    client.rehearse(from("zenith", stream::pending())).await.unwrap();

    // It has three streams. These calls never send their message, so only the one that is refused ends.
    let channel = daemon.channel().await;
    let unfinished = async |_| {
        let (mut grpc, path) =
            (Grpc::new(channel.clone()), "/crm.v1.ReservationService/Reserve".parse().unwrap());
        grpc.ready().await.unwrap();
        grpc.client_streaming(from("acme", stream::pending()), path, ProstCodec::<(), ()>::default()).await
    };
    let mut calls = std::pin::pin!(stream::iter(0..4).map(unfinished).buffer_unordered(4));
    assert_exhausted(calls.next().await.unwrap(), "6 calls at once");
    client.reserve(from("zenith", request("other", 1))).await.unwrap();
}

#[tokio::test]
async fn a_rate_holds_across_calls_streams_and_connections_for_that_client_alone() {
    let site = Site::new();
    site.write("net.csv", ONE_LINK);
    site.write("access.toml", format!("{CLIENTS}rate = 20"));
    let daemon = Daemon::serve(site, "--topology net.csv --access access.toml");
    let (started, mut client) = (crm_daemon::now(), daemon.reservations().await);
    let requests = || stream::iter((0..2_000).map(|number| reserve(request(number, 1))));
    let is_refused = |response: &v1::BulkResponse| matches!(&response.answer, Some(Answer::Error(error)) if error.code == Code::ResourceExhausted as i32);
    let responses: Vec<_> =
        client.bulk(from("zenith", requests())).await.unwrap().into_inner().try_collect().await.unwrap();
    let other = daemon.reservations().await;
    let calls = join_all(
        (2_000..5_000).map(async |number| other.clone().reserve(from("zenith", request(number, 1))).await),
    )
    .await;
    let admitted =
        responses.iter().filter(|response| !is_refused(response)).count() + calls.iter().flatten().count();
    let allowed = 20.0 + 20.0 * (crm_daemon::now() - started).as_secs_f64();
    assert!(
        responses.len() == 2_000 && admitted >= 19 && admitted as f64 <= allowed,
        "{admitted} of {allowed}"
    );
    calls
        .into_iter()
        .filter(Result::is_err)
        .for_each(|call| assert_exhausted(call, "20 calls or commands a second"));
    assert_eq!(daemon.json_as("noc", "status")["active"], admitted);

    let responses: Vec<_> =
        client.bulk(from("acme", requests())).await.unwrap().into_inner().try_collect().await.unwrap();
    assert!(!responses.iter().any(is_refused));
}

#[tokio::test]
async fn a_message_past_the_limit_ends_a_stream_after_the_answers_before_it() {
    let daemon = Daemon::start(ONE_LINK, "");
    let requests = stream::iter([reserve(request("small", 1)), reserve(request("x".repeat(200_000), 1))]);
    let mut responses = daemon.reservations().await.bulk(requests).await.unwrap().into_inner();
    assert!(matches!(responses.message().await.unwrap().unwrap().answer, Some(Answer::Reserve(_))));
    assert_exhausted(responses.message().await, "131072 bytes");
}

/// Order is counted in answers, not in time: first come, first served would put thousands ahead of each call.
#[tokio::test(flavor = "multi_thread")]
async fn a_greedy_client_starves_neither_another_nor_expiry() {
    let site = Site::new();
    site.write("access.toml", CLIENTS);
    let daemon = Daemon::serve(site, "--topology torus:12x12 --access access.toml");
    let across = |name: u64, bps| v1::ReserveRequest {
        source: "n0".into(),
        destination: "n78".into(),
        ..request(name, bps)
    };
    // Each is refused, and then a pair of paths is searched for some tens of times, for the counter-offer.
    let constraints = Some(v1::Constraints { protection: v1::RiskKind::Link.into(), ..Default::default() });
    let slow = move |number| {
        let constraints = constraints.clone();
        reserve(v1::ReserveRequest { counter_offer: true, constraints, ..across(number, u64::MAX / 2) })
    };
    let (mut client, decided) = (daemon.reservations().await, Arc::new(AtomicUsize::new(0)));
    for _ in 0..8 {
        let flood = daemon
            .reservations()
            .await
            .bulk(from("zenith", stream::iter((0..).map(slow.clone()))))
            .await
            .unwrap()
            .into_inner();
        let decided = decided.clone();
        tokio::spawn(flood.for_each(move |_| std::future::ready(_ = decided.fetch_add(1, Relaxed))));
    }
    let depth = || daemon.metric_as("noc", "crm_queue_depth").unwrap();
    eventually("its share of the queue is full", || depth() > 3_500.0);
    let mut notices = client.watch(from("acme", v1::WatchRequest::default())).await.unwrap().into_inner();
    let before = decided.load(Relaxed);
    for number in 0..10 {
        let duration = Some(prost_types::Duration { seconds: 0, nanos: 1_000 });
        client.reserve(from("acme", v1::ReserveRequest { duration, ..across(number, 1) })).await.unwrap();
        for change in [v1::Change::Admitted, v1::Change::Expired] {
            let notice = notices.message().await.unwrap().unwrap().notice;
            assert!(
                matches!(notice, Some(v1::watch_response::Notice::Reservation(event)) if event.change() == change)
            );
        }
    }
    let meanwhile = decided.load(Relaxed) - before;
    assert!(meanwhile < 10 * 3_500 / 2 && depth() <= 4_096.0, "{meanwhile} were decided meanwhile");
}

#[tokio::test]
async fn health_probes_need_no_token_and_still_have_a_limit() {
    let daemon = guarded("");
    let (mut health, mut held) = (HealthClient::new(daemon.channel().await), Vec::new());
    for _ in 0..256 {
        held.push(health.watch(HealthCheckRequest::default()).await.unwrap());
    }
    assert_exhausted(health.watch(HealthCheckRequest::default()).await, "256 calls at once");
    daemon.json_as("noc", "status");
}
