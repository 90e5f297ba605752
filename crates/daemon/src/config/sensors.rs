//! The tables of the config for BGP-LS, FRR and SNMP, through which routers report on the network.

use std::path::Path;

use crm_routers::bgp_ls::LearnOptions;
use crm_topology::Name;
use crm_topology::text::{Fields, quoted};

use super::{bgp_ls, frr, snmp};

/// The keys that `[bgp_ls]` and `[frr]` share.
const LINK_OPTIONS: [&str; 2] = ["ignore_reservable", "affinities"];

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Settings {
    pub(crate) bgp_ls: Option<bgp_ls::Settings>,
    pub(crate) frr: Option<frr::Settings>,
    pub(crate) snmp: Option<snmp::Settings>,
    /// For what both BGP-LS and FRR say.
    pub(crate) learning: LearnOptions,
}

impl Settings {
    pub(crate) fn read(root: &mut Fields<'_>, directory: &Path) -> Self {
        let [has_bgp_ls, has_frr, has_snmp] = ["bgp_ls", "frr", "snmp"].map(|table| root.has(table));
        let (mut bgp_ls, mut frr, snmp) = (root.table("bgp_ls"), root.table("frr"), root.table("snmp"));
        for key in LINK_OPTIONS.into_iter().filter(|key| bgp_ls.has(key) && frr.has(key)) {
            frr.fault(key, "it is in [bgp_ls] too, and holds for both; give it once");
        }
        let mut learning = LearnOptions::default();
        learning.igp = bgp_ls.get("igp");
        learning.multi_topology = bgp_ls.within("multi_topology", 0..=4_095, 0);
        read_link_options(&mut bgp_ls, &mut learning);
        read_link_options(&mut frr, &mut learning);
        let bgp_ls = has_bgp_ls.then(|| bgp_ls::Settings::read(bgp_ls, directory)).flatten();
        let peers: Vec<_> = bgp_ls.iter().flat_map(|all| &all.peers).map(|peer| peer.address.ip()).collect();
        Self {
            bgp_ls,
            frr: has_frr.then(|| frr::Settings::read(&mut frr, directory, &peers)),
            snmp: has_snmp.then(|| snmp::Settings::read(snmp, directory)),
            learning,
        }
    }

    /// Whether the daemon can do without a topology file.
    pub(crate) fn learns_topology(&self) -> bool {
        self.bgp_ls.is_some() || self.frr.is_some()
    }

    /// Whether measured load is kept from new requests.
    pub(crate) fn limits_admission(&self) -> bool {
        self.snmp.as_ref().is_some_and(|snmp| snmp.limits_admission)
    }
}

fn read_link_options(fields: &mut Fields<'_>, options: &mut LearnOptions) {
    fields.update("ignore_reservable", &mut options.ignores_reservable);
    let mut affinities = fields.table("affinities");
    for key in affinities.keys() {
        let (name, group) = (Name::new(key), affinities.get::<u32>(key));
        match (name, group) {
            (Err(problem), _) => affinities.fault(key, problem),
            _ if key.contains([',', ';', '|', '=']) => {
                affinities.fault(key, "a name cannot hold one of , ; | =")
            }
            (Ok(name), Some(group)) => {
                if let Some(other) = options.affinities.insert(group, name) {
                    affinities.fault(key, format_args!("group {group} is already {}", quoted(&other)));
                }
            }
            (Ok(_), None) => {}
        }
    }
    let lookalikes = Name::lookalikes("affinities", options.affinities.values());
    if let Some(warning) = lookalikes.filter(|_| !affinities.keys().is_empty()) {
        affinities.warn("affinities", warning);
    }
}
