//! Three daemons on three etcd members, under load, and what can go wrong with them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use crm_client::{Connection, Options};
use crm_proto::v1::bulk_response::Answer;
use crm_proto::v1::reservation_service_client::ReservationServiceClient;
use crm_proto::v1::{ReserveResponse, reserve_response::Outcome};
use futures_util::stream;
use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::runtime::Runtime;
use tonic::{Code, Status};

use super::etcd::Etcd;
use super::member;
use crate::harness::{Daemon, Ran, Site, TRIANGLE, eventually, release, request, reserve};

/// The triangle has room for 466 of these. Each is released after 600 more, so the links are full and stay busy.
const BANDWIDTH_BPS: u64 = 30_000_000;
const LIFE: u64 = 600;

struct Cluster {
    daemons: [Daemon; 3],
    etcd: Etcd,
    /// For the command line.
    site: Site,
    runtime: Runtime,
    /// What clients were told that they have.
    confirmed: BTreeSet<String>,
    next: u64,
}

#[derive(Default)]
struct Progress {
    answers: [AtomicU64; 2],
    must_stop: AtomicBool,
}

impl Progress {
    /// Waits for more answers than can have been on their way.
    fn wait(&self) {
        for (answers, more) in self.answers.iter().zip([4 * LIFE, 3]) {
            let before = answers.load(Relaxed);
            eventually("the load goes on", || answers.load(Relaxed) > before + more);
        }
    }
}

impl Cluster {
    fn start() -> Self {
        Self::reaching(|etcd, _| etcd.endpoints())
    }

    /// Each daemon knows only the members that `endpoints` gives it.
    fn reaching(endpoints: fn(&Etcd, usize) -> String) -> Self {
        let etcd = Etcd::secured(3, &[]);
        let (daemons, site) =
            ([0, 1, 2].map(|daemon| member(TRIANGLE, &endpoints(&etcd, daemon), &etcd.login())), Site::new());
        site.write("net.csv", TRIANGLE);
        site.write("crm.toml", format!("[etcd]\n{}", etcd.login()));
        Self { daemons, etcd, site, runtime: Runtime::new().unwrap(), confirmed: BTreeSet::new(), next: 0 }
    }

    fn servers(&self) -> Vec<String> {
        self.daemons.iter().map(|daemon| daemon.grpc.clone()).collect()
    }

    fn command(&self, arguments: &str) -> std::process::Command {
        self.site.command(&format!("--json --wait 1m --server {} {arguments}", self.servers().join(",")))
    }

    fn json(&self, arguments: &str) -> Value {
        Ran::of(&mut self.command(arguments)).json(0)
    }

    fn leader(&self) -> usize {
        let address = self.json("status")["leader"].clone();
        self.daemons.iter().position(|daemon| address == daemon.grpc).unwrap()
    }

    /// Kills the member that leads etcd, which is the worst one to lose.
    fn kill_a_member(&mut self) -> usize {
        let member = self.etcd.raft_leader();
        self.etcd.kill(member);
        member
    }

    /// A request to one daemon, which follows no leader and tries only once.
    fn ask(&self, daemon: usize, name: &str) -> Result<ReserveResponse, Status> {
        self.runtime.block_on(async {
            Ok(self.daemons[daemon].reservations().await.reserve(request(name, 1)).await?.into_inner())
        })
    }

    /// Runs a stream and unary calls from before the fault until after it, and then checks the books.
    fn under_load<T>(&mut self, fault: impl FnOnce(&mut Self) -> T) -> T {
        let (progress, mut options) = (Arc::new(Progress::default()), Options::new(&self.servers()));
        options.patience = Duration::from_secs(60);
        let connection = self.runtime.block_on(async { Connection::new(options).unwrap() });
        let streamed = self.runtime.spawn(churn(
            connection.clone(),
            self.next,
            std::mem::take(&mut self.confirmed),
            progress.clone(),
        ));
        let called = self.runtime.spawn(call(connection, self.next, progress.clone()));
        progress.wait();
        let result = fault(self);
        progress.wait();
        progress.must_stop.store(true, Relaxed);
        (self.next, self.confirmed) = self.runtime.block_on(streamed).unwrap();
        self.confirmed.extend(self.runtime.block_on(called).unwrap());
        self.assert_sound();
        result
    }

