//! The JSON of FRR's TE database.

use std::net::{IpAddr, Ipv4Addr};

use foldhash::HashMap;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::{TeLink, TeNode};
use crate::learned::{NodeDetails, Way};
use crate::units::{Bandwidth, Ratio, Span};
use crate::{LABELS, Srgb};

/// The V flag of a prefix SID, which makes it a label and not an index (RFC 8665, section 5; RFC 8667, section 2.1).
const VALUE_FLAG: u8 = 0x08;
/// Masks the anomalous flag off a delay (RFC 7471, section 4.1).
const DELAY_MASK: u64 = 0x00ff_ffff;

/// A vertex, and the address of one of its prefixes.
type PrefixKey = (u64, IpAddr);

#[derive(Deserialize)]
pub(super) struct Dump<'a> {
    #[serde(borrow)]
    pub(super) ted: Lists<'a>,
}

#[derive(Deserialize)]
pub(super) struct Lists<'a> {
    #[serde(default)]
    pub(super) name: String,
    #[serde(borrow, default)]
    pub(super) vertices: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    pub(super) edges: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    pub(super) subnets: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Vertex {
    vertex_id: u64,
    #[serde(default)]
    origin: String,
    name: Option<String>,
    router_id: Option<IpAddr>,
    router_id_v6: Option<IpAddr>,
    #[serde(default)]
    segment_routing: Capabilities,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "kebab-case", default)]
struct Capabilities {
    srgb_lower: u32,
    srgb_size: u32,
    msd: Option<u8>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Subnet {
    subnet_id: String,
    vertex_id: Option<u64>,
    segment_routing: Option<PrefixSid>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct PrefixSid {
    pref_sid: u32,
    #[serde(default)]
    algo: u8,
    #[serde(default)]
    flags: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) struct Edge {
    pub(super) local_vertex_id: Option<u64>,
    pub(super) remote_vertex_id: Option<u64>,
    metric: Option<u32>,
    #[serde(default)]
    edge_attributes: Attributes,
    /// FRR lists the primary SID before the backup.
    #[serde(default)]
    segment_routing: Vec<AdjacencySid>,
}

#[derive(Deserialize)]
#[serde(rename_all = "kebab-case")]
struct AdjacencySid {
    adj_sid: u32,
}

/// Bandwidths are in bytes a second, times in microseconds, and loss in percent.
#[derive(Default, Deserialize)]
#[serde(rename_all = "kebab-case", default)]
struct Attributes {
    te_metric: Option<u32>,
    admin_group: u32,
    local_address: Option<IpAddr>,
    remote_address: Option<IpAddr>,
    local_address_v6: Option<IpAddr>,
    remote_address_v6: Option<IpAddr>,
    local_identifier: Option<u32>,
    remote_identifier: Option<u32>,
    max_link_bandwidth: Option<f64>,
    max_resv_link_bandwidth: Option<f64>,
    delay: Option<u64>,
    jitter: Option<u64>,
    loss: Option<f64>,
    srlgs: Vec<Srlg>,
}

#[derive(Deserialize)]
struct Srlg {
    srlg: u32,
}

impl Subnet {
    /// Its SID for algorithm 0, shortest path first.
    pub(super) fn into_sid(self) -> Option<(PrefixKey, PrefixSid)> {
        let address = self.subnet_id.split('/').next()?.parse().ok()?;
        Some(((self.vertex_id?, address), self.segment_routing.filter(|sid| sid.algo == 0)?))
    }
}

impl PrefixSid {
    fn is_label(&self) -> bool {
        u8::from_str_radix(self.flags.trim_start_matches("0x"), 16).is_ok_and(|flags| flags & VALUE_FLAG != 0)
    }
}

impl Vertex {
    pub(super) fn into_node(self, prefix_sids: &HashMap<PrefixKey, PrefixSid>, line: usize) -> TeNode {
        let Capabilities { srgb_lower, srgb_size, msd } = self.segment_routing;
        let ospf_id = u32::try_from(self.vertex_id).ok().filter(|_| self.origin == "OSPFv2");
        let all = [self.router_id, self.router_id_v6, ospf_id.map(|id| Ipv4Addr::from(id).into())];
        let mut router_ids = all.into_iter().flatten().filter(|address| !address.is_unspecified());
        let router_id = router_ids.next();
        let sid = router_id.and_then(|address| prefix_sids.get(&(self.vertex_id, address)));
        let details = NodeDetails {
            other_router_ids: router_ids.filter(|&other| Some(other) != router_id).collect(),
            node_sid_index: sid.filter(|sid| !sid.is_label()).map(|sid| sid.pref_sid),
            srgb: Srgb::new([(srgb_lower, srgb_size)]).unwrap_or_default(),
            ..NodeDetails::default()
        };
        let label = |sid: &PrefixSid| match sid.is_label() {
            true => Some(sid.pref_sid).filter(|label| LABELS.contains(label)),
            false => details.srgb.label(sid.pref_sid),
        };
        let node_sid = sid.and_then(label);
        TeNode {
            id: self.vertex_id,
            host_name: self.name,
            router_id,
            node_sid,
            max_sid_depth: msd,
            details,
            line,
        }
    }
}

impl Edge {
    pub(super) fn into_link(self, (from, to): (u64, u64), line: usize) -> TeLink {
        let link = self.edge_attributes;
        let bandwidth = |bytes: f64| Bandwidth::from_bps((bytes * 8.0).round() as u64);
        let span = |micros| Span::from_micros(micros & DELAY_MASK);
        let (local_address, remote_address) = match link.local_address.or(link.remote_address) {
            Some(_) => (link.local_address, link.remote_address),
            None => (link.local_address_v6, link.remote_address_v6),
        };
        let way = Way {
            local_address,
            remote_address: remote_address.filter(|address| !address.is_unspecified()),
            local_id: link.local_identifier.filter(|&id| id != 0),
            remote_id: link.remote_identifier.filter(|&id| id != 0),
            capacity: link.max_link_bandwidth.map(bandwidth).filter(|&rate| rate > Bandwidth::ZERO),
            reservable: link.max_resv_link_bandwidth.map(bandwidth),
            delay: link.delay.map(span),
            jitter: link.jitter.map(span),
            loss: link.loss.map(|percent| Ratio::from_f64(percent / 100.0).unwrap_or(Ratio::ONE)),
            metric: link.te_metric,
            affinities: Vec::new(),
            srlgs: link.srlgs.iter().map(|group| group.srlg).collect(),
            adjacency_sid: self
                .segment_routing
                .iter()
                .map(|sid| sid.adj_sid)
                .find(|sid| LABELS.contains(sid)),
        };
        // FRR prints zero where it has not seen the link in a router-LSA.
        let igp_metric = self.metric.filter(|&metric| metric != 0);
        TeLink { from, to, way, igp_metric, admin_group: link.admin_group, line }
    }
}
