//! Whether a reservation keeps apart from its peers.

use crm_proto::v1::{Reservation, Separation};
use crm_routing::Disjoint;
use serde_json::{Value, json};

use super::{qualified_name, word};

/// What the two do not share, beside links.
fn kind(separation: &Separation) -> &'static str {
    match separation.diversity.as_ref().map(|term| (term.by_nodes, term.by_srlgs)).unwrap_or_default() {
        (false, false) => "link",
        (true, false) => "node",
        (false, true) => "srlg",
        (true, true) => "node+srlg",
    }
}

fn mode(separation: &Separation) -> &'static str {
    if separation.diversity.as_ref().is_some_and(|term| term.best_effort) { "best-effort" } else { "strict" }
}

fn holds(separation: &Separation) -> bool {
    separation.shared_name.is_empty()
}

/// None if it has no peer.
fn all_hold(lsp: &Reservation) -> Option<bool> {
    (!lsp.separations.is_empty()).then(|| lsp.separations.iter().all(holds))
}

pub(super) fn json(lsp: &Reservation) -> Option<Value> {
    let peer = |one: &Separation| {
        let shared =
            word::<Disjoint>(one.shared_kind).map(|kind| json!({ "kind": kind, "name": one.shared_name }));
        json!({ "name": one.name, "owner": one.owner, "kind": kind(one), "mode": mode(one), "holds": holds(one), "shared": shared })
    };
    Some(json!({ "holds": all_hold(lsp)?, "peers": lsp.separations.iter().map(peer).collect::<Value>() }))
}

/// A mark for one that has a path and a peer.
pub(super) fn mark(lsp: &Reservation) -> Option<String> {
    let holds = all_hold(lsp).filter(|_| lsp.path.is_some())?;
    Some(if holds { "diverse" } else { "not diverse" }.to_owned())
}

/// A line for each peer.
pub(super) fn facts(lsp: &Reservation) -> impl Iterator<Item = (&'static str, String)> {
    lsp.separations.iter().map(|one| {
        let state = match word::<Disjoint>(one.shared_kind) {
            Some(kind) => format!("does not hold, they share {kind} {}", one.shared_name),
            None => "holds".to_owned(),
        };
        (
            "Diversity",
            format!(
                "from {} by {}, {}: {state}",
                qualified_name(&one.owner, &one.name),
                kind(one),
                mode(one)
            ),
        )
    })
}
