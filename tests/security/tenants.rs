//! A tenant has its own names, a quota and a highest priority.

use crm_proto::v1::bulk_request::Command;
use crm_proto::v1::bulk_response::Answer;
use crm_proto::v1::{self, watch_response::Notice};
use futures_util::{TryStreamExt, stream};
use serde_json::json;
use tonic::Code;

use super::{CLIENTS, from, guarded};
use crate::harness::{column, eventually, request, reserve};

#[tokio::test]
async fn one_tenant_cannot_see_touch_or_collide_with_another() {
    let daemon = guarded("");
    let mut client = daemon.reservations().await;
    let mut notices = client.watch(from("acme", v1::WatchRequest::default())).await.unwrap().into_inner();
    daemon.json_as("zenith", "request A B --bandwidth 1G --name trunk");
    daemon.json_as("zenith", "request A B --bandwidth 1G --name secret");
    daemon.run_as("zenith", "request A B --bandwidth 99G --name secret-2").assert_says(3, &[]);
    daemon.json_as("root", "request A B --bandwidth 1G --name secret");
    assert_eq!(daemon.json_as("acme", "request A C --bandwidth 2G --name trunk")["owner"], "acme");
    let all = daemon.json_as("noc", "list");
    assert_eq!(column(&all, "owner"), json!(["zenith", "zenith", "", "acme"]));
    assert_eq!(column(&daemon.json_as("acme", "list"), "destination"), json!(["C"]));
    let Some(Notice::Reservation(first)) = notices.message().await.unwrap().unwrap().notice else { panic!() };
    assert_eq!(first.reservation.unwrap().owner, "acme");

    for command in ["show", "release", "renew --duration 1s", "resize --bandwidth 1M"] {
        daemon
            .run_as("acme", &format!("{command} secret"))
            .assert_says(1, &["no reservation \"secret\" of \"acme\""]);
        // The answer is the same whether or not the other's reservation exists.
        let [real, made_up] = ["secret", "other"]
            .map(|name| daemon.run_as("acme", &format!("{command} {name} --owner zenith")));
        real.assert_says(1, &["only its own", &made_up.err]);
    }
    for command in ["list", "watch", "request A B --bandwidth 1M"] {
        daemon.run_as("acme", &format!("{command} --owner zenith")).assert_says(1, &["only its own"]);
    }
    let (name, owner) = ("secret".to_owned(), "zenith".to_owned());
    let commands = [
        Command::Reserve(v1::ReserveRequest { owner: owner.clone(), ..request("secret", 1) }),
        Command::Release(v1::ReleaseRequest { name: name.clone(), owner: owner.clone() }),
        Command::Renew(v1::RenewRequest {
            name: name.clone(),
            owner: owner.clone(),
            end: Some(v1::renew_request::End::UntilReleased(true)),
        }),
        Command::Resize(v1::ResizeRequest {
            name,
            owner,
            traffic: request("", 1).traffic,
            ..Default::default()
        }),
    ]
    .map(|command| v1::BulkRequest { command: Some(command) });
    let rehearsal =
        stream::iter(commands.clone().map(|request| v1::RehearseRequest { request: Some(request) }));
    let rehearsed = client.rehearse(from("acme", rehearsal)).await.unwrap().into_inner();
    let mut responses: Vec<_> =
        rehearsed.map_ok(|rehearsed| rehearsed.response.unwrap()).try_collect().await.unwrap();
    responses.extend(
        client
            .bulk(from("acme", stream::iter(commands)))
            .await
            .unwrap()
            .into_inner()
            .try_collect::<Vec<_>>()
            .await
            .unwrap(),
    );
    let is_denied = |response: &v1::BulkResponse| matches!(&response.answer, Some(Answer::Error(error)) if error.code == Code::PermissionDenied as i32);
    assert!(responses.len() == 8 && responses.iter().all(is_denied), "{responses:?}");

    for route in ["reservations", "live", "refusals", "link?name=A-B", "topology"] {
        let response = daemon.get_with("Bearer acme", &format!("/api/{route}"));
        assert!(
            response.contains(" 200 ") && !response.contains("secret") && !response.contains("zenith"),
            "{response}"
        );
    }
    assert!(daemon.get_with("Bearer noc", "/api/reservations").contains("secret"));
    for route in ["reservation?name=secret&owner=zenith", "reservation?name=secret"] {
        assert!(!daemon.get_with("Bearer acme", &format!("/api/{route}")).contains(" 200 "));
    }
    assert_eq!(daemon.json_as("noc", "list"), all);
}

#[tokio::test]
async fn a_tenant_preempts_only_up_to_its_priority_and_is_not_told_whom() {
    let daemon = guarded("");
    daemon.json_as("zenith", "request A B --bandwidth 10G --name secret");
    daemon
        .run_as("zenith", "request A B --bandwidth 1M --priority 6")
        .assert_says(1, &["highest priority", "7"]);
    for priorities in ["--priority 2", "--priority 5 --hold-priority 2"] {
        daemon
            .run_as("acme", &format!("request A B --bandwidth 5G {priorities}"))
            .assert_says(1, &["highest priority", "3"]);
    }
    let (mut client, urgent) = (
        daemon.reservations().await,
        v1::ReserveRequest { setup_priority: Some(3), ..request("urgent", 5_000_000_000) },
    );
    let dry_run = v1::ReserveRequest { dry_run: true, ..urgent.clone() };
    assert_eq!(
        client.reserve(from("root", dry_run.clone())).await.unwrap().get_ref().preempted[0].name,
        "secret"
    );
    let rehearsal = stream::iter([v1::RehearseRequest { request: Some(reserve(urgent.clone())) }]);
    let told = [
        format!("{:?}", client.rehearse(from("acme", rehearsal)).await.unwrap().into_inner().message().await),
        format!("{:?}", client.reserve(from("acme", dry_run)).await),
        format!("{:?}", client.reserve(from("acme", urgent)).await),
    ];
    assert!(told.iter().all(|told| told.contains("urgent") && !told.contains("secret")), "{told:?}");
    assert_eq!(daemon.json_as("zenith", "show secret")["state"], "down");
}

