//! The `crm.v1` API, and the one place where its messages meet the domain's types.
//!
//! - [`v1`]: the generated messages, clients and servers.
//! - [`read`]: from messages to domain types, with a fault that names the field.
//! - `amendment`: the same for a change of terms.
//! - `write`: from domain types to messages, as `From`.
//! - `classifier`, `constraints`, `keywords`: a request's classifiers and constraints, and the enums, both ways.

pub mod read;

mod amendment;
mod classifier;
mod constraints;
mod keywords;
mod write;

pub use amendment::amendment;
pub use keywords::Keyword;
pub use write::{duration, timestamp};

/// Generated from the `.proto` files, whose comments are the reference.
#[allow(missing_docs, clippy::large_enum_variant, reason = "generated code")]
pub mod v1 {
    tonic::include_proto!("crm.v1");
}

/// The compiled `.proto` files, for server reflection.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
