//! The daemon. A request goes from a gRPC handler through a bounded queue to the one writer, which owns the ledger.
//! The writer commits each batch, and only then updates the read view, tells the watchers and answers.
//!
//! Modules import only from their own layer, without circles, and from the layers below it.
//!
//! 1. Start-up: `daemon` builds the parts; `check` audits a store that is not being served.
//! 2. Edges, none of which knows another: `grpc`, `page`, `metrics`, `probes`, `pcep`, `sensors`.
//! 3. Core: `writer`; `ledger_copy`, `optimizer`; `access` and `server`, which decide who is served; `failure`, `blocking`, `removals`.
//! 4. Read views: `view`, `readings`, `agents`, `sessions`, `leadership`, `status`, `counters`, `recent_decisions`,
//!    `topology_file`, `history`.
//! 5. Vocabulary: `command`, `notice`, `layers`, `config`, [`input`], `address`, `secret`, `tcp_md5`,
//!    `trace_file`, `error`, `clock`.

pub mod input;

mod access;
mod address;
mod agents;
mod blocking;
mod check;
mod clock;
mod command;
mod config;
mod counters;
mod daemon;
mod error;
mod failure;
mod grpc;
mod history;
mod layers;
mod leadership;
mod ledger_copy;
mod metrics;
mod notice;
mod optimizer;
mod page;
mod pcep;
mod probes;
mod readings;
mod recent_decisions;
mod removals;
mod secret;
mod sensors;
mod server;
mod sessions;
mod status;
mod tcp_md5;
mod topology_file;
mod trace_file;
mod view;
mod writer;

pub use access::new_token;
pub use address::Address;
pub use check::{Checked, check};
pub use clock::now;
pub use config::{Config, LogFormat};
pub use daemon::Daemon;
pub use error::StartError;
