//! The BGP-LS attribute (RFC 9552, section 5.3), with delays (RFC 8571), SIDs (RFC 9085) and their depth (RFC 8814).
//!
//! Only what routing uses is kept. So an UPDATE that changes something else, such as the unreserved bandwidth, decodes
//! to what was there before, and starts no work.

use std::net::IpAddr;

use crm_topology::LABELS;
use crm_topology::units::{Bandwidth, Ratio, Span};

use super::wire::{Reader, address, number};
use crate::te_values;

// The TLVs of RFC 9552.
const NODE_NAME: u16 = 1026;
const IPV4_ROUTER_ID: u16 = 1028;
const IPV6_ROUTER_ID: u16 = 1029;
const ADMIN_GROUP: u16 = 1088;
const MAX_BANDWIDTH: u16 = 1089;
const MAX_RESERVABLE: u16 = 1090;
const TE_METRIC: u16 = 1092;
const IGP_METRIC: u16 = 1095;
const SRLG: u16 = 1096;
// The TLVs of RFC 8814.
const NODE_MSD: u16 = 266;
const LINK_MSD: u16 = 267;
// The TLVs of RFC 9085.
const SR_CAPABILITIES: u16 = 1034;
const ADJACENCY_SID: u16 = 1099;
const LAN_ADJACENCY_SID: u16 = 1100;
const PREFIX_SID: u16 = 1158;
// The TLVs of RFC 8571.
const DELAY: u16 = 1114;
const MIN_MAX_DELAY: u16 = 1115;
const DELAY_VARIATION: u16 = 1116;
const LOSS: u16 = 1117;
// The TLVs of RFC 9294.
const APPLICATION_SPECIFIC: u16 = 1122;
// The TLVs of RFC 9104.
const EXTENDED_ADMIN_GROUP: u16 = 1173;

/// One more than a link may have, so that a longer list is still refused rather than cut.
const MAX_ITEMS: usize = 257;
/// Masks the flags off a delay or a loss.
const VALUE_MASK: u32 = 0x00ff_ffff;
/// 0.000003%.
const LOSS_UNIT_TRILLIONTHS: u64 = 30_000;
const BASE_MPLS_IMPOSITION: u8 = 1;
const RSVP_TE_OR_SR_POLICY: u8 = 0xc0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Sid {
    Label(u32),
    /// An index into the router's Segment Routing Global Block (SRGB).
    Index(u32),
}

/// A SID with its flags, whose meaning depends on the route's IGP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Segment {
    pub(super) flags: u8,
    pub(super) sid: Sid,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Attribute {
    pub(super) node_name: Option<String>,
    /// The lowest of the local node's router IDs, which is an IPv4 one if there is any.
    pub(super) router_id: Option<IpAddr>,
    /// The SRGB: the first label and the size of each range.
    pub(super) global_block: Vec<(u32, u32)>,
    /// The maximum SID depth of the node, or of the link.
    pub(super) max_sid_depth: Option<u8>,
    pub(super) capacity: Option<Bandwidth>,
    pub(super) reservable: Option<Bandwidth>,
    pub(super) te_metric: Option<u32>,
    pub(super) igp_metric: Option<u32>,
    pub(super) delay: Option<Span>,
    pub(super) min_delay: Option<Span>,
    pub(super) jitter: Option<Span>,
    pub(super) loss: Option<Ratio>,
    pub(super) admin_group: Option<u32>,
    pub(super) extended_admin_group: Vec<u32>,
    pub(super) srlgs: Vec<u32>,
    pub(super) adjacency_sids: Vec<Segment>,
    /// The prefix SID for algorithm 0, shortest path first.
    pub(super) prefix_sid: Option<Segment>,
}

