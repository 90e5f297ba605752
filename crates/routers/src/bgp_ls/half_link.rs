//! One direction of a link as one peer has it in one area, and what its attribute says.

use std::net::IpAddr;

use crm_topology::learned::Way;

use super::attribute::Attribute;
use super::link_identity::LinkEnds;
use super::nlri::{Area, Igp, Nlri, NodeKey, Subject};
use super::options::LearnOptions;
use super::table::Route;

/// The greatest metric of IS-IS, which takes a link out of its paths (RFC 5305, section 3), and the one below it, which
/// makes the link a last resort (RFC 8500).
const ISIS_MAX_METRICS: [u32; 2] = [0x00ff_ffff, 0x00ff_fffe];
/// MaxLinkMetric (RFC 6987).
const OSPF_MAX_METRIC: u32 = 0xffff;
/// The TE metric of a link in graceful shutdown (RFC 8379, section 5), and the one below it.
const MAX_TE_METRICS: [u32; 2] = [u32::MAX, u32::MAX - 1];

#[derive(Clone, Copy)]
pub(super) struct HalfLink<'a> {
    pub(super) from: &'a NodeKey,
    pub(super) to: &'a NodeKey,
    pub(super) ends: LinkEnds,
    /// The place of its feed.
    pub(super) feed: usize,
    pub(super) area: Area,
    pub(super) attribute: Option<&'a Attribute>,
}

impl<'a> HalfLink<'a> {
    pub(super) fn of(Route { nlri, attribute }: &'a Route, feed: usize) -> Option<Self> {
        let Nlri { node, area, subject: Subject::Link { remote_node, local, remote }, .. } = nlri else {
            return None;
        };
        let (mut ends, attribute) = (LinkEnds { local: *local, remote: *remote }, attribute.as_deref());
        // A link that has addresses carries its identifiers in the attribute (RFC 9552, section 5.2.2).
        let [local_id, remote_id] = attribute.map(|attribute| attribute.link_ids).unwrap_or_default();
        (ends.local.id, ends.remote.id) = (ends.local.id.or(local_id), ends.remote.id.or(remote_id));
        Some(Self { from: node, to: remote_node, ends, feed, area: *area, attribute })
    }

    /// The direction with these ends and with this half-link's TE attributes. If its BGP-LS attribute is missing, the
    /// `known` TE attributes stay. If it is partial, or `is_partial` says so, they fill its gaps.
    pub(super) fn way(&self, ends: LinkEnds, known: &Way, is_partial: bool, options: &LearnOptions) -> Way {
        let mut way = known.clone();
        if let Some(attribute) = self.attribute {
            let kept =
                Some(known).filter(|_| is_partial || attribute.is_partial).cloned().unwrap_or_default();
            let groups: Vec<_> = attribute.admin_groups().map(|group| options.affinity(group)).collect();
            way.capacity = attribute.capacity.or(known.capacity);
            way.reservable = attribute.reservable.or(kept.reservable).filter(|_| !options.ignores_reservable);
            way.delay = attribute.delay.or(attribute.min_delay).or(kept.delay);
            way.jitter = attribute.jitter.or(kept.jitter);
            way.loss = attribute.loss.or(kept.loss);
            way.adjacency_sid = adjacency_sid(attribute, self.from.igp);
            // Only a copy with no bandwidth can lack the TE attributes that are configured, and not measured.
            let kept = if attribute.capacity.is_none() { kept } else { Way::default() };
            way.metric = attribute.te_metric.or(kept.metric).or(attribute.igp_metric);
            way.affinities = if groups.is_empty() { kept.affinities } else { groups };
            way.srlgs = if attribute.srlgs.is_empty() { kept.srlgs } else { attribute.srlgs.clone() };
        }
        let LinkEnds { local, remote } = ends;
        let is_alike =
            |far: &IpAddr| local.address.is_none_or(|near| near.is_ipv4() == far.is_ipv4() && near != *far);
        (way.local_address, way.remote_address) = (local.address, remote.address.filter(is_alike));
        (way.local_id, way.remote_id) = (local.id, remote.id);
        way
    }

    /// Whether its router asks that the link be avoided.
    pub(super) fn is_drained(&self) -> bool {
        let Some(attribute) = self.attribute else { return false };
        let is_isis = self.from.igp == Igp::IsIs;
        let is_isis_max = |metric: u32| is_isis && ISIS_MAX_METRICS.contains(&metric);
        let is_ospf = matches!(self.from.igp, Igp::Ospfv2 | Igp::Ospfv3);
        attribute.is_shutting_down
            || attribute
                .igp_metric
                .is_some_and(|metric| is_isis_max(metric) || is_ospf && metric == OSPF_MAX_METRIC)
            || attribute
                .te_metric
                .is_some_and(|metric| is_isis_max(metric) || MAX_TE_METRICS.contains(&metric))
    }
}

/// The adjacency SID that best keeps traffic on the link. One for a set of links is never used, and an unprotected one
/// is preferred.
///
/// The flags are those of RFC 8667, section 2.2.1, and RFC 8665, section 6.1.
fn adjacency_sid(attribute: &Attribute, igp: Igp) -> Option<u32> {
    let (ipv6, backup, set, persistent) =
        if igp == Igp::IsIs { (0x80, 0x40, 0x08, 0x04) } else { (0, 0x80, 0x10, 0x08) };
    let alone = attribute.adjacency_sids.iter().filter(|segment| segment.flags & set == 0);
    let labels = alone.filter_map(|segment| Some((segment.flags, segment.sid.label()?)));
    labels
        .min_by_key(|(flags, _)| (flags & ipv6, flags & backup, !flags & persistent))
        .map(|(_, label)| label)
}
