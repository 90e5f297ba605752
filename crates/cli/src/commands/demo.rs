//! `demo`: runs a daemon on a built-in backbone, and offers it voice traffic at a rising rate.

use crm_daemon::{Address, Config, Daemon};
use crm_loadgen::{Pace, Report, Transport};
use crm_proto::{Keyword, v1};
use crm_routing::{Bounds, Disjoint};
use crm_topology::Name;
use crm_topology::units::Span;
use crm_traffic::{Pairs, Stream};
use serde_json::{Value, json};

use super::serve::StopSignals;
use super::{link, load};
use crate::client::Client;
use crate::exit::{ExitStatus, Outcome};
use crate::{Global, output};

/// A link to the file in `config`, so that the packaged crate has it too.
const BACKBONE: &str = include_str!("../../backbone.toml");
/// Trunks between cities. At this speed each lasts from half a second to ten.
const TRAFFIC: &str = "voice:calls=100-1000";
const RAMP_SPEED: f64 = 120.0;
/// Requests a second on the clock, for two seconds each.
const RATES: [u32; 6] = [250, 500, 1_000, 2_000, 4_000, 8_000];
const ENOUGH_BLOCKING: f64 = 0.01;
/// While it is kept running, trunks last long enough to be clicked on. Some links fill, and others have room.
const STEADY_SPEED: f64 = 15.0;
const STEADY_RATE: u32 = 54;
/// Its first rounds are faster, to take the place of the short trunks as they end.
const FILLING_ROUNDS: u64 = 5;
const FILLING_RATE: u32 = 150;
/// Protected LSPs that stay while it runs: a name, the ends, a class and Mbit/s.
const STATIC_LSPS: [(&str, &str, &str, &str, u64); 4] = [
    ("studio-feed", "London", "Vienna", "AF4", 600),
    ("trading-floor", "Frankfurt", "Dublin", "EF", 200),
    ("storage-mirror", "Amsterdam", "Milan", "AF1", 1_500),
    ("office-vpn", "Madrid", "Warsaw", "AF2", 100),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Keep the daemon and its traffic running until Ctrl-C
    #[arg(long, visible_alias = "keep")]
    keep_running: bool,
}

pub(super) async fn run(args: Args, global: &Global) -> Outcome {
    let (mut stop, directory, mut config) = (StopSignals::listen()?, tempfile::tempdir()?, Config::default());
    (config.topology.path, config.data_dir) =
        (directory.path().join("backbone.toml"), directory.path().join("data"));
    (config.listen, config.http) = (Address::loopback(0), Address::loopback(0));
    std::fs::write(&config.topology.path, BACKBONE)?;
    let daemon = Daemon::start(config).await?;
    let outcome = tokio::select! {
        outcome = drive(&daemon, args.keep_running, global) => outcome,
        () = stop.asked() => Ok(ExitStatus::Done),
    };
    daemon.stop().await;
    outcome
}

