//! Who made a change.

use crm_topology::Name;

/// Who made a change to a reservation.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Author {
    /// No client: a timer, a repair in the background, or a sensor's report.
    #[default]
    Daemon,
    /// A client of a daemon that has no authentication.
    Anonymous,
    /// The operator with this name.
    Operator(Name),
    /// The tenant with this name.
    Tenant(Name),
    /// The reservation's head-end, which is this node.
    Router(Name),
}
