//! Every RPC and every route, against every role. One that is not in these tables fails the test.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crm_proto::v1;
use futures_util::stream;
use prost::Message;
use prost_types::FileDescriptorSet;
use tonic::Code;
use tonic::client::Grpc;
use tonic::transport::Channel;
use tonic_prost::ProstCodec;

use super::{from, guarded};
use crate::harness::{repository, request};

/// The tokens of nobody, a stranger, a viewer, a tenant and an operator.
const CALLERS: [&str; 5] = ["", "guess", "noc", "acme", "root"];

/// What each of the callers gets: `+` in, `?` asked who it is, `-` forbidden.
const PROBE: &str = "+++++";
const ANY_ROLE: &str = "??+++";
const NO_VIEWER: &str = "??-++";
const NO_TENANT: &str = "??+-+";
const OPERATOR: &str = "??--+";

const CALLS: &[(&str, &str)] = &[
    ("crm.v1.ReservationService/Reserve", NO_VIEWER),
    ("crm.v1.ReservationService/ReserveTogether", NO_VIEWER),
    ("crm.v1.ReservationService/Release", NO_VIEWER),
    ("crm.v1.ReservationService/Renew", NO_VIEWER),
    ("crm.v1.ReservationService/Resize", NO_VIEWER),
    ("crm.v1.ReservationService/Amend", NO_VIEWER),
    ("crm.v1.ReservationService/GetAvailability", ANY_ROLE),
    ("crm.v1.ReservationService/Apply", NO_VIEWER),
    ("crm.v1.ReservationService/Bulk", NO_VIEWER),
    ("crm.v1.ReservationService/Rehearse", ANY_ROLE),
    ("crm.v1.ReservationService/GetReservation", ANY_ROLE),
    ("crm.v1.ReservationService/GetHistory", ANY_ROLE),
    ("crm.v1.ReservationService/ListReservations", ANY_ROLE),
    ("crm.v1.ReservationService/Watch", ANY_ROLE),
    ("crm.v1.NetworkService/GetStatus", ANY_ROLE),
    ("crm.v1.NetworkService/ListNodes", ANY_ROLE),
    ("crm.v1.NetworkService/ListLinks", ANY_ROLE),
    ("crm.v1.NetworkService/SetState", OPERATOR),
    ("crm.v1.NetworkService/EditTopology", OPERATOR),
    ("crm.v1.NetworkService/ReloadTopology", OPERATOR),
    ("crm.v1.NetworkService/Reoptimize", OPERATOR),
    ("crm.v1.NetworkService/AddMaintenance", OPERATOR),
    ("crm.v1.NetworkService/ListMaintenance", ANY_ROLE),
    ("crm.v1.NetworkService/RemoveMaintenance", OPERATOR),
    ("crm.v1.NetworkService/WhatIf", NO_TENANT),
    ("crm.v1.NetworkService/RankFailures", NO_TENANT),
    ("crm.v1.RouterService/ListRouters", NO_TENANT),
    ("crm.v1.RouterService/ConfirmRemovals", OPERATOR),
    ("crm.v1.AgentService/Attach", OPERATOR),
    ("crm.v1.DaemonService/GetLeader", ANY_ROLE),
    ("crm.v1.DaemonService/Backup", OPERATOR),
    ("grpc.health.v1.Health/Check", PROBE),
    ("grpc.health.v1.Health/Watch", PROBE),
];

/// Their descriptors are not among the daemon's own.
const REFLECTION: [&str; 2] = [
    "grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    "grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
];

/// Each as it is declared, and with a request that it answers.
const ROUTES: &[(&str, &str, &str)] = &[
    ("/healthz", "/healthz", PROBE),
    ("/readyz", "/readyz", PROBE),
    ("/metrics", "/metrics", NO_TENANT),
    ("/", "/", ANY_ROLE),
    ("/assets/{*file}", "/assets/main.js", ANY_ROLE),
    ("/api/topology", "/api/topology", ANY_ROLE),
    ("/api/link", "/api/link?name=A-B", ANY_ROLE),
    ("/api/live", "/api/live", ANY_ROLE),
    ("/api/routers", "/api/routers", NO_TENANT),
    ("/api/optimization", "/api/optimization", NO_TENANT),
    ("/api/reservations", "/api/reservations", ANY_ROLE),
    ("/api/reservation", "/api/reservation?name=own&owner=acme", ANY_ROLE),
    ("/api/history", "/api/history?name=own&owner=acme", ANY_ROLE),
    ("/api/calendar", "/api/calendar?link=A-B&days=7", ANY_ROLE),
    ("/api/availability", "/api/availability?source=A&destination=B&days=7", ANY_ROLE),
    ("/api/refusals", "/api/refusals", ANY_ROLE),
    ("/api/dry-run", "/api/dry-run?source=A&destination=B&bandwidth=1M", ANY_ROLE),
];

