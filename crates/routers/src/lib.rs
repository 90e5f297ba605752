//! The protocols that routers speak: codecs and state machines, apart from their sockets.
//!
//! Nothing here does I/O or reads a clock. Bytes and the time go in, and bytes and events come out.
//!
//! - [`pcep`]: sets LSPs up, and books those that routers set up themselves.
//! - [`bgp_ls`]: learns the topology, from BGP-LS or from FRR's TE database.
//! - [`snmp`]: turns interface counters into link states and loads.
//! - `te_values`: bandwidths and administrative groups, as PCEP and BGP-LS both encode them.

pub mod bgp_ls;
pub mod pcep;
pub mod snmp;

mod te_values;