impl Attribute {
    /// Decodes the attribute, skipping unknown TLVs. The error is the type of a TLV whose length is wrong.
    pub(super) fn decode(value: &[u8]) -> Result<Self, u16> {
        let (mut attribute, mut tlvs) = (Self::default(), split(value)?);
        // Application-specific attributes are read first, so that a top-level TLV of the same type overrides them.
        for (_, value) in tlvs.extract_if(.., |(kind, _)| *kind == APPLICATION_SPECIFIC) {
            attribute.take_all(split(for_path_setup(value).ok_or(APPLICATION_SPECIFIC)?)?)?;
        }
        attribute.take_all(tlvs).map(|()| attribute)
    }

    fn take_all(&mut self, tlvs: Vec<(u16, &[u8])>) -> Result<(), u16> {
        tlvs.into_iter().try_for_each(|(kind, value)| self.take(kind, value).ok_or(kind))
    }

    fn take(&mut self, kind: u16, value: &[u8]) -> Option<()> {
        let micros = |value| Some(Span::from_micros((number(value, &[4])? & VALUE_MASK).into()));
        match kind {
            NODE_MSD | LINK_MSD => self.max_sid_depth = sid_depth(value)?.or(self.max_sid_depth),
            NODE_NAME if value.len() <= 255 => {
                self.node_name = Some(String::from_utf8_lossy(value).into_owned())
            }
            IPV4_ROUTER_ID => self.add_router_id(address::<4>(value)?),
            IPV6_ROUTER_ID => self.add_router_id(address::<16>(value)?),
            SR_CAPABILITIES => self.global_block = ranges(value.get(2..)?)?,
            ADMIN_GROUP => self.admin_group = Some(number(value, &[4])?),
            MAX_BANDWIDTH => {
                self.capacity = bandwidth(number(value, &[4])?).filter(|&rate| rate > Bandwidth::ZERO)
            }
            MAX_RESERVABLE => self.reservable = bandwidth(number(value, &[4])?),
            // Some routers send the three octets of IS-IS, unpadded.
            TE_METRIC => self.te_metric = Some(number(value, &[3, 4])?),
            IGP_METRIC => {
                let mask = if value.len() == 1 { 0x3f } else { u32::MAX };
                self.igp_metric = Some(number(value, &[1, 2, 3])? & mask)
            }
            SRLG => self.srlgs = words(value)?,
            ADJACENCY_SID => self.add_adjacency(segment(value, &[0])?),
            // It names the neighbour on a LAN, by an OSPF router ID or an IS-IS system ID.
            LAN_ADJACENCY_SID => self.add_adjacency(segment(value, &[4, 6])?),
            DELAY => self.delay = Some(micros(value)?),
            MIN_MAX_DELAY if value.len() == 8 => self.min_delay = micros(&value[..4]),
            // Zero means that it is not measured (RFC 8570, section 4.3).
            DELAY_VARIATION => self.jitter = Some(micros(value)?).filter(|&jitter| jitter > Span::ZERO),
            LOSS => {
                // All ones is past the largest loss that can be stated (RFC 8570, section 4.4).
                let units = Some(number(value, &[4])? & VALUE_MASK).filter(|&units| units != VALUE_MASK);
                self.loss =
                    units.map(|units| Ratio::from_trillionths(u64::from(units) * LOSS_UNIT_TRILLIONTHS))
            }
            PREFIX_SID => {
                let sid = segment(value, &[0])?;
                self.prefix_sid = self.prefix_sid.or(Some(sid).filter(|_| value[1] == 0))
            }
            EXTENDED_ADMIN_GROUP => self.extended_admin_group = words(value)?,
            NODE_NAME | MIN_MAX_DELAY => return None,
            _ => {}
        }
        Some(())
    }

    fn add_router_id(&mut self, address: IpAddr) {
        if !address.is_unspecified() {
            self.router_id = self.router_id.into_iter().chain([address]).min();
        }
    }

    fn add_adjacency(&mut self, segment: Segment) {
        if self.adjacency_sids.len() < MAX_ITEMS {
            self.adjacency_sids.push(segment);
        }
    }

