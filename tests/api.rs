//! The gRPC API itself.

use std::collections::BTreeSet;

use crm_proto::v1::bulk_response::Answer;
use crm_proto::v1::{self, reserve_response::Outcome, watch_response::Notice};
use futures_util::future::join_all;
use futures_util::{StreamExt, TryStreamExt, stream};
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;
use tonic_types::StatusExt;

use crate::harness::{Daemon, ONE_LINK, TRIANGLE, release, request, reserve};

pub async fn bulk(
    daemon: &Daemon,
    requests: impl Iterator<Item = v1::BulkRequest> + Send + 'static,
) -> Vec<Answer> {
    let responses = daemon.reservations().await.bulk(stream::iter(requests)).await.unwrap().into_inner();
    responses.map_ok(|response| response.answer.unwrap()).try_collect().await.unwrap()
}

#[tokio::test]
async fn a_hundred_concurrent_gigabits_on_ten_admit_exactly_ten() {
    let daemon = Daemon::start(ONE_LINK, "");
    let clients = join_all((0..100).map(|_| daemon.reservations())).await;
    let answers = join_all(
        clients
            .into_iter()
            .zip(0..)
            .map(async |(mut client, number)| client.reserve(request(number, 1_000_000_000)).await),
    )
    .await;
    let outcomes: Vec<Outcome> =
        answers.into_iter().map(|answer| answer.unwrap().into_inner().outcome.unwrap()).collect();
    assert_eq!(outcomes.iter().filter(|outcome| matches!(outcome, Outcome::Reservation(_))).count(), 10);
    assert!(
        outcomes
            .iter()
            .all(|outcome| !matches!(outcome, Outcome::Refusal(refusal) if refusal.counter_offer.is_some()))
    );
    assert_eq!(daemon.json("links")[0]["reserved_bps"], 10_000_000_000u64);
}

#[tokio::test]
async fn a_bad_field_gets_its_status_and_its_path() {
    let daemon = Daemon::start(ONE_LINK, "");
    let mut client = daemon.reservations().await;
    client.reserve(request("taken", 1)).await.unwrap();
    type Spoil = fn(&mut v1::ReserveRequest);
    let cases: [(Spoil, Code, &str); 7] = [
        (
            |bad| bad.bounds = Some(v1::Bounds { loss: Some(f64::NAN), ..Default::default() }),
            Code::InvalidArgument,
            "bounds.loss",
        ),
        (
            |bad| bad.duration = Some(prost_types::Duration { seconds: -1, nanos: 0 }),
            Code::InvalidArgument,
            "duration",
        ),
        (
            |bad| bad.start_time = Some(prost_types::Timestamp { seconds: i64::MAX, nanos: 0 }),
            Code::InvalidArgument,
            "start_time",
        ),
        (|bad| bad.name = "x".repeat(100_000), Code::InvalidArgument, "name"),
        (|bad| bad.traffic = None, Code::InvalidArgument, "traffic"),
        (
            |bad| bad.constraints = Some(v1::Constraints { protection: 99, ..Default::default() }),
            Code::InvalidArgument,
            "constraints.protection",
        ),
        (|bad| bad.name = "taken".into(), Code::AlreadyExists, "traffic.bandwidth_bps"),
    ];
    for (spoil, code, field) in cases {
        let mut bad = request("x", 1_000);
        spoil(&mut bad);
        let status = client.reserve(bad).await.unwrap_err();
        assert_eq!(
            (status.code(), &*status.get_details_bad_request().unwrap().field_violations[0].field),
            (code, field)
        );
    }
    let huge = client.reserve(request("x".repeat(2 << 20), 1)).await.unwrap_err();
    assert!(huge.code() == Code::ResourceExhausted && huge.message().contains("131072"), "{huge}");
    assert_eq!(daemon.json("status")["active"], 1);
}

#[tokio::test]
async fn a_bad_item_does_not_end_a_stream() {
    let daemon = Daemon::start(ONE_LINK, "");
    let requests = [
        reserve(request("a", 1)),
        reserve(request("b", 0)),
        v1::BulkRequest::default(),
        release("c"),
        release("a"),
        reserve(request("a", 1)),
        reserve(request("", 1)),
    ];
    let code =
        |answer: &Answer| if let Answer::Error(error) = answer { Code::from(error.code) } else { Code::Ok };
    assert_eq!(
        bulk(&daemon, requests.into_iter()).await.iter().map(code).collect::<Vec<_>>(),
        [
            Code::Ok,
            Code::InvalidArgument,
            Code::InvalidArgument,
            Code::NotFound,
            Code::Ok,
            Code::FailedPrecondition,
            Code::Ok
        ]
    );
}

/// Clients in Python, Go and Java send so.
#[tokio::test]
async fn a_stream_with_a_frame_for_each_message_is_slowed_and_not_cut_off() {
    let daemon = Daemon::start(ONE_LINK, "queue_limit = 1");
    let one_by_one = stream::iter(0..12_000).then(async |number| {
        tokio::task::yield_now().await;
        release(number)
    });
    let responses = daemon.reservations().await.bulk(one_by_one).await.unwrap().into_inner();
    assert_eq!(responses.try_collect::<Vec<_>>().await.unwrap().len(), 12_000);
}

