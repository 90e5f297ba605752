//! What the operator tells an agent.

use std::time::Duration;

use crm_topology::Name;

/// How one agent runs.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The node that this router is.
    pub node: Name,
    /// The interfaces on which packets are classified. If empty, each that has an address and is no link of the node.
    pub edges: Vec<String>,
    /// How late a source's packets may come, and then come at once, without being over their rate.
    pub slack: Duration,
}

impl Settings {
    /// With every edge, and a slack of 50 ms.
    pub fn new(node: Name) -> Self {
        Self { node, edges: Vec::new(), slack: Duration::from_millis(50) }
    }
}
