//! The agent, and what the daemon does for one. Real packets are in `forwarding`.

mod command;
mod daemon;
pub(crate) mod mock;

/// From A to C in three hops, or in one that is worse. One link has an adjacency SID.
const NETWORK: &str = "from,to,capacity,metric,local_address,remote_address,adjacency_sid\n\
    A,B,1G,1,192.0.2.1,192.0.2.2,\nB,D,1G,1,,,15024\nD,C,1G,1,,,\nA,C,1G,9,,,\n";
const CONFIG: &str = "cost = 'metric'";