async fn call(channel: &Channel, path: &str, token: &str, message: impl Message + 'static) -> char {
    let mut grpc = Grpc::new(channel.clone());
    grpc.ready().await.unwrap();
    let (request, route) = (from(token, stream::iter([message])), format!("/{path}").parse().unwrap());
    match grpc
        .streaming(request, route, ProstCodec::<_, ()>::default())
        .await
        .map_or_else(|status| status.code(), |_| Code::Ok)
    {
        Code::Ok | Code::InvalidArgument | Code::NotFound | Code::FailedPrecondition => '+',
        Code::Unauthenticated => '?',
        Code::PermissionDenied => '-',
        other => panic!("{path} gave {token:?} {other:?}"),
    }
}

#[tokio::test]
async fn each_call_lets_in_just_the_roles_that_it_should() {
    let files = [crm_proto::DESCRIPTORS, tonic_health::pb::FILE_DESCRIPTOR_SET]
        .map(|bytes| FileDescriptorSet::decode(bytes).unwrap().file);
    let mut declared = BTreeSet::new();
    for file in files.iter().flatten() {
        for service in &file.service {
            declared.extend(
                service
                    .method
                    .iter()
                    .map(|method| format!("{}.{}/{}", file.package(), service.name(), method.name())),
            );
        }
    }
    assert_eq!(declared, CALLS.iter().map(|(path, _)| path.to_string()).collect());

    for (path, expected) in CALLS.iter().copied().chain(REFLECTION.map(|path| (path, ANY_ROLE))) {
        // A daemon of its own, since a rehearsal's copy comes free only a moment after its call.
        let (daemon, mut outcomes) = (guarded(""), String::new());
        let channel = daemon.channel().await;
        for token in CALLERS {
            let traffic = request("x", 1).traffic;
            outcomes.push(match path.rsplit('/').next().unwrap() {
                "Reserve" => call(&channel, path, token, request("x", 1)).await,
                "ReserveTogether" => {
                    let set = v1::ReserveTogetherRequest { requests: vec![request("x", 1)], dry_run: false };
                    call(&channel, path, token, set).await
                }
                "Amend" => {
                    let amendment = v1::AmendRequest { terms: Some(request("x", 2)), ..Default::default() };
                    call(&channel, path, token, amendment).await
                }
                "Resize" => {
                    call(
                        &channel,
                        path,
                        token,
                        v1::ResizeRequest { name: "x".into(), traffic, ..Default::default() },
                    )
                    .await
                }
                _ => call(&channel, path, token, ()).await,
            });
        }
        assert_eq!(outcomes, expected, "{path}");
    }
}

#[tokio::test]
async fn what_is_not_listed_is_closed_and_a_viewer_may_only_try_things() {
    let daemon = guarded("");
    let channel = daemon.channel().await;
    for path in ["crm.v1.NetworkService/New", "/crm.v1.NetworkService/SetState", "crm.v1.Other/GetStatus"] {
        assert_eq!([call(&channel, path, "", ()).await, call(&channel, path, "acme", ()).await], ['?', '-']);
    }
    for route in ["/new", "/metrics/", "/healthz/../metrics", "//metrics"] {
        assert!(
            daemon.get(route).contains(" 401 ") && daemon.get_with("Bearer acme", route).contains(" 403 "),
            "{route}"
        );
    }
    daemon.json_as("noc", "request A B --bandwidth 1G --dry-run");
    daemon.run_as("noc", "request A B --bandwidth 1G").assert_says(1, &["role viewer"]);
    assert_eq!(daemon.json_as("noc", "status")["active"], 0);
}

/// The path of each `.route(` in the source files under a directory. A router cannot be asked for its routes.
fn declared_routes(path: &Path) -> BTreeSet<String> {
    if path.is_dir() {
        return fs::read_dir(path)
            .unwrap()
            .flat_map(|entry| declared_routes(&entry.unwrap().path()))
            .collect();
    }
    let source = if path.extension().is_some_and(|kind| kind == "rs") {
        fs::read_to_string(path).unwrap()
    } else {
        String::new()
    };
    for other_way in [".nest(", ".nest_service(", ".route_service(", ".fallback(", ".fallback_service("] {
        assert!(
            !source.contains(other_way),
            "{} has {other_way}, whose routes this test cannot see",
            path.display()
        );
    }
    let path_of = |rest: &str| {
        rest.trim_start()
            .strip_prefix('"')
            .expect("a route is a literal")
            .split('"')
            .next()
            .unwrap()
            .to_owned()
    };
    source.split(".route(").skip(1).map(path_of).collect()
}

#[test]
fn each_route_lets_in_just_the_roles_that_it_should() {
    assert_eq!(
        declared_routes(&repository().join("crates/daemon/src")),
        ROUTES.iter().map(|(path, ..)| path.to_string()).collect()
    );
    let daemon = guarded("");
    daemon.json_as("acme", "request A B --bandwidth 1G --name own");
    for (_, route, expected) in ROUTES {
        let outcome = |token: &str| {
            let response = daemon
                .get_with(&if token.is_empty() { String::new() } else { format!("Bearer {token}") }, route);
            match &response[9..12] {
                "200" => '+',
                "401" => '?',
                "403" => '-',
                _ => panic!("{route} gave {token:?} {response}"),
            }
        };
        assert_eq!(&CALLERS.map(outcome).iter().collect::<String>(), expected, "{route}");
    }
}