    /// The numbers of the groups that are set. The plain TLV has the last word on the first 32 (RFC 7308, 2.3.1).
    pub(super) fn admin_groups(&self) -> impl Iterator<Item = u32> {
        let first = self.admin_group.or(self.extended_admin_group.first().copied()).unwrap_or(0);
        let words = [first].into_iter().chain(self.extended_admin_group.iter().skip(1).copied());
        let bits = |(word, place): (u32, u32)| {
            (0..32).filter(move |bit| word >> bit & 1 == 1).map(move |bit| 32 * place + bit)
        };
        words.zip(0..).flat_map(bits).take(MAX_ITEMS)
    }
}

impl Sid {
    /// The label, for a router with this global block.
    pub(super) fn label(self, block: &[(u32, u32)]) -> Option<u32> {
        let label = match self {
            Self::Label(label) => Some(label),
            Self::Index(mut index) => block.iter().find_map(|&(first, size)| {
                let label = (index < size).then(|| first + index);
                index = index.saturating_sub(size);
                label
            }),
        };
        label.filter(|label| LABELS.contains(label))
    }
}

fn split(value: &[u8]) -> Result<Vec<(u16, &[u8])>, u16> {
    let (mut reader, mut tlvs) = (Reader(value), Vec::new());
    while !reader.is_empty() {
        let kind = Reader(reader.0).u16().unwrap_or_default();
        tlvs.push(reader.tlv().ok_or(kind)?);
    }
    Ok(tlvs)
}

/// The sub-TLVs of application-specific link attributes, or none if they are for another use (RFC 9294, section 2).
fn for_path_setup(value: &[u8]) -> Option<&[u8]> {
    let mut reader = Reader(value);
    let [standard, user_defined, _, _] = reader.array()?;
    let applies = match (reader.take(standard.into())?, reader.take(user_defined.into())?) {
        ([], []) => true,
        (mask, _) => mask.first().is_some_and(|bits| bits & RSVP_TE_OR_SR_POLICY != 0),
    };
    Some(if applies { reader.0 } else { &[] })
}

/// Reads a bandwidth TLV, a float of bytes per second. None if it is negative or not finite.
fn bandwidth(bits: u32) -> Option<Bandwidth> {
    Some(f32::from_bits(bits)).filter(|bytes| bytes.is_finite() && *bytes >= 0.0).map(te_values::bandwidth)
}

fn words(value: &[u8]) -> Option<Vec<u32>> {
    let (words, []) = value.as_chunks::<4>() else { return None };
    Some(words.iter().take(MAX_ITEMS).map(|&word| u32::from_be_bytes(word)).collect())
}

fn sid_depth(value: &[u8]) -> Option<Option<u8>> {
    let (pairs, []) = value.as_chunks::<2>() else { return None };
    Some(pairs.iter().find(|[kind, _]| *kind == BASE_MPLS_IMPOSITION).map(|&[_, depth]| depth))
}

fn sid(value: &[u8]) -> Option<Sid> {
    let number = number(value, &[3, 4])?;
    Some(if value.len() == 3 { Sid::Label(number & LABELS.end()) } else { Sid::Index(number) })
}

/// Flags, three octets, a field that has one of the lengths `between`, and a SID.
fn segment(value: &[u8], between: &[usize]) -> Option<Segment> {
    let sid = between.iter().find_map(|skipped| sid(value.get(4 + skipped..)?))?;
    Some(Segment { flags: value[0], sid })
}

fn ranges(value: &[u8]) -> Option<Vec<(u32, u32)>> {
    let (mut reader, mut ranges) = (Reader(value), Vec::new());
    while !reader.is_empty() {
        let size = number(reader.take(3)?, &[3])?;
        let (Sid::Label(first) | Sid::Index(first)) = sid(reader.tlv()?.1)?;
        ranges.push((first & LABELS.end(), size));
    }
    Some(ranges)
}