async fn drive(daemon: &Daemon, keep_running: bool, global: &Global) -> Outcome {
    let (grpc, http) = (daemon.grpc_address(), daemon.http_address());
    let client = Client::connect(&[grpc.to_string()]).await?;
    let (pairs, status) =
        (client.pairs().await?, client.network().get_status(v1::GetStatusRequest {}).await?.into_inner());
    let say = |text: &str| if global.json { Ok(()) } else { output::line(text) };
    say(&format!(
        "A daemon on {grpc} manages a European backbone of {} nodes and {} links.",
        status.nodes,
        status.links / 2
    ))?;
    say(&format!("Its live map is at http://{http}/"))?;
    if keep_running {
        book_static_lsps(&client).await?;
    }
    say("Bursts of requests for 100 to 1,000 voice calls come ever faster, and each booking goes to disk.")?;
    say(&format!(
        "\n{:>10} {:>9} {:>8} {:>10} {:>9} {:>12}",
        "REQUESTS/S", "ADMITTED", "REFUSED", "LIVE LSPS", "LINK USE", "P50 LATENCY"
    ))?;
    let mut reports = Vec::new();
    for (rate, round) in RATES.into_iter().zip(0..) {
        let report = offer(&client, &pairs, rate, RAMP_SPEED, round).await?;
        if let Some(error) = report.first_error {
            anyhow::bail!(error);
        }
        let status = client.network().get_status(v1::GetStatusRequest {}).await?.into_inner();
        let (used, latency) = (100.0 * status.mean_utilization, report.latency_micros(0.5) as f64 / 1e3);
        say(&format!(
            "{rate:>10} {:>9} {:>8} {:>10} {used:>8.0}% {latency:>10.2}ms",
            report.admitted,
            report.refused(),
            status.active
        ))?;
        reports.push(report);
        if reports.iter().any(|report| report.blocking() >= ENOUGH_BLOCKING) {
            break;
        }
    }
    let fullest = link::table(&link::fullest(client.links("").await?, 4));
    global.print(
        || json!({ "grpc": grpc, "http": http, "rounds": reports.iter().map(load::json).collect::<Value>() }),
        || format!("\nThe fullest links:\n{fullest}\n\n{}", what_next(daemon, keep_running)),
    )?;
    for round in (0..).take_while(|_| keep_running) {
        let rate = if round < FILLING_ROUNDS { FILLING_RATE } else { STEADY_RATE };
        // The viewer may add and remove nodes, so the pairs are read again, and a faulty request ends nothing.
        offer(&client, &client.pairs().await?, rate, STEADY_SPEED, RATES.len() as u64 + round).await?;
    }
    Ok(ExitStatus::Done)
}

async fn book_static_lsps(client: &Client) -> anyhow::Result<()> {
    for (name, source, destination, class, megabits) in STATIC_LSPS {
        let request = v1::ReserveRequest {
            name: name.into(),
            source: source.into(),
            destination: destination.into(),
            traffic: Some(v1::Traffic { bandwidth_bps: megabits * 1_000_000, ..Default::default() }),
            bounds: Some(Bounds { latency: Some(Span::from_millis(30)), ..Bounds::default() }.into()),
            traffic_class: class.into(),
            setup_priority: Some(2),
            constraints: Some(v1::Constraints { protection: Disjoint::Node.number(), ..Default::default() }),
            ..Default::default()
        };
        client.reservations().reserve(request).await?;
    }
    Ok(())
}

/// Two seconds of traffic.
async fn offer(client: &Client, pairs: &Pairs, rate: u32, speed: f64, round: u64) -> anyhow::Result<Report> {
    let stream = Stream::new(&TRAFFIC.parse()?, "weibull".parse()?, pairs, f64::from(rate) / speed, round);
    let steps = stream.steps(Name::new(&format!("trunk-{round}-"))?).take(2 * rate as usize);
    let pace = Pace { speed, is_open_loop: true };
    Ok(crm_loadgen::run(client.channel.clone(), steps, pace, Transport::Stream(2_048), &mut |_, _| {}).await)
}

fn what_next(daemon: &Daemon, keep_running: bool) -> String {
    let program = std::env::args().next().unwrap_or_else(|| "mpls-crm".to_owned());
    let (lead, commands) = if keep_running {
        let (grpc, http) = (daemon.grpc_address(), daemon.http_address());
        let lead = format!(
            "It runs until Ctrl-C, with the map at http://{http}/ and metrics at /metrics. In another terminal:\n  export CRM_SERVER={grpc}"
        );
        (
            lead,
            [
                "request Dublin Vienna --calls 50 --latency 100ms --protection node",
                "link down London-Paris",
                "what-if worst",
            ],
        )
    } else {
        let simulate = "simulate --topology torus:7x7 --scheme optimal,priced,cbr --load 0.9,1.1";
        // An installed binary has no checkout beside it.
        let serve = if std::path::Path::new("config/backbone.toml").exists() {
            "serve --topology config/backbone.toml"
        } else {
            "serve --topology torus:7x7"
        };
        ("Try next:".to_owned(), ["demo --keep-running", serve, simulate])
    };
    commands.iter().fold(lead, |text, command| format!("{text}\n  {program} {command}"))
}
