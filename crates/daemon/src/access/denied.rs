//! The roles and the limits, and the reasons for which a caller is turned away.

use crm_ledger::{OverLimit, Prefix};
use crm_topology::text::quoted;
use crm_topology::{Name, named_variants};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// Sees everything, and changes nothing.
    Viewer,
    /// Sees the network, and sees and changes its own reservations.
    Tenant,
    Operator,
    /// Learns what one node is to enforce, and reports on that node.
    Agent,
}

named_variants!(Role, "role", { Viewer => "viewer", Tenant => "tenant", Operator => "operator", Agent => "agent" });

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Limit {
    Connections,
    ConnectionsPerAddress,
    Calls,
    Streams,
    Copies,
    Rate,
    Quota,
}

named_variants!(Limit, "limit", {
    Connections => "connections", ConnectionsPerAddress => "connections_per_address", Calls => "calls_per_client",
    Streams => "streams_per_client", Copies => "copies_per_client", Rate => "rate_per_client", Quota => "quota",
});

impl Limit {
    pub(super) fn unit(self) -> &'static str {
        match self {
            Self::Connections => "connections",
            Self::ConnectionsPerAddress => "connections from one address",
            Self::Calls => "calls at once for one client",
            Self::Streams => "open streams for one client",
            Self::Copies => "what-if or rehearsal at once for one client",
            Self::Rate => "calls or commands a second for this client",
            Self::Quota => "reservations for this tenant",
        }
    }
}

/// Why a caller is turned away. Nothing was done.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Denied {
    #[error("this daemon needs a token or a client certificate")]
    Anonymous,
    #[error("the token is not one that this daemon knows")]
    UnknownToken,
    #[error("the authorization header has no token in it; write \"Bearer \" and then the token")]
    NoBearer,
    #[error("the certificate for {} is not that of a client that this daemon knows", quoted(.0))]
    UnknownCertificate(String),
    #[error("the role {0} does not allow this")]
    Role(Role),
    #[error("a tenant has only its own reservations; leave the owner out, or give {}", quoted(.0))]
    Owner(Name),
    #[error("this agent may act only for the node {}", quoted(.0))]
    Node(Name),
    #[error("{0} is not within the prefixes that the access file gives this tenant")]
    Prefix(Prefix),
    #[error("a tenant's classifier must name {0}, within the prefixes that the access file gives it")]
    Unconfined(&'static str),
    /// One of the two above, in words. Only the ledger knows the terms that an amendment leaves.
    #[error("{0}")]
    Amendment(String),
    #[error("the access file does not let this tenant move other LSPs; ask without making room")]
    MakingRoom,
    #[error("this tenant is no longer in the access file")]
    Removed,
    #[error(transparent)]
    OverLimit(#[from] OverLimit),
    #[error("the limit of {1} {unit} is reached", unit = .0.unit())]
    Limit(Limit, u64),
}
