//! What identifies a reservation.

use std::fmt;

use crm_topology::Name;
use crm_topology::text::quoted;

/// What identifies a reservation.
#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key {
    /// Whose it is. Names of different owners never collide.
    pub owner: Option<Name>,
    /// Chosen by the client.
    pub name: Name,
}

impl Key {
    /// The owner of a router's own LSPs is this, and then the name of its node.
    pub const ROUTER_PREFIX: &str = "router:";
}

impl From<Name> for Key {
    fn from(name: Name) -> Self {
        Self { owner: None, name }
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&quoted(&self.name))?;
        match &self.owner {
            Some(owner) => write!(f, " of {}", quoted(owner)),
            None => Ok(()),
        }
    }
}
