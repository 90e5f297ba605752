//! `maintenance`: closes links or nodes for a stated time.

use crm_daemon::input;
use crm_proto::{duration, timestamp, v1};
use crm_topology::Name;
use crm_topology::text::counted;
use crm_topology::units::{Span, When};
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::{start, texts};
use crate::present::{impact, reservation, rfc3339, when};
use crate::{Global, output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Add a window, and say whom it affects
    Add(Add),
    /// List the windows that have not ended
    List,
    /// Cancel a window, or end it early
    Remove {
        /// The window
        name: Name,
    },
}

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("closed").required(true).multiple(true))]
pub(crate) struct Add {
    /// A name for the window
    name: Name,
    /// The links to close
    #[arg(long, group = "closed", value_delimiter = ',', value_name = "LINKS")]
    links: Vec<Name>,
    /// The nodes to close, each with all its links
    #[arg(long, visible_alias = "node", group = "closed", value_delimiter = ',', value_name = "NODES")]
    nodes: Vec<Name>,
    /// When they close: 2031-05-01T09:00Z, a local time, or +2h
    #[arg(long, value_name = "WHEN", value_parser = start)]
    start: When,
    /// For how long, such as 4h
    #[arg(long, value_name = "TIME")]
    duration: Span,
    /// Say whom it would affect, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub(super) async fn run(command: Command, client: &Client, global: &Global) -> Outcome {
    match command {
        Command::Add(args) => add(args, client, global).await,
        Command::List => {
            let windows =
                client.network().list_maintenance(v1::ListMaintenanceRequest {}).await?.into_inner().windows;
            global.print(
                || windows.iter().map(window_json).collect(),
                || if windows.is_empty() { "No maintenance windows.".to_owned() } else { table(&windows) },
            )
        }
        Command::Remove { name } => {
            let removed = client
                .network()
                .remove_maintenance(v1::RemoveMaintenanceRequest { name: (&name).into() })
                .await?;
            impact::print(global, &format!("Removed maintenance {name}"), removed.into_inner().impact)
        }
    }
}

async fn add(args: Add, client: &Client, global: &Global) -> Outcome {
    let (clock, is_dry_run) = (input::clock(), args.dry_run);
    let start = clock.instant(args.start);
    let window = v1::Maintenance {
        name: (&args.name).into(),
        links: texts(&args.links),
        nodes: texts(&args.nodes),
        start_time: Some(timestamp(start)),
        end_time: Some(timestamp(start + args.duration)),
        has_started: false,
        start_delay: if let When::After(delay) = args.start { Some(duration(delay)) } else { None },
    };
    let request = v1::AddMaintenanceRequest { maintenance: Some(window), dry_run: is_dry_run };
    let answer = client.network().add_maintenance(request).await?.into_inner();
    let mut window = answer.maintenance.clone().unwrap_or_default();
    window.has_started |= start <= crm_daemon::now();
    let json = || {
        let mut value = window_json(&window);
        value["affected"] = answer.affected_reservations.iter().map(reservation::json).collect();
        value["stuck"] = answer.stuck_reservations.iter().map(reservation::json).collect();
        (value["affected_count"], value["stuck_count"]) = (answer.affected.into(), answer.stuck.into());
        value["dry_run"] = is_dry_run.into();
        value
    };
    global.print(json, || {
        let listed = |title: String, lsps: &[v1::Reservation]| {
            if lsps.is_empty() {
                format!("{title}.")
            } else {
                format!("{title}:\n{}", reservation::table(lsps))
            }
        };
        let mut parts = vec![table(std::slice::from_ref(&window))];
        parts.push(listed(
            format!("It affects {}", counted(answer.affected as usize, "reservation")),
            &answer.affected_reservations,
        ));
        if answer.stuck > 0 {
            let title = format!("{} would be down while it lasts, with no other way", answer.stuck);
            parts.push(listed(title, &answer.stuck_reservations));
        } else if answer.affected > 0 {
            parts.push("Each has another way.".to_owned());
        }
        parts.extend(is_dry_run.then(|| "This was a dry run; nothing has changed.".to_owned()));
        parts.join("\n\n")
    })
}

fn state(window: &v1::Maintenance) -> &'static str {
    if window.has_started { "active" } else { "scheduled" }
}

fn window_json(window: &v1::Maintenance) -> Value {
    json!({
        "name": window.name, "state": state(window), "links": window.links, "nodes": window.nodes,
        "start": rfc3339(window.start_time), "end": rfc3339(window.end_time),
    })
}

fn table(windows: &[v1::Maintenance]) -> String {
    let row = |window: &v1::Maintenance| {
        let [start, end] = [window.start_time, window.end_time].map(|time| when(time).unwrap_or_default());
        [
            window.name.clone(),
            state(window).to_owned(),
            start,
            end,
            [&window.links[..], &window.nodes].concat().join(", "),
        ]
    };
    output::listing(["NAME", "STATE", "START", "END", "CLOSES"], 0..0, windows.iter().map(row))
}
