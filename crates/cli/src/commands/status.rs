//! `status`: prints the daemon's settings and totals.

use std::time::Duration;

use crm_proto::v1;
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::Outcome;
use crate::present::{instant, non_empty, when};
use crate::{Global, output};

pub(super) async fn run(client: &Client, global: &Global) -> Outcome {
    let status = client.network().get_status(v1::GetStatusRequest {}).await?.into_inner();
    let leader = match &status.standby {
        Some(standby) => non_empty(&standby.leader).map(String::from),
        None => {
            client.channel.leader().await.map(|(address, can_fail_over)| can_fail_over.then_some(address))?
        }
    };
    global.print(|| json(&status, leader.as_deref()), || text(&status, leader.as_deref()))
}

/// In seconds. None unless a standby has answered.
fn staleness(status: &v1::GetStatusResponse) -> Option<f64> {
    Some(Duration::try_from(status.standby.as_ref()?.staleness?).ok()?.as_secs_f64())
}

/// There is a leader only on etcd.
fn json(status: &v1::GetStatusResponse, leader: Option<&str>) -> Value {
    let class = |class: &v1::TrafficClass| json!({ "name": class.name, "dscp": class.dscp, "mpls_tc": class.mpls_tc });
    json!({
        "version": status.version, "started": instant(status.start_time).map(|time| time.to_string()),
        "leader": leader, "staleness_seconds": staleness(status), "warnings": status.warnings,
        "store_identity": status.store_identity, "store_error": non_empty(&status.store_error),
        "scheme": status.scheme, "cost": status.cost, "sizing": status.sizing,
        "class_model": status.class_model, "classes": status.traffic_classes.iter().map(class).collect::<Value>(),
        "nodes": status.nodes, "links": status.links, "links_down": status.links_down, "links_drained": status.links_drained,
        "edits": status.edits,
        "active": status.active, "scheduled": status.scheduled, "down": status.down, "unprotected": status.unprotected,
        "mean_utilization": status.mean_utilization, "max_utilization": status.max_utilization,
    })
}

fn text(status: &v1::GetStatusResponse, leader: Option<&str>) -> String {
    let v1::GetStatusResponse {
        nodes,
        links,
        links_down,
        links_drained,
        active,
        scheduled,
        down,
        unprotected,
        edits,
        ..
    } = status;
    let classes: Vec<&str> = status.traffic_classes.iter().map(|class| &*class.name).collect();
    let store = if status.store_error.is_empty() {
        "writable".to_owned()
    } else {
        format!("FAILING: {}", status.store_error)
    };
    output::facts([
        (
            "Daemon",
            format!("mpls-crm {}, started {}", status.version, when(status.start_time).unwrap_or_default()),
        ),
        ("Leader", leader.unwrap_or_default().to_owned()),
        (
            "Standby",
            staleness(status).map(|seconds| format!("up to {seconds:.2} s behind")).unwrap_or_default(),
        ),
        ("Store", store),
        ("Warnings", status.warnings.join(". ")),
        ("Routing", format!("{}, {} cost, {} sizing", status.scheme, status.cost, status.sizing)),
        ("Classes", format!("{} ({})", classes.join(", "), status.class_model)),
        (
            "Network",
            format!("{nodes} nodes, {links} directed links ({links_down} down, {links_drained} drained)"),
        ),
        ("Edits", if *edits > 0 { format!("{edits} on top of the topology file") } else { String::new() }),
        (
            "Reservations",
            format!(
                "{active} active, {scheduled} scheduled, {down} down, {unprotected} without their backup"
            ),
        ),
        (
            "Utilisation",
            format!(
                "{:.1}% in all, {:.1}% on the fullest link",
                100.0 * status.mean_utilization,
                100.0 * status.max_utilization
            ),
        ),
    ])
}
