//! `what-if`: shows the effect that a failure would have, or ranks the single failures.

use crm_proto::{Keyword, v1};
use crm_routing::Disjoint;
use crm_topology::Name;
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::Outcome;
use crate::present::{impact, rate, word};
use crate::{Global, output};

const MAX_LINK_ROWS: usize = 10;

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
    let v1::WhatIfResponse { impact, links } = response.into_inner();
    let impact = impact.unwrap_or_default();
    let headline = format!("If {kind} {name} failed");
    // Where no backup is involved, the answer is the one that the failure itself would give.
    if links.iter().all(|link| link.spare_before_bps == 0 && link.spare_bps == 0) {
        return impact::print(global, &headline, Some(impact));
    }
    let json = || {
        let mut answer = impact::json(&impact);
        answer["links"] = links.iter().map(link_json).collect();
        answer
    };
    global.print(json, || format!("{}\n\n{}", impact::text(&headline, &impact), link_table(&links)))
}

fn link_json(link: &v1::LoadChange) -> Value {
    json!({
        "name": link.name, "from": link.source, "to": link.destination, "reservable_bps": link.reservable_bps,
        "working_before_bps": link.working_before_bps, "spare_before_bps": link.spare_before_bps,
        "working_bps": link.working_bps, "spare_bps": link.spare_bps,
    })
}

/// The fullest of the links that would change.
fn link_table(links: &[v1::LoadChange]) -> String {
    let change = |before, after| {
        if before == after { rate(after) } else { format!("{} -> {}", rate(before), rate(after)) }
    };
    let row = |link: &v1::LoadChange| {
        [
            link.name.clone(),
            link.source.clone(),
            link.destination.clone(),
            rate(link.reservable_bps),
            change(link.working_before_bps, link.working_bps),
            change(link.spare_before_bps, link.spare_bps),
        ]
    };
    let header = ["LINK", "FROM", "TO", "RESERVABLE", "WORKING", "SPARE"];
    let more =
        if links.len() > MAX_LINK_ROWS { "\n... and links that would be less full; see --json" } else { "" };
    format!("{}{more}", output::listing(header, 3..6, links.iter().take(MAX_LINK_ROWS).map(row)))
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
