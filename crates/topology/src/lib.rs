//! What a network is: units, names, nodes and links, and the files and generators that they come from.
//!
//! Nothing here does I/O. Readers take bytes and writers give strings.
//!
//! - `name`, `node`, `link`, `topology`: the network, which only a [`Builder`] makes.
//! - `srgb`: a router's block of labels for node SIDs.
//! - `shape`, `lookalikes`: its degrees and path lengths, and its names that are easily confused.
//! - [`units`]: bandwidth, time and ratios, as people write them.
//! - [`text`]: decoding, spreadsheets and TOML, shared by every file that a user writes.
//! - `wording`: quoting and spelling hints for messages, and the names of enums.
//! - [`formats`]: topology readers and writers.
//! - [`demands`]: traffic matrices.
//! - [`learned`]: what routers have said, laid over a file.
//! - [`generate`]: seeded synthetic networks.

pub mod demands;
pub mod formats;
pub mod generate;
pub mod learned;
pub mod text;
pub mod units;

mod builder;
mod link;
mod lookalikes;
mod name;
mod node;
mod shape;
mod srgb;
mod topology;
mod wording;

pub use builder::{BuildError, Builder};
pub use link::{Interface, Link, LinkId, Properties};
pub use name::{Name, NameError};
pub use node::{Node, NodeId, Position};
pub use shape::Shape;
pub use srgb::{LABELS, Srgb};
pub use topology::{Topology, UnknownName};

use builder::{MAX_LINKS, MAX_NODES};
