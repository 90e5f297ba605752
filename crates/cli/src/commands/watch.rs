//! `watch`: prints the daemon's events as they happen.

use crm_ledger::LinkState;
use crm_proto::v1::{self, watch_response::Notice};
use crm_routing::Disjoint;
use crm_topology::text::printable;
use serde_json::{Value, json};

use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::Filter;
use crate::present::{impact, instant, reservation, word};
use crate::{Global, output};

pub(super) async fn run(filter: Filter, client: &Client, global: &Global) -> Outcome {
    let mut notices = client.channel.watch(v1::WatchRequest { filter: Some(filter.message()) }).await?;
    output::diagnostic("note", "watching; press Ctrl-C to stop");
    loop {
        let v1::WatchResponse { time, notice: Some(notice) } = notices.next().await? else { continue };
        let time = instant(time).unwrap_or_else(jiff::Timestamp::now);
        if global.json {
            let mut value = json(&notice);
            value["time"] = time.to_string().into();
            output::line(&value.to_string())?;
        } else {
            output::line(&format!("{time:.3}  {}", printable(&text(&notice))))?;
        }
    }
}

fn json(notice: &Notice) -> Value {
    match notice {
        Notice::Reservation(event) => impact::event_json(event),
        Notice::State(set) => {
            json!({ "change": "state", "kind": word::<Disjoint>(set.kind), "name": set.name, "state": word::<LinkState>(set.state) })
        }
        Notice::Topology(_) => json!({ "change": "topology" }),
        Notice::Missed(missed) => json!({ "change": "missed", "count": missed.count }),
    }
}

fn text(notice: &Notice) -> String {
    match notice {
        Notice::Reservation(event) => {
            let lsp = event.reservation.clone().unwrap_or_default();
            format!(
                "{} {}  {}  {}",
                reservation::full_name(&lsp),
                impact::change(event),
                reservation::bandwidth(&lsp),
                reservation::route(&lsp)
            )
        }
        Notice::State(set) => {
            format!(
                "{} {} is {}",
                word::<Disjoint>(set.kind).unwrap_or_default(),
                set.name,
                word::<LinkState>(set.state).unwrap_or_default()
            )
        }
        Notice::Topology(_) => "the topology changed".to_owned(),
        Notice::Missed(v1::Missed { count: 0 }) => {
            "some events may have been missed; `mpls-crm list` has the present state".to_owned()
        }
        Notice::Missed(v1::Missed { count }) => {
            format!("missed {count} events; `mpls-crm list` has the present state")
        }
    }
}
