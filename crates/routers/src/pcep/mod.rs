//! A stateful, active path computation element.
//!
//! RFC 5440 is the protocol, RFC 8231 adds reports and updates, RFC 8281 LSPs that the PCE sets up, RFC 8408 and
//! RFC 8664 segment routing, and RFC 5455 class types.
//!
//! - [`codec`]: messages, to and from bytes.
//! - `dialect`: the forms of colours and segments that one router understands.
//! - `session`: opening, keepalives and errors, for one connection.
//! - `grammar`, `requests`: the objects of a message, grouped into reports and into requests.
//! - `attributes`: what either says that an LSP needs.
//! - `pce`: the LSP database, which keeps the routers and the ledger in agreement.

pub mod codec;

mod attributes;
mod dialect;
mod grammar;
mod pce;
mod requests;
mod session;

pub use attributes::Attributes;
pub use dialect::Dialect;
pub use grammar::{Input, Report};
pub use pce::{Now, Output, Pce, Removal, Settings, Summary};
pub use requests::PathRequest;
pub use session::{Capabilities, Event, Session};
