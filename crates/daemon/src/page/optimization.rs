//! The links before and after the latest re-optimisation of the whole network, or dry run of one.

use crm_topology::LinkId;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Handles, Problem, seconds};
use crate::access::Caller;
use crate::optimizer::Report;

const LISTED_LINKS: usize = 30;
const LISTED_MOVES: usize = 100;

#[derive(Deserialize)]
pub(super) struct Query {
    /// If it is given, a dry run begins. That changes nothing, and a later answer has its report.
    plan: Option<String>,
}

pub(super) fn latest(handles: &Handles, _: &Caller, query: Query) -> Result<Value, Problem> {
    if query.plan.is_some() {
        handles.optimizer.clone().begin_dry_run();
    }
    let is_running = handles.optimizer.is_running();
    Ok(json!({ "is_running": is_running, "latest": handles.optimizer.latest().as_deref().map(describe) }))
}

fn describe(report: &Report) -> Value {
    let Report { before, after, .. } = report;
    let topology = before.network.topology();
    // A change of topology during the run gives the links other numbers.
    let pairs = (0..).map(LinkId).zip(&before.by_link).filter_map(|(link, &was)| {
        Some((link, was, after.by_link[after.network.link_now(topology, link)?.index()]))
    });
    let mut fullest: Vec<_> = pairs.filter(|&(_, was, is)| was.max(is) > 0.0).collect();
    fullest.sort_by(|a, b| b.1.max(b.2).total_cmp(&a.1.max(a.2)));
    let link = |&(link, was, is): &(LinkId, f64, f64)| {
        let link = topology.link(link);
        let [from, to] = [link.from, link.to].map(|end| &*topology.node(end).name);
        json!({ "name": &*link.name, "from": from, "to": to, "before": was, "after": is })
    };
    let moves = report.moves.iter().take(LISTED_MOVES).map(|planned| {
        let key = planned.after.key();
        json!({ "name": &*key.name, "owner": key.owner.as_deref(), "bandwidth_bps": planned.after.bandwidth().bps() })
    });
    json!({
        "at": seconds(report.at), "is_dry_run": report.is_dry_run, "peak_before": before.peak(), "peak_after": after.peak(),
        "lower_bound": report.lower_bound, "move_count": report.moves.len(), "skipped": report.skipped,
        "links": fullest.iter().take(LISTED_LINKS).map(link).collect::<Value>(), "moves": moves.collect::<Value>(),
    })
}
