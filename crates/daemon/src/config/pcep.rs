//! The `[pcep]` table of the config.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use crm_routers::pcep;
use crm_topology::text::{Fields, quoted};
use crm_topology::units::{Count, Span};
use crm_topology::{Name, Topology};

use crate::secret::Secret;
use crate::tcp_md5;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Settings {
    pub(crate) colors: RangeInclusive<u32>,
    pub(crate) uses_node_sids: bool,
    pub(crate) routers: Vec<Router>,
    /// Whether a router that the topology knows may connect without being listed.
    admits_unlisted: bool,
    pub(crate) pce: pcep::Settings,
    pub(crate) tls: Option<TlsFiles>,
}

/// The PEM files for PCEP over TLS.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct TlsFiles {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
    /// The authorities that sign routers' certificates.
    pub(crate) client_ca: PathBuf,
}

/// The subject alternative names of which a router's certificate must have one.
pub(crate) struct CertificateNames {
    /// A DNS name or a URI.
    pub(crate) name: String,
    pub(crate) addresses: Vec<IpAddr>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Router {
    pub(crate) node: Name,
    /// Where it connects from.
    pub(crate) address: IpAddr,
    pub(crate) md5_key: Option<Secret>,
    /// Whether it does without TLS, though other routers must use it.
    is_exempt_from_tls: bool,
    /// The name that its certificate must have, in place of those by which the topology knows it.
    certificate: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            colors: 1_000_000..=1_999_999,
            uses_node_sids: true,
            routers: Vec::new(),
            admits_unlisted: true,
            pce: pcep::Settings::default(),
            tls: None,
        }
    }
}

impl Settings {
    pub(crate) fn read(mut fields: Fields<'_>, directory: &Path) -> Self {
        let mut settings = Self::default();
        let (pce, shared_key) = (&mut settings.pce, tcp_md5::read_key(&mut fields, directory));
        settings.colors = fields.get_with("colors", colors).unwrap_or(settings.colors);
        fields.update("node_sids", &mut settings.uses_node_sids);
        fields.update("setup_type", &mut pce.setup);
        fields.update("class_types", &mut pce.sends_class_types);
        fields.update("node_nais", &mut pce.sends_node_nais);
        settings.tls = TlsFiles::read(fields.table("tls"), directory);
        pce.patience = fields.within("timeout", Span::from_secs(1)..=Span::from_secs(3_600), pce.patience);
        for (key, least, limit) in
            [("max_removals", 0, &mut pce.max_removals), ("max_lsps", 1, &mut pce.max_lsps)]
        {
            *limit = fields.within(key, Count(least)..=Count(1_000_000), Count(*limit as u64)).0 as usize;
        }
        for mut router in fields.tables("routers") {
            let (node, address) = (router.require::<Name>("node"), router.require::<IpAddr>("address"));
            let (setup, md5_key) = (router.get("setup_type"), tcp_md5::read_key(&mut router, directory));
            let (uses_tls, certificate) = (router.get("tls"), router.get::<String>("certificate"));
            if settings.tls.is_none() && (uses_tls == Some(true) || certificate.is_some()) {
                router.fault(
                    if certificate.is_some() { "certificate" } else { "tls" },
                    "it needs the table [pcep.tls]",
                );
            } else if uses_tls == Some(false) && certificate.is_some() {
                router.fault("certificate", "it would never be checked, since tls is false");
            }
            let (Some(node), Some(address)) = (node, address.map(|address| address.to_canonical())) else {
                continue;
            };
            if settings.routers.iter().any(|earlier| earlier.address == address) {
                router.fault("address", format!("{address} is listed twice"));
            }
            pce.setups.extend(setup.map(|setup| (node.clone(), setup)));
            settings.routers.push(Router {
                node,
                address,
                md5_key: md5_key.or(shared_key.clone()),
                is_exempt_from_tls: uses_tls == Some(false),
                certificate,
            });
        }
        // Otherwise a router could do without its key by connecting from another of its addresses.
        let has_keys = settings.routers.iter().any(|router| router.md5_key.is_some());
        settings.admits_unlisted = !fields.get("only_listed").unwrap_or(has_keys);
        if shared_key.is_some() && (settings.routers.is_empty() || settings.admits_unlisted) {
            fields.fault("routers", "with an MD5 key for all, each router must be listed, with its address");
        }
        settings
    }

    /// What the certificate of the node that connects from this address must say. None if it does without TLS.
    pub(crate) fn certificate_names(
        &self,
        node: &Name,
        address: IpAddr,
        topology: &Topology,
    ) -> Option<CertificateNames> {
        let listed = self.routers.iter().find(|router| router.address == address);
        if self.tls.is_none() || listed.is_some_and(|router| router.is_exempt_from_tls) {
            return None;
        }
        if let Some(name) = listed.and_then(|router| router.certificate.clone()) {
            return Some(CertificateNames { name, addresses: Vec::new() });
        }
        let router_id = topology.find_node(node).and_then(|node| topology.node(node).router_id);
        let addresses = [address].into_iter().chain(router_id.filter(|&id| id != address)).collect();
        Some(CertificateNames { name: node.into(), addresses })
    }

    /// The node that may connect from this address.
    pub(crate) fn node_at(&self, address: IpAddr, topology: &Topology) -> Result<Name, String> {
        let by_router_id = || {
            topology.nodes().find(|(_, node)| node.router_ids().any(|id| id == address)).map(|(node, _)| node)
        };
        let by_interface = || {
            topology
                .links()
                .find(|(_, link)| link.properties.interface.local_address == Some(address))
                .map(|(_, link)| link.from)
        };
        let node = match self.routers.iter().find(|router| router.address == address) {
            Some(router) => topology
                .require_node(&router.node)
                .map_err(|unknown| format!("it is listed as an {unknown}"))?,
            None if self.admits_unlisted => {
                by_router_id().or_else(by_interface).ok_or("no node has that address")?
            }
            None => return Err("it is not listed in [[pcep.routers]]".to_owned()),
        };
        match topology.node(node) {
            node if node.router_id.is_none() => Err(format!("node {} has no router_id", quoted(&node.name))),
            node if self.routers.iter().any(|router| router.node == node.name)
                && self.routers.iter().all(|router| router.address != address) =>
            {
                Err(format!("node {} is listed with another address", quoted(&node.name)))
            }
            node => Ok(node.name.clone()),
        }
    }
}

impl TlsFiles {
    fn read(mut fields: Fields<'_>, directory: &Path) -> Option<Self> {
        let keys = ["cert", "key", "client_ca"];
        match keys.map(|key| fields.get::<PathBuf>(key).map(|path| directory.join(path))) {
            [Some(certificate), Some(key), Some(client_ca)] => Some(Self { certificate, key, client_ca }),
            _ => {
                let given = keys.into_iter().find(|key| fields.has(key))?;
                fields.fault(given, "PCEP over TLS needs all of cert, key and client_ca");
                None
            }
        }
    }
}

/// `1000-1999`. Colour 0 means none.
fn colors(text: &str) -> Result<RangeInclusive<u32>, String> {
    let number = |text: &str| text.trim().parse().ok().and_then(|Count(color)| u32::try_from(color).ok());
    let range =
        text.split_once(['-', '\u{2013}']).and_then(|(first, last)| Some(number(first)?..=number(last)?));
    range
        .filter(|range| !range.is_empty() && *range.start() > 0)
        .ok_or_else(|| format!("{} is not a range such as \"1000-1999\", from 1 up", quoted(text)))
}
