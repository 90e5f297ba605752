//! PCEP on a virtual clock. The auditor checks the books after every step.
#![cfg(test)]

mod codec;
mod constraints;
mod dialects;
mod failed_paths;
mod long_outages;
mod lsp_groups;
mod node_sids;
mod own_lsps;
mod pce_initiated;
mod random;
mod reported_paths;
mod requests;
mod rig;
mod router;
mod router_owned;
mod session;
mod wire;