    /// Every confirmed reservation is there once, no other is, and each link has their sum and no more than it may.
    fn assert_sound(&self) {
        let (list, mut sums) = (self.json("list"), BTreeMap::<[&str; 2], u64>::new());
        let mut names: Vec<&str> =
            list.as_array().unwrap().iter().map(|lsp| lsp["name"].as_str().unwrap()).collect();
        names.sort_unstable();
        assert!(
            names.iter().eq(&self.confirmed),
            "before number {}, these are either held or confirmed, and not both: {:?}",
            self.next,
            Vec::from_iter(
                self.confirmed.symmetric_difference(&names.iter().map(|name| name.to_string()).collect())
            )
        );
        for lsp in list.as_array().unwrap() {
            for [from, to] in lsp["nodes"].as_array().unwrap().array_windows() {
                *sums.entry([from, to].map(|node| node.as_str().unwrap())).or_default() +=
                    lsp["bandwidth_bps"].as_u64().unwrap();
            }
        }
        for link in self.json("links").as_array().unwrap() {
            let sum = sums.get(&["from", "to"].map(|end| link[end].as_str().unwrap())).copied().unwrap_or(0);
            assert!(
                link["reserved_bps"] == sum && link["capacity_bps"].as_u64() >= Some(sum),
                "{link} has {sum}"
            );
        }
        let stored = self
            .json(&format!("check --config crm.toml --topology net.csv --etcd {}", self.etcd.endpoints()));
        assert_eq!((&stored["reservations"], &stored["findings"]), (&json!(names.len()), &json!([])));
    }
}

/// Reserves and releases on a stream. Gives the next number, and the names that are then held.
async fn churn(
    connection: Connection,
    first: u64,
    mut held: BTreeSet<String>,
    progress: Arc<Progress>,
) -> (u64, BTreeSet<String>) {
    let (mut next, mut refused) = (first, 0);
    let numbers =
        (first..).take_while(|_| !progress.must_stop.load(Relaxed)).inspect(|number| next = number + 1);
    let pair = |number: u64| {
        let ending = number.checked_sub(LIFE).map(|old| (old, release(old)));
        [(number, reserve(request(number, BANDWIDTH_BPS)))].into_iter().chain(ending)
    };
    let commands = stream::iter(
        numbers.flat_map(pair).map(|(number, message)| (number.to_string(), message.command.unwrap())),
    );
    let tally = |name: String, reply: crm_client::Reply| {
        progress.answers[0].fetch_add(1, Relaxed);
        match reply.answer {
            Answer::Reserve(ReserveResponse { outcome: Some(Outcome::Reservation(_)), repeated, .. }) => {
                assert!(held.insert(name) && (reply.was_resent || !repeated));
            }
            Answer::Reserve(_) => refused += 1,
            Answer::Release(_) => assert!(held.remove(&name), "{name} was released, and never confirmed"),
            Answer::Error(error) if error.code == Code::NotFound as i32 => {
                assert!(!held.contains(&name), "{name} was lost")
            }
            other => panic!("{name}: {other:?}"),
        }
    };
    connection.bulk(commands, 256, tally).await.unwrap();
    assert!(refused > 0, "the links were never full");
    (next, held)
}

/// Makes small reservations, one call at a time, and gives their names.
async fn call(connection: Connection, round: u64, progress: Arc<Progress>) -> Vec<String> {
    let (mut client, mut names) = (ReservationServiceClient::new(connection), Vec::new());
    while !progress.must_stop.load(Relaxed) {
        let name = format!("call-{round}-{}", names.len());
        let outcome = client.reserve(request(&name, 1)).await.unwrap().into_inner().outcome;
        assert!(matches!(outcome, Some(Outcome::Reservation(_))), "{outcome:?}");
        names.push(name);
        progress.answers[1].fetch_add(1, Relaxed);
    }
    names
}

