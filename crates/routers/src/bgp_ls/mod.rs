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
//! - `table`: one peer's Adj-RIB-In, and whether it is complete.
//! - `link_state_db`: the nodes and half-links of all the tables together.
//! - `learn`: updates the learned topology from that database.

mod attribute;
mod learn;
mod link_state_db;
mod message;
mod nlri;
mod session;
mod table;
#[cfg(test)]
mod tests;
mod update;
mod wire;

pub use learn::{Lesson, learn};
pub use link_state_db::Reading;
pub use message::Notification;
pub use nlri::Igp;
pub use session::{Ending, Event, Session, Speaker};
pub use table::{Change, Feed, Table};
pub use update::Update;
