//! `what-if`: shows the effect that a failure would have, or ranks the single failures.

use crm_proto::{Keyword, v1};
use crm_routing::Disjoint;
use crm_topology::Name;
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::Outcome;
use crate::present::{impact, rate, word};
use crate::{Global, output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// If this link failed
    Link { name: Name },
    /// If this node failed
    Node { name: Name },
    /// If every link of this shared-risk group failed
    Srlg { name: Name },
    /// Rank the single failures by the bandwidth that would go down
    Worst {
        /// Only these: link, node, srlg [default: all]
        #[arg(long, value_delimiter = ',')]
        kind: Vec<Disjoint>,
        /// How many to show
        #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..=1_000))]
        top: u32,
    },
}

pub(super) async fn run(command: Command, client: &Client, global: &Global) -> Outcome {
    let (kind, name) = match command {
        Command::Link { name } => (Disjoint::Link, name),
        Command::Node { name } => (Disjoint::Node, name),
        Command::Srlg { name } => (Disjoint::Srlg, name),
        Command::Worst { kind, top } => return worst(kind, top, client, global).await,
    };
    let response =
        client.network().what_if(v1::WhatIfRequest { kind: kind.number(), name: (&name).into() }).await?;
    impact::print(global, &format!("If {kind} {name} failed"), response.into_inner().impact)
}

async fn worst(kinds: Vec<Disjoint>, count: u32, client: &Client, global: &Global) -> Outcome {
    let request = v1::RankFailuresRequest { kinds: kinds.into_iter().map(Keyword::number).collect(), count };
    let v1::RankFailuresResponse { worst, untried } =
        client.network().rank_failures(request).await?.into_inner();
    output::warn(
        (untried > 0).then(|| {
            format!("there was no time to try {untried} failures, which carry less than those tried")
        }),
    );
    let kind = |damage: &v1::Damage| word::<Disjoint>(damage.kind).unwrap_or_default();
    let entry = |damage: &v1::Damage| {
        let v1::Damage { name, down, down_bps, moved, moved_bps, .. } = damage;
        json!({ "kind": kind(damage), "name": name, "down": down, "down_bps": down_bps, "moved": moved, "moved_bps": moved_bps })
    };
    let row = |damage: &v1::Damage| {
        [
            kind(damage),
            damage.name.clone(),
            damage.down.to_string(),
            rate(damage.down_bps),
            damage.moved.to_string(),
            rate(damage.moved_bps),
        ]
    };
    global.print(
        || json!({ "worst": worst.iter().map(entry).collect::<Value>(), "untried": untried }),
        || match &worst[..] {
            [] => "No single failure would touch a reservation.".to_owned(),
            _ => output::listing(
                ["KIND", "NAME", "DOWN", "BANDWIDTH", "MOVED", "BANDWIDTH"],
                2..6,
                worst.iter().map(row),
            ),
        },
    )
}
