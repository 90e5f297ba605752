//! Plans that are made away from the writer, and repairs that go in steps.

use crm_proto::v1::bulk_response::Answer;
use crm_proto::v1::{self, reserve_response::Outcome};
use futures_util::future::join_all;
use serde_json::json;

use crate::api::bulk;
use crate::harness::{Daemon, column, eventually, release, request, reserve};

/// Two ways from A to B, each of several hops.
const TWO_WAYS: &str = "from,to,capacity\nA,C,5G\nC,D,5G\nD,B,5G\nA,E,5G\nE,F,5G\nF,G,5G\nG,B,5G\n";
/// No search fits in it.
const NO_BUDGET: &str = "writer_steps = 1";

fn reserved(daemon: &Daemon, link: &str) -> u64 {
    daemon.json(&format!("links {link}"))[0]["reserved_bps"].as_u64().unwrap()
}

#[tokio::test]
async fn forty_concurrent_gigabits_that_planners_place_on_ten_admit_exactly_ten() {
    let daemon = Daemon::start(TWO_WAYS, NO_BUDGET);
    let client = daemon.reservations().await;
    let calls = (0..40).map(async |number| client.clone().reserve(request(number, 1_000_000_000)).await);
    let outcomes =
        join_all(calls).await.into_iter().map(|answer| answer.unwrap().into_inner().outcome.unwrap());
    assert_eq!(outcomes.filter(|outcome| matches!(outcome, Outcome::Reservation(_))).count(), 10);
    assert_eq!([reserved(&daemon, "A-C"), reserved(&daemon, "A-E")], [5_000_000_000; 2]);
    assert!(daemon.metric("crm_offloaded_plans_total").unwrap() > 0.0);
}

#[tokio::test]
async fn the_commands_of_a_stream_keep_their_order_behind_one_that_a_planner_has() {
    let daemon = Daemon::start(TWO_WAYS, NO_BUDGET);
    // Each release finds its reservation only if it comes after the request, and each request fits only after a release.
    let stream = |prefix| {
        let pair = move |number| {
            let name = format!("{prefix}{number}");
            [reserve(request(&name, 5_000_000_000)), release(name)]
        };
        bulk(&daemon, (0..400).flat_map(pair))
    };
    for answers in join_all(["x", "y"].map(stream)).await {
        let is_released = |answer: &&Answer| {
            matches!(answer, Answer::Release(v1::ReleaseResponse { reservation: Some(_) }))
        };
        assert_eq!((answers.len(), answers.iter().filter(is_released).count()), (800, 400));
    }
}

#[tokio::test]
async fn a_command_that_moves_thousands_tells_of_them_all_and_the_links_add_up_afterwards() {
    let mut daemon = Daemon::start(TWO_WAYS, "");
    daemon.json("link down A-E");
    bulk(&daemon, (0..3_000).map(|number| reserve(request(number, 1_000_000)))).await;
    daemon.json("link up A-E");
    assert_eq!(daemon.json("link set E-F --capacity 2G")["moved"], 0);
    let foretold = daemon.json("what-if link C-D");
    let impact = daemon.json("link down C-D");
    assert_eq!(([&impact["moved"], &impact["down"]], &impact), ([&json!(2_000), &json!(1_000)], &foretold));

    // Removing a link numbers the others anew.
    assert_eq!(daemon.json("link remove C-D")["moved"], 0);
    assert_eq!(daemon.json("link set E-F --capacity 1500M")["down"], 500);
    // The operator's `link down` outlives the link.
    assert_eq!(daemon.json("link add C D --capacity 1G")["restored"], 0);
    assert_eq!(daemon.json("link up C-D")["restored"], 1_000);
    daemon.json("release 0");
    eventually("the room is taken", || daemon.json("status")["down"] == 499);
    let links = daemon.json("links");
    assert_eq!([reserved(&daemon, "G-B"), reserved(&daemon, "D-B")], [1_500_000_000, 1_000_000_000]);
    daemon.restart();
    assert_eq!(column(&daemon.json("links"), "reserved_bps"), column(&links, "reserved_bps"));
}

#[tokio::test]
async fn many_victims_all_come_back_on_another_path() {
    let daemon = Daemon::start(TWO_WAYS, NO_BUDGET);
    daemon.json("link down A-E");
    bulk(&daemon, (0..200).map(|number| reserve(request(number, 10_000_000)))).await;
    daemon.json("link up A-E");
    daemon.json("request A B --bandwidth 5G --priority 0 --path-nodes A,C,D,B");
    eventually("all have moved", || reserved(&daemon, "A-E") == 2_000_000_000);
    assert_eq!(daemon.json("status")["down"], 0);
}
