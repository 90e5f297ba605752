//! `nodes` and `node`: list the nodes, change a node's state, and add or remove one.

use std::net::IpAddr;

use crm_ledger::LinkState;
use crm_proto::v1;
use crm_proto::v1::edit_topology_request::Edit;
use crm_proto::v1::set_state_request::Element;
use crm_topology::Name;
use serde_json::json;

use super::link::{edit, set_state};
use crate::client::Client;
use crate::exit::Outcome;
use crate::flags::text;
use crate::present::word;
use crate::{Global, output};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// It has failed, and all its links with it
    Down { node: Name },
    /// It is in service again
    Up { node: Name },
    /// It takes no new LSPs, and those that can leave it do
    Drain { node: Name },
    /// Add a node
    Add {
        node: Name,
        /// The address that identifies it to routing protocols
        #[arg(long, value_name = "ADDRESS")]
        router_id: Option<IpAddr>,
        /// Its routing area
        #[arg(long)]
        area: Option<Name>,
    },
    /// Remove a node and its links
    Remove { node: Name },
}

pub(super) async fn run(command: Command, client: &Client, global: &Global) -> Outcome {
    let set = |node: Name, state| set_state(Element::Node((&node).into()), state, client, global);
    match command {
        Command::Down { node } => set(node, LinkState::Down).await,
        Command::Up { node } => set(node, LinkState::Up).await,
        Command::Drain { node } => set(node, LinkState::Drained).await,
        Command::Add { node, router_id, area } => {
            let router_id = router_id.map(|address| address.to_string()).unwrap_or_default();
            let added = v1::AddNode { name: (&node).into(), router_id, area: text(area.as_ref()) };
            edit(format!("Added {node}"), Edit::AddNode(added), client, global).await
        }
        Command::Remove { node } => {
            edit(format!("Removed {node}"), Edit::RemoveNode((&node).into()), client, global).await
        }
    }
}

pub(super) async fn list(client: &Client, global: &Global) -> Outcome {
    let nodes = client.nodes().await?;
    let state = |node: &v1::Node| word::<LinkState>(node.state).unwrap_or_default();
    let row = |node: &v1::Node| {
        let sid = node.node_sid.map(|label| label.to_string()).unwrap_or_default();
        [
            node.name.clone(),
            state(node),
            node.degree.to_string(),
            node.router_id.clone(),
            sid,
            node.area.clone(),
        ]
    };
    global.print_each(
        &nodes,
        |node| {
            json!({
                "name": node.name, "state": state(node), "degree": node.degree, "router_id": node.router_id, "area": node.area,
                "node_sid": node.node_sid, "max_sid_depth": node.max_sid_depth,
            })
        },
        || output::listing(["NODE", "STATE", "LINKS", "ROUTER ID", "SID", "AREA"], 2..3, nodes.iter().map(row)),
    )
}