#[tokio::test]
async fn pages_give_each_match_once_while_the_list_changes() {
    let daemon = Daemon::start(ONE_LINK, "");
    bulk(
        &daemon,
        (0..2_500).map(|number| reserve(request(format!("{}{number}", ["even", "odd"][number % 2]), 1))),
    )
    .await;
    let (mut client, mut names) = (daemon.reservations().await, Vec::new());
    let filter = Some(v1::Filter { name_prefix: "odd".into(), ..Default::default() });
    let mut page = v1::ListReservationsRequest { filter, page_size: 100, page_token: String::new() };
    while names.is_empty() || !page.page_token.is_empty() {
        let response = client.list_reservations(page.clone()).await.unwrap().into_inner();
        client
            .release(v1::ReleaseRequest { name: response.reservations[0].name.clone(), owner: String::new() })
            .await
            .unwrap();
        names.extend(response.reservations.into_iter().map(|lsp| lsp.name));
        page.page_token = response.next_page_token;
    }
    assert_eq!(names, (1..2_500).step_by(2).map(|number| format!("odd{number}")).collect::<Vec<_>>());
    assert_eq!(daemon.json("list").as_array().unwrap().len(), 2_500 - 13);
    let links = daemon
        .network()
        .await
        .list_links(v1::ListLinksRequest { page_size: 1, page_token: "1".into(), name: String::new() })
        .await;
    assert!(
        links.is_ok_and(
            |page| page.get_ref().links[0].source == "B" && page.get_ref().next_page_token.is_empty()
        )
    );
}

#[tokio::test]
async fn a_watcher_that_does_not_read_stalls_nobody_and_is_told_what_it_missed() {
    const COUNT: u64 = 70_000;
    let daemon = Daemon::start(ONE_LINK, "");
    let mut notices =
        daemon.reservations().await.watch(v1::WatchRequest::default()).await.unwrap().into_inner();
    assert_eq!(bulk(&daemon, (0..COUNT).map(|number| reserve(request(number, 1)))).await.len() as u64, COUNT);
    let (mut seen, mut missed) = (0, 0);
    while seen + missed < COUNT {
        match notices.next().await.unwrap().unwrap().notice.unwrap() {
            Notice::Missed(gap) => missed += gap.count,
            Notice::Reservation(event) => {
                assert_eq!(event.reservation.unwrap().name, (seen + missed).to_string());
                seen += 1;
            }
            other => panic!("{other:?}"),
        }
    }
    assert!(missed > 0);
    assert_eq!(daemon.metric("crm_watch_missed_notices_total"), Some(missed as f64));
}

#[tokio::test]
async fn a_full_queue_refuses_at_once_and_books_nothing_for_those() {
    let daemon = Daemon::start(ONE_LINK, "queue_limit = 1");
    let client = daemon.reservations().await;
    let answers =
        join_all((0..1_000).map(async |number| client.clone().reserve(request(number, 1)).await)).await;
    let codes: BTreeSet<i32> = answers
        .iter()
        .map(|answer| answer.as_ref().map_or_else(|status| status.code().into(), |_| 0))
        .collect();
    assert_eq!(codes, [0, Code::ResourceExhausted.into()].into());
    assert_eq!(daemon.json("status")["active"], answers.iter().flatten().count());
    assert_eq!(bulk(&daemon, (0..50).map(release)).await.len(), 50);
    assert_eq!(daemon.metric("crm_queue_depth"), Some(0.0));
}

#[tokio::test]
async fn the_health_service_knows_each_service() {
    let daemon = Daemon::start(ONE_LINK, "");
    for service in ["", "crm.v1.ReservationService", "crm.v1.NetworkService"] {
        let health = HealthClient::new(daemon.channel().await)
            .check(HealthCheckRequest { service: service.into() })
            .await;
        assert_eq!(health.unwrap().get_ref().status(), ServingStatus::Serving);
    }
    assert!(["/", "/healthz", "/readyz"].iter().all(|route| daemon.get(route).contains("200 OK")));
}

#[tokio::test]
async fn a_watcher_is_told_of_the_change_that_takes_a_reservation_out_of_its_filter() {
    for command in ["link down A-B", "link remove A-B"] {
        let daemon = Daemon::start(TRIANGLE, "");
        daemon.json("request A B --bandwidth 1M --name leaves");
        let filter = Some(v1::Filter { link: "A-B".to_owned(), ..Default::default() });
        let notices = daemon.reservations().await.watch(v1::WatchRequest { filter }).await.unwrap();
        daemon.json("request A C --bandwidth 1M --name elsewhere");
        daemon.json(command);
        daemon.json("release leaves");
        // This notice passes every filter, and so marks the end.
        daemon.json("node drain C");

        let (mut notices, mut seen) = (notices.into_inner(), Vec::new());
        loop {
            match notices.next().await.unwrap().unwrap().notice.unwrap() {
                Notice::Reservation(event) => seen.push((event.change(), event.reservation.unwrap().name)),
                Notice::State(state) if state.name == "C" => break,
                _ => {}
            }
        }
        assert_eq!(seen, [(v1::Change::Moved, "leaves".to_owned())], "{command}");
    }
}

#[tokio::test]
async fn terms_on_the_whole_path_are_stored_and_given_back() {
    let mut daemon = Daemon::start(TRIANGLE, "");
    let constraints = v1::Constraints {
        max_igp_metric: Some(100),
        via: vec![v1::Waypoint { name: "C".into(), link: false, strict: true }],
        avoid_links: vec!["A-B".into()],
        diversity: vec![v1::Diversity {
            name: "pair".into(),
            by_nodes: true,
            by_srlgs: false,
            best_effort: true,
        }],
        objective: v1::Objective::Delay.into(),
        ..Default::default()
    };
    let asked = v1::ReserveRequest { constraints: Some(constraints.clone()), ..request("routed", 1_000) };
    for _ in 0..2 {
        let answer = daemon.reservations().await.reserve(asked.clone()).await.unwrap().into_inner();
        let Some(Outcome::Reservation(reservation)) = answer.outcome else { panic!("{answer:?}") };
        assert_eq!(
            (reservation.constraints.as_ref(), daemon.path("routed")),
            (Some(&constraints), "ACB".into())
        );
        daemon.restart();
    }
}
