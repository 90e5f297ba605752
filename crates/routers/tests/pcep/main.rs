//! PCEP on a virtual clock. The auditor checks the books after every step.
#![cfg(test)]

mod codec;
mod dialects;
mod failed_paths;
mod long_outages;
mod node_sids;
mod pce_initiated;
mod random;
mod rig;
mod router;
mod router_owned;
mod session;
mod wire;
