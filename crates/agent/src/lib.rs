//! The agent: it keeps one Linux router's kernel equal to the daemon's books, and reports what the kernel sees.
//!
//! A packet of an LSP takes this way through its ingress:
//!
//! 1. On an edge interface, a `flower` filter matches it, a policer meters it, and it gets its DSCP and a firewall mark.
//! 2. A rule sends it by that mark to a table, whose route picks the first link and pushes the explicit null label.
//! 3. On that link, an `fw` filter pushes a label for each later link, each with the traffic class.
//!
//! Each later router pops one label. On every link, HTB serves the packet by the traffic class of its top label.
//!
//! Each line imports only from those above it. The first three do no I/O.
//!
//! - `settings`, `error`, `books`, `host`, `objects`: what the daemon wants, what the router has, and what the agent makes.
//! - `plan`: from those, the objects that the kernel should have.
//! - `steps`: from a plan, the changes in an order that makes before it breaks.
//! - `kernel`: netlink and sysctls.
//! - `reconciler`: the thread that applies plans, and reads counters.
//! - `messages`, `session`: the stream with the daemon.
//! - `commands`: [`run`], [`dry_run`] and [`remove`].

mod books;
mod commands;
mod error;
mod host;
mod kernel;
mod messages;
mod objects;
mod plan;
mod reconciler;
mod session;
mod settings;
mod steps;
#[cfg(test)]
mod tests;

pub use commands::{Changes, dry_run, remove, run};
pub use error::Error;
pub use settings::Settings;
