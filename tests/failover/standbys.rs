//! Reads and watches on a standby.

use crm_client::{Connection, Options};
use crm_proto::v1::bulk_request::Command;
use crm_proto::v1::renew_request::End;
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::watch_response::Notice;
use crm_proto::v1::{
    GetReservationRequest, ListReservationsRequest, RenewRequest, WatchRequest, WatchResponse,
};
use serde_json::Value;
use tonic::{Code, Request, Streaming};

use super::etcd::Etcd;
use super::{member, steady_member, stop};
use crate::harness::{Daemon, ONE_LINK, TRIANGLE, eventually, request};

async fn watch(daemon: &Daemon) -> Streaming<WatchResponse> {
    daemon.reservations().await.watch(WatchRequest::default()).await.unwrap().into_inner()
}

/// The notices up to that of the reservation `name`.
async fn until(stream: &mut Streaming<WatchResponse>, name: &str) -> Vec<Notice> {
    let mut notices = Vec::new();
    loop {
        match stream.message().await.unwrap().unwrap().notice.unwrap() {
            Notice::Reservation(event) if event.reservation.as_ref().unwrap().name == name => return notices,
            notice => notices.push(notice),
        }
    }
}

/// Returns once the standby has all that was confirmed.
async fn catch_up(standby: &Daemon) {
    let mut client = standby.reservations().await;
    while client.list_reservations(ListReservationsRequest::default()).await.is_err() {}
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_standby_shows_what_the_leader_shows_and_tells_its_watchers_the_same() {
    let etcd = Etcd::secured(1, &[]);
    let [mut leader, standby] = [(); 2].map(|()| steady_member(TRIANGLE, &etcd));
    leader.json("request A C --calls 20 --name before");
    catch_up(&standby).await;
    let mut streams = [watch(&leader).await, watch(&standby).await];
    for command in [
        "request A B --bandwidth 1G --name moved --owner acme",
        "request A B --bandwidth 1G --name protected --protection link",
        "resize before --calls 30",
        "renew protected --duration 1h",
        "request A B --bandwidth 1M --name later --start +9d --duration 1h --path A,B",
        "maintenance add works --links A-C --start +30d --duration 4h",
        "link down A-B",
        "node add D",
        "link add C D --capacity 1G",
        "request A D --bandwidth 1M --name added --duration 1h",
        "link up A-B",
        "maintenance add now --links C-D --start +0s --duration 4h",
        "maintenance remove works",
        "maintenance remove now",
        "node drain D",
        "release before",
        "request A B --bandwidth 1M --name last",
    ] {
        leader.json(command);
        catch_up(&standby).await;
        for read in ["list", "links", "nodes", "maintenance list", "history before"] {
            assert_eq!(
                standby.json(&format!("--max-staleness 1m {read}")),
                leader.json(read),
                "after {command}"
            );
        }
    }
    let expected = until(&mut streams[0], "last").await;
    assert!(expected.len() > 12);
    let has_conflict = |notice: &Notice| matches!(notice, Notice::Reservation(event) if event.reservation.as_ref().unwrap().conflict.is_some());
    assert!(expected.iter().any(has_conflict));
    assert_eq!(until(&mut streams[1], "last").await, expected);

    let history = leader.json("history moved --owner acme");
    assert_eq!(standby.json("--max-staleness 1m history moved --owner acme"), history);
    stop(&mut leader);
    let ending = streams[1].message().await.unwrap_err();
    assert!(ending.code() == Code::Unavailable && ending.message().contains("become the leader"), "{ending}");
    assert_eq!(standby.json("history moved --owner acme"), history);
}

/// The load is enough for several snapshots, each of which deletes the rows before it at once.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs etcd"]
async fn a_standbys_watch_misses_nothing_across_snapshots() {
    let etcd = Etcd::secured(1, &[]);
    let [leader, standby] = [(); 2].map(|()| steady_member(ONE_LINK, &etcd));
    leader.json("request A B --bandwidth 1M --name renewed");
    catch_up(&standby).await;
    let mut stream = watch(&standby).await;
    let notices = tokio::spawn(async move { until(&mut stream, "last").await });
    let commands = (1_000..51_000).map(|seconds| {
        let end = Some(End::Duration(prost_types::Duration { seconds, nanos: 0 }));
        ((), Command::Renew(RenewRequest { name: "renewed".into(), owner: String::new(), end }))
    });
    let connection = Connection::new(Options::new(std::slice::from_ref(&leader.grpc))).unwrap();
    connection.bulk(futures_util::stream::iter(commands), 128, |(), _| ()).await.unwrap();
    leader.json("request A B --bandwidth 1M --name last");
    let notices = notices.await.unwrap();
    assert!(notices.iter().all(|notice| matches!(notice, Notice::Reservation(_))));
    assert_eq!(notices.len(), 50_000);
    assert_eq!(standby.json("--max-staleness 1m history renewed"), leader.json("history renewed"));
    assert_eq!(etcd.control("get /mpls-crm/journal/00000000000000000001"), "");
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_client_that_allows_no_staleness_reads_its_own_writes_from_a_standby_or_is_sent_on() {
    let etcd = Etcd::secured(1, &[]);
    let [leader, standby] = [(); 2].map(|()| steady_member(ONE_LINK, &etcd));
    let (mut writer, mut reader, mut served) = (leader.reservations().await, standby.reservations().await, 0);
    for name in 0..20 {
        writer.reserve(request(name, 1)).await.unwrap();
        match reader
            .get_reservation(GetReservationRequest { name: name.to_string(), ..Default::default() })
            .await
        {
            Ok(response) => served += usize::from(response.metadata().contains_key("crm-staleness-ms")),
            Err(status) => assert_eq!(status.metadata().get("crm-leader").unwrap(), &leader.grpc, "{status}"),
        }
    }
    assert!(served > 0);

    // Given the standby first, the Rust client writes to the leader, and reads there unless it is told otherwise.
    let mut options = Options::new(std::slice::from_ref(&standby.grpc));
    for (max_staleness, reads_at) in [(None, &leader), (Some(std::time::Duration::from_secs(60)), &standby)] {
        options.max_staleness = max_staleness;
        let connection = Connection::new(options.clone()).unwrap();
        assert_eq!(connection.read_server().await.unwrap().0, reads_at.grpc);
        let mut client = ReservationServiceClient::new(connection);
        client.reserve(request("either", 1)).await.unwrap();
        let listed = client.list_reservations(ListReservationsRequest::default()).await.unwrap();
        assert_eq!(listed.metadata().contains_key("crm-staleness-ms"), max_staleness.is_some());
    }
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_standby_that_is_cut_off_says_how_stale_it_is_and_serves_only_those_who_allow_that() {
    let mut etcd = Etcd::secured(1, &[]);
    let leader = steady_member(ONE_LINK, &etcd);
    let standby = member(ONE_LINK, &etcd.endpoints(), &etcd.login());
    leader.json("request A B --bandwidth 1G --name kept");
    catch_up(&standby).await;
    let status = standby.json("--max-staleness 1m status");
    assert!(status["leader"] == leader.grpc && status["staleness_seconds"].is_f64(), "{status}");
    assert_eq!(leader.json("--max-staleness 1m status")["staleness_seconds"], Value::Null);
    assert_eq!(leader.metric("crm_standby_staleness_seconds"), Some(0.0));

    let mut stream = watch(&standby).await;
    etcd.kill(0);
    eventually("it is stale", || standby.metric("crm_standby_staleness_seconds") > Some(2.0));
    let mut client = standby.reservations().await;
    let mut list = async |allowed: Option<&str>| {
        let mut request = Request::new(ListReservationsRequest::default());
        allowed.map(|millis| request.metadata_mut().insert("crm-max-staleness-ms", millis.parse().unwrap()));
        client.list_reservations(request).await
    };
    for (allowed, code) in
        [(None, Code::Unavailable), (Some("1000"), Code::Unavailable), (Some("1s"), Code::InvalidArgument)]
    {
        assert_eq!(list(allowed).await.unwrap_err().code(), code, "{allowed:?}");
    }
    let listed = list(Some("3600000")).await.unwrap();
    let staleness: u64 =
        listed.metadata().get("crm-staleness-ms").unwrap().to_str().unwrap().parse().unwrap();
    assert!(staleness >= 2_000 && listed.get_ref().reservations.len() == 1);
    let shown = standby.run("--max-staleness 1h show kept");
    assert!(shown.code == 0 && shown.err.contains("s behind"), "{}", shown.err);
    let page = standby.get("/api/reservations");
    assert!(page.contains("crm-staleness-ms") && page.contains("kept"), "{page}");
    assert!(stream.message().await.unwrap_err().message().contains("fallen behind"));
}