#[test]
fn a_quota_counts_all_that_a_tenant_holds_or_will_get_back() {
    let mut daemon = guarded("");
    daemon.json_as("acme", "request A B --bandwidth 3G --name now");
    daemon.json_as("acme", "request A B --bandwidth 1G --name later --start 1h");
    daemon
        .run_as("acme", "request A B --bandwidth 1000000001bps")
        .assert_says(1, &["only 1 Gbit/s", "quota of 5 Gbit/s"]);
    // A small rate, whose burst must drain in a millisecond: 250 kB in 1 ms is 2 Gbit/s.
    daemon
        .run_as("acme", "request A B --bandwidth 1M --burst 250kB --latency 2ms")
        .assert_says(1, &["it needs 2 Gbit/s"]);
    daemon.json_as("acme", "request A B --bandwidth 1G --name last");
    daemon.json_as("acme", "request A B --bandwidth 1G --name last");
    daemon.run_as("acme", "resize last --bandwidth 1.1G").assert_says(1, &["quota"]);

    daemon.json_as("root", "node down B");
    daemon.run_as("acme", "request A C --bandwidth 1bps").assert_says(1, &["quota"]);
    daemon.restart();
    daemon.run_as("acme", "request A C --calls 1").assert_says(1, &["quota"]);
    daemon.json_as("root", "node up B");
    daemon.json_as("acme", "resize now --bandwidth 2G");
    daemon.json_as("acme", "request A C --bandwidth 1G --duration 100ms");
    eventually("that has expired", || {
        daemon.run_as("acme", "request A C --bandwidth 1G --name again").code == 0
    });

    // Over a lowered quota it keeps what it has, and may shrink.
    daemon
        .site
        .write("access.toml", CLIENTS.replace("quota = \"5G\"", "quota = \"1G\"\nmax_reservations = 2"));
    eventually("it is reloaded", || {
        daemon.run_as("acme", "request A C --bandwidth 1bps").err.contains("limit of 2 reservations")
    });
    daemon.json_as("acme", "resize now --bandwidth 1.5G");
    daemon.run_as("acme", "resize now --bandwidth 1.6G").assert_says(1, &["quota of 1 Gbit/s"]);
}

#[tokio::test]
async fn commands_in_one_batch_cannot_share_the_last_of_a_quota() {
    let daemon = guarded("");
    let requests = stream::iter((0..100).map(|number| reserve(request(number, 100_000_000))));
    let responses = daemon.reservations().await.bulk(from("acme", requests)).await.unwrap().into_inner();
    let codes = responses.map_ok(|response| {
        if let Some(Answer::Error(error)) = response.answer { error.code.into() } else { Code::Ok }
    });
    assert_eq!(
        codes.try_collect::<Vec<_>>().await.unwrap(),
        [[Code::Ok; 50], [Code::ResourceExhausted; 50]].concat()
    );
    assert_eq!(daemon.metric_as("noc", "crm_limit_rejections_total{limit=\"quota\"}"), Some(50.0));
}

#[test]
fn a_quota_for_a_class_and_the_highest_priority_hold_for_amendments_too() {
    let mut daemon = guarded("");
    let limit =
        |quotas: &str| CLIENTS.replace("quota = \"5G\"", &format!("quota = \"5G\"\nclass_quotas = {quotas}"));
    daemon.site.write("access.toml", limit("{ EF = '1G' }"));
    daemon.restart();
    daemon.json_as("acme", "request A B --bandwidth 2G --name x");
    daemon.run_as("acme", "amend x --class EF").assert_says(1, &["quota of 1 Gbit/s for that class"]);
    daemon.run_as("acme", "amend x --priority 2").assert_says(1, &["highest priority", "3"]);
    daemon.json_as("acme", "amend x --class EF --bandwidth 1G --priority 3");
    daemon.site.write("access.toml", limit("{ FE = '1G' }"));
    let refused = daemon.site.run("serve --topology net.csv --access access.toml --data-dir other");
    refused.assert_says(1, &["access.toml", "unknown class \"FE\""]);
}

#[test]
fn a_tenant_moves_others_to_make_room_unless_the_access_file_forbids_it() {
    let mut daemon = guarded("cost = 'metric'");
    daemon.site.write("access.toml", CLIENTS.replace("quota = \"5G\"", "make_room = false"));
    daemon.restart();
    daemon.json_as("root", "request A B --bandwidth 4G --name other");
    daemon.json_as("acme", "request A B --bandwidth 1G --max-hops 1 --name own");
    daemon.site.write("demands.csv", "from,to,bandwidth,max_hops\nA,B,7G,1\n");
    let new = "request A B --bandwidth 7G --max-hops 1";
    for command in [new, "resize own --bandwidth 7G", "amend own --bandwidth 7G", "apply demands.csv"] {
        daemon
            .run_as("acme", &format!("{command} --make-room"))
            .assert_says(1, &["does not let this tenant move"]);
    }
    let nodes = || daemon.json_as("root", "show other")["nodes"].to_string();
    assert_eq!(nodes(), r#"["A","B"]"#);
    daemon.json_as("zenith", &format!("{new} --make-room"));
    assert_eq!(nodes(), r#"["A","C","B"]"#);
}
