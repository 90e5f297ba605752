//! `reoptimize`: lowers the peak utilisation of the whole network, or moves one LSP to a cheaper path.

use crm_proto::v1::{PlannedMove, ReoptimizeRequest, ReoptimizeResponse};
use crm_topology::Name;
use crm_topology::text::counted;
use crm_topology::units::Ratio;
use serde_json::{Value, json};

use crate::Global;
use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::Owner;
use crate::output::{self, listing};
use crate::present::{impact, qualified_name, rate};

/// The most moves in the table of a run that is not dry.
const MAX_ROWS: usize = 50;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// One reservation [default: the whole network]
    name: Option<Name>,
    /// Show the plan, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// The most moves [default: under 15% of the LSPs, unless more would lower the peak by over 2%]
    #[arg(long, value_name = "N")]
    max_moves: Option<u32>,
    /// A peak that is low enough, such as 70%. Every LSP whose cheapest path fits under it moves there
    #[arg(long, value_name = "SHARE", value_parser = target, conflicts_with = "name")]
    target: Option<u32>,
    #[command(flatten)]
    owner: Owner,
}

/// In millionths.
fn target(text: &str) -> Result<u32, String> {
    match text.parse::<Ratio>() {
        Ok(share) if share <= Ratio::ONE => Ok((share.as_f64() * 1e6).round() as u32),
        Ok(_) => Err("must be at most 100%; seventy percent is 70% or 0.7".to_owned()),
        Err(problem) => Err(problem.to_string()),
    }
}

pub(super) async fn run(args: Args, client: &Client, global: &Global) -> Outcome {
    if args.name.is_none() && !args.owner.text().is_empty() {
        output::warn(["--owner goes with a name; the LSPs of all owners may move"]);
    }
    let (name, owner) = args.name.as_ref().map(|name| (name.into(), args.owner.text())).unwrap_or_default();
    let request = ReoptimizeRequest {
        name,
        owner,
        dry_run: args.dry_run,
        max_moves: args.max_moves,
        target_millionths: args.target,
    };
    let response = client.network().reoptimize(request).await?.into_inner();
    global.print(|| json(&response, args.dry_run), || text(&response, args.dry_run))
}

fn json(response: &ReoptimizeResponse, is_dry_run: bool) -> Value {
    let listed = |planned: &PlannedMove| {
        json!({
            "name": planned.name, "owner": planned.owner, "bandwidth_bps": planned.bandwidth_bps,
            "old_nodes": planned.old_nodes, "new_nodes": planned.new_nodes, "backup": planned.backup,
            "old_links": planned.old_links, "new_links": planned.new_links,
        })
    };
    let mut value = json!({
        "dry_run": is_dry_run, "peak_before": response.peak_before, "peak_after": response.peak_after,
        "lower_bound": response.lower_bound, "move_count": response.move_count, "skipped": response.skipped,
        "moves": response.moves.iter().map(listed).collect::<Value>(),
    });
    if let (Value::Object(fields), Value::Object(more)) =
        (&mut value, impact::json(&response.impact.clone().unwrap_or_default()))
    {
        fields.extend(more);
    }
    value
}

fn text(response: &ReoptimizeResponse, is_dry_run: bool) -> String {
    let ReoptimizeResponse { peak_before, peak_after, lower_bound, moves, move_count, skipped, .. } =
        response;
    let percent = |share: f64| format!("{:.2}%", 100.0 * share);
    let row = |planned: &PlannedMove| {
        let name =
            qualified_name(&planned.owner, &planned.name) + if planned.backup { " (backup)" } else { "" };
        // A move between parallel links shows only in their names.
        let [old, new] = match planned.old_nodes == planned.new_nodes {
            true => [&planned.old_links, &planned.new_links].map(|links| links.join(", ")),
            false => [&planned.old_nodes, &planned.new_nodes].map(|nodes| nodes.join(" > ")),
        };
        [name, rate(planned.bandwidth_bps), old, new]
    };
    let listed = if is_dry_run { moves.len() } else { moves.len().min(MAX_ROWS) };
    let mut lines = Vec::new();
    if listed > 0 {
        lines.push(listing(
            ["NAME", "BOOKED", "OLD PATH", "NEW PATH"],
            1..2,
            moves[..listed].iter().map(row),
        ));
        lines.extend(
            (*move_count > listed as u64).then(|| format!("... and {} more", move_count - listed as u64)),
        );
        lines.push(String::new());
    }
    let (before, after) = (percent(*peak_before), percent(*peak_after));
    let peak =
        if before == after { format!("stays at {after}") } else { format!("goes from {before} to {after}") };
    let bound =
        lower_bound.map(|bound| format!(" No routing goes under {}.", percent(bound))).unwrap_or_default();
    lines
        .push(format!("With {}, the peak utilisation {peak}.{bound}", counted(*move_count as usize, "move")));
    if *skipped > 0 {
        lines.push(format!("{} no longer fitted; run it again.", counted(*skipped as usize, "planned move")));
    }
    lines.extend(is_dry_run.then(|| "This was a dry run; nothing has changed.".to_owned()));
    lines.join("\n")
}
