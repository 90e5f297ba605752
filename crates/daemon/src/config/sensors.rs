//! The tables of the config for BGP-LS and SNMP, through which routers report on the network.

use std::path::Path;

use crm_topology::text::Fields;

use super::{bgp_ls, snmp};

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Settings {
    pub(crate) bgp_ls: Option<bgp_ls::Settings>,
    pub(crate) snmp: Option<snmp::Settings>,
}

impl Settings {
    pub(crate) fn read(root: &mut Fields<'_>, directory: &Path) -> Self {
        let (has_bgp_ls, has_snmp) = (root.has("bgp_ls"), root.has("snmp"));
        let (bgp_ls, snmp) = (root.table("bgp_ls"), root.table("snmp"));
        Self {
            bgp_ls: has_bgp_ls.then(|| bgp_ls::Settings::read(bgp_ls, directory)).flatten(),
            snmp: has_snmp.then(|| snmp::Settings::read(snmp, directory)),
        }
    }

    /// Whether the daemon can do without a topology file.
    pub(crate) fn learns_topology(&self) -> bool {
        self.bgp_ls.is_some()
    }

    /// Whether measured load is kept from new requests.
    pub(crate) fn limits_admission(&self) -> bool {
        self.snmp.as_ref().is_some_and(|snmp| snmp.limits_admission)
    }
}