#[test]
#[ignore = "needs etcd"]
fn no_fault_of_a_daemon_or_of_etcd_loses_or_doubles_a_reservation() {
    let mut cluster = Cluster::start();

    let killed = cluster.under_load(|cluster| {
        let leader = cluster.leader();
        cluster.daemons[leader].kill();
        leader
    });
    cluster.daemons[killed].restart();

    cluster.under_load(|cluster| {
        let frozen = cluster.leader();
        let mut client = cluster.runtime.block_on(cluster.daemons[frozen].reservations());
        cluster.daemons[frozen].freeze();
        let stale = cluster.runtime.spawn(async move { client.reserve(request("stale", 1)).await });
        assert_ne!(cluster.leader(), frozen);
        cluster.daemons[frozen].signal(Signal::CONT);
        assert_eq!(cluster.runtime.block_on(stale).unwrap().unwrap_err().code(), Code::Unavailable);
        eventually("it stands by", || cluster.daemons[frozen].get("/readyz").contains("the leader is at"));
    });

    let first = cluster.under_load(Cluster::kill_a_member);

    cluster.under_load(|cluster| {
        let second = cluster.kill_a_member();
        for daemon in 0..3 {
            eventually("it says what is wrong", || {
                cluster.daemons[daemon].get("/readyz").contains("in etcd: http://")
            });
            let status = cluster.ask(daemon, "hopeless").unwrap_err();
            assert!(
                status.code() == Code::Unavailable && status.message().contains("knows of no leader"),
                "{status}"
            );
            assert_eq!(cluster.daemons[daemon].metric("crm_leader"), Some(0.0));
        }
        cluster.daemons[0].run("--wait 0s list").assert_says(1, &["no daemon leads", "etcd"]);
        [first, second].into_iter().for_each(|member| cluster.etcd.run(member));
    });
    let leaders = || cluster.daemons.iter().map(|daemon| daemon.metric("crm_leader").unwrap()).sum::<f64>();
    eventually("just one leads", || leaders() == 1.0);
}

#[test]
#[ignore = "needs etcd"]
fn a_leader_that_is_cut_off_from_etcd_gives_way_while_clients_still_reach_it() {
    let mut cluster = Cluster::reaching(Etcd::url);
    cluster.under_load(|cluster| {
        let cut_off = cluster.leader();
        cluster.etcd.kill(cut_off);
        assert_eq!(cluster.ask(cut_off, "stale").unwrap_err().code(), Code::Unavailable);
        assert_ne!(cluster.leader(), cut_off);
    });
}

#[test]
#[ignore = "needs etcd"]
fn a_standby_points_to_the_leader_and_the_command_line_follows_it() {
    let mut cluster = Cluster::start();
    let (leader, standby) = (cluster.leader(), (cluster.leader() + 1) % 3);
    let address = cluster.daemons[leader].grpc.clone();
    eventually("it knows the leader", || cluster.daemons[standby].get("/readyz").contains(&address));
    let refusal = cluster.ask(standby, "direct").unwrap_err();
    assert!(
        refusal.code() == Code::Unavailable && refusal.metadata().get("crm-leader").unwrap() == &address,
        "{refusal}"
    );
    assert!(
        cluster.daemons[standby].get("/readyz").contains("503")
            && cluster.daemons[standby].get("/healthz").contains("200 OK")
    );
    assert_eq!(cluster.daemons[standby].json("status")["leader"], address);

    let mut watch =
        cluster.command("watch --prefix last").stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(watch.stderr.as_mut().unwrap()).read_line(&mut String::new()).unwrap();
    let loads = [("stream-", ""), ("unary-", "--unary")].map(|(prefix, flag)| {
        let arguments =
            format!("load --traffic voice:calls=1-2 --requests 1200 --rate 300 --prefix {prefix} {flag}");
        cluster.command(&arguments).stdout(Stdio::piped()).spawn().unwrap()
    });
    let active = |cluster: &Cluster| cluster.json("status")["active"].as_u64().unwrap();
    eventually("the load has begun", || active(&cluster) > 100);
    cluster.daemons[leader].signal(Signal::TERM);
    assert!(cluster.daemons[leader].wait().success());
    let second = cluster.leader();
    cluster.daemons[second].kill();
    for load in loads {
        let report: Value = serde_json::from_slice(&load.wait_with_output().unwrap().stdout).unwrap();
        assert!(report["admitted"] == 1_200 && report["errors"] == 0, "{report}");
    }
    assert_eq!(active(&cluster), 2_400);

    cluster.json("request A B --bandwidth 1M --name last");
    let lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let changes = lines.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap()["change"].clone());
    let before: Vec<Value> = changes.take_while(|change| change != "admitted").collect();
    assert!(
        watch.try_wait().unwrap().is_none()
            && !before.is_empty()
            && before.iter().all(|change| change == "missed")
    );
    watch.kill().and_then(|()| watch.wait()).unwrap();
}
