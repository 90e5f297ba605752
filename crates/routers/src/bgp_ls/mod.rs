//! A BGP speaker that only listens, and only to link-state routes (RFC 4271, 9552).
//!
//! ```text
//! bytes -> Session -> Update -> Table, one for each peer -> Feed -> learn -> Learned
//! ```
//!
//! The decoder is our own. That of netgauze-bgp-pkt 0.13 gives an error for a route of an unknown type or protocol,
//! where RFC 9552 asks that the rest of the UPDATE be used; and it leaves delays and IGP SIDs undecoded.
//!
//! - `message`, `update`, `nlri`, `attribute`, `wire`: the codec.
//! - `session`: the state machine of one connection.
//! - `table`: one peer's Adj-RIB-In, and whether it is complete. `te_database` fills one from FRR's TE database.
//! - `link_state_db`, `advertised_node`, `half_link`: the nodes and half-links of all the tables together.
//! - `link_identity`, `adjacency`: which half-links are copies of one.
//! - `peer_view`: whether a peer can see a link that it lacks.
//! - `learn`, `options`: updates the learned topology from all that.

mod adjacency;
mod advertised_node;
mod attribute;
mod half_link;
mod learn;
mod link_identity;
mod link_state_db;
mod message;
mod nlri;
mod options;
mod peer_view;
mod session;
mod table;
mod te_database;
#[cfg(test)]
mod tests;
mod update;
mod wire;

pub use learn::{LearnOutcome, learn, learn_with_details};
pub use message::Notification;
pub use nlri::Igp;
pub use options::LearnOptions;
pub use session::{Ending, Event, Session, Speaker};
pub use table::{Change, Feed, Table};
pub use update::Update;

// The names that these types were released under.
pub use {learn::LearnOutcome as Lesson, options::LearnOptions as Reading};
