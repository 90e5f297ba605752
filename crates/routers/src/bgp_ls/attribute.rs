//! The BGP-LS attribute (RFC 9552, section 5.3), with delays (RFC 8571), SIDs (RFC 9085) and their depth (RFC 8814).
//!
//! Only what routing uses is kept. So an UPDATE that changes something else, such as the unreserved bandwidth, decodes
//! to what was there before, and starts no work.

use std::net::IpAddr;

use crm_topology::units::{Bandwidth, Ratio, Span};
use crm_topology::{LABELS, Srgb};

use super::nlri::{LINK_IDENTIFIERS, link_ids};
use super::wire::{Reader, address, number};
use crate::te_values;

// The TLVs of RFC 9552.
const NODE_FLAGS: u16 = 1024;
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
const PREFIX_FLAGS: u16 = 1170;
// The TLVs of RFC 8571.
const DELAY: u16 = 1114;
const MIN_MAX_DELAY: u16 = 1115;
const DELAY_VARIATION: u16 = 1116;
const LOSS: u16 = 1117;
// The TLVs of RFC 8379.
const GRACEFUL_SHUTDOWN: u16 = 1121;
// The TLVs of RFC 9294.
const APPLICATION_SPECIFIC: u16 = 1122;
// The TLVs of RFC 9104.
const EXTENDED_ADMIN_GROUP: u16 = 1173;

/// One more than a link may have, so that a longer list is still refused rather than cut.
const MAX_ITEMS: usize = 257;
pub(super) const MAX_ROUTER_IDS: usize = 64;
/// A petabit a second, which is also the most that a topology holds.
const MAX_BANDWIDTH_BPS: u64 = 1_000_000_000_000_000;
/// The most times over that a link may be oversubscribed.
const MAX_OVERSUBSCRIPTION: u64 = 100;
/// The largest loss that can be stated, which is about 50% (RFC 8570, section 4.4).
const MAX_LOSS_TRILLIONTHS: u64 = (VALUE_MASK as u64 - 1) * LOSS_UNIT_TRILLIONTHS;
/// Masks the flags off a delay or a loss.
const VALUE_MASK: u32 = 0x00ff_ffff;
/// 0.000003%.
const LOSS_UNIT_TRILLIONTHS: u64 = 30_000;
const BASE_MPLS_IMPOSITION: u8 = 1;
const OVERLOAD_FLAG: u8 = 0x80;
// The bits of the standard applications (RFC 8919, section 4.1).
const RSVP_TE: u8 = 0x80;
const SR_POLICY: u8 = 0x40;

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
    /// Those of the local node.
    pub(super) router_ids: Vec<IpAddr>,
    pub(super) srgb: Srgb,
    /// The maximum SID depth of the node, or of the link.
    pub(super) max_sid_depth: Option<u8>,
    pub(super) capacity: Option<Bandwidth>,
    pub(super) reservable: Option<Bandwidth>,
    pub(super) te_metric: Option<u32>,
    pub(super) igp_metric: Option<u32>,
    pub(super) delay: Option<Span>,
    pub(super) min_delay: Option<Span>,
    /// Only until it has been checked against the least.
    pub(super) max_delay: Option<Span>,
    pub(super) jitter: Option<Span>,
    pub(super) loss: Option<Ratio>,
    pub(super) admin_group: Option<u32>,
    pub(super) extended_admin_group: Vec<u32>,
    pub(super) srlgs: Vec<u32>,
    pub(super) adjacency_sids: Vec<Segment>,
    /// The prefix SID for algorithm 0, shortest path first.
    pub(super) prefix_sid: Option<Segment>,
    /// The first octet of the prefix attribute flags, whose meaning depends on the route's IGP.
    pub(super) prefix_flags: u8,
    pub(super) link_ids: [Option<u32>; 2],
    pub(super) is_overloaded: bool,
    pub(super) is_shutting_down: bool,
    /// Only a TE database says so; see [`Node`](crm_topology::Node).
    pub(super) has_unknown_igp_paths: bool,
    /// Whether a value may be missing that the router has not given up, so that the earlier one is to stay.
    pub(super) is_partial: bool,
    /// The names of the values that were discarded because they cannot be true.
    pub(super) discarded: Vec<&'static str>,
}

impl Attribute {
    /// Decodes the attribute, skipping unknown TLVs. The error is the type of a TLV whose length is wrong.
    pub(super) fn decode(value: &[u8]) -> Result<Self, u16> {
        let (mut attribute, mut tlvs) = (Self::default(), split(value)?);
        let specific = tlvs.extract_if(.., |(kind, _)| *kind == APPLICATION_SPECIFIC);
        let specific: Option<Vec<_>> = specific.map(|(_, value)| application(value)).collect();
        let mut specific = specific.ok_or(APPLICATION_SPECIFIC)?;
        attribute.take_all(tlvs)?;
        // The more specific a value is to path setup, the later it is read, and so it overrides the others.
        specific.sort_by_key(|&(application, _)| application);
        for (_, value) in specific.into_iter().filter(|&(application, _)| application != Application::Other) {
            attribute.take_all(split(value)?)?;
        }
        attribute.discard_impossible();
        Ok(attribute)
    }

    fn take_all(&mut self, tlvs: Vec<(u16, &[u8])>) -> Result<(), u16> {
        tlvs.into_iter().try_for_each(|(kind, value)| self.take(kind, value).ok_or(kind))
    }

    fn take(&mut self, kind: u16, value: &[u8]) -> Option<()> {
        let micros = |value| Some(Span::from_micros((number(value, &[4])? & VALUE_MASK).into()));
        match kind {
            NODE_MSD | LINK_MSD => self.max_sid_depth = sid_depth(value)?.or(self.max_sid_depth),
            LINK_IDENTIFIERS => self.link_ids = link_ids(value)?,
            NODE_FLAGS => self.is_overloaded = value.first()? & OVERLOAD_FLAG != 0,
            GRACEFUL_SHUTDOWN => self.is_shutting_down = true,
            PREFIX_FLAGS => self.prefix_flags = value.first().copied().unwrap_or(0),
            NODE_NAME if value.len() <= 255 => {
                self.node_name = Some(String::from_utf8_lossy(value).into_owned())
            }
            IPV4_ROUTER_ID => self.add_router_id(address::<4>(value)?),
            IPV6_ROUTER_ID => self.add_router_id(address::<16>(value)?),
            SR_CAPABILITIES => self.srgb = Srgb::new(ranges(value.get(2..)?)?).unwrap_or_default(),
            ADMIN_GROUP => self.admin_group = Some(number(value, &[4])?),
            MAX_BANDWIDTH => self.capacity = Some(bandwidth(value)?).filter(|&rate| rate > Bandwidth::ZERO),
            MAX_RESERVABLE => self.reservable = Some(bandwidth(value)?),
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
            MIN_MAX_DELAY if value.len() == 8 => {
                (self.min_delay, self.max_delay) = (micros(&value[..4]), micros(&value[4..]))
            }
            // Zero means that it is not measured (RFC 8570, section 4.3).
            DELAY_VARIATION => self.jitter = Some(micros(value)?).filter(|&jitter| jitter > Span::ZERO),
            LOSS => {
                let units = u64::from(number(value, &[4])? & VALUE_MASK);
                self.loss = Some(Ratio::from_trillionths(units * LOSS_UNIT_TRILLIONTHS))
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
        if !address.is_unspecified() && self.router_ids.len() < MAX_ROUTER_IDS {
            self.router_ids.push(address);
        }
    }

    fn add_adjacency(&mut self, segment: Segment) {
        if self.adjacency_sids.len() < MAX_ITEMS {
            self.adjacency_sids.push(segment);
        }
    }

    /// Drops the values that no link can have, and notes their names.
    pub(super) fn discard_impossible(&mut self) {
        let capacity = self.capacity.take_if(|rate| rate.bps() > MAX_BANDWIDTH_BPS);
        let most = self.capacity.map_or(MAX_BANDWIDTH_BPS, |rate| rate.bps() * MAX_OVERSUBSCRIPTION);
        // A greatest delay of zero is one that is not measured.
        let max_delay = self.max_delay.take().filter(|&delay| delay > Span::ZERO);
        let checks = [
            (capacity.is_some(), "bandwidth"),
            (self.reservable.take_if(|rate| rate.bps() > most).is_some(), "reservable bandwidth"),
            (
                self.min_delay.take_if(|least| max_delay.is_some_and(|most| *least > most)).is_some(),
                "least delay",
            ),
            (self.loss.take_if(|loss| loss.trillionths() > MAX_LOSS_TRILLIONTHS).is_some(), "loss"),
        ];
        self.discarded
            .extend(checks.into_iter().filter_map(|(is_impossible, name)| is_impossible.then_some(name)));
        self.is_partial |= !self.discarded.is_empty();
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
    pub(super) fn label(self) -> Option<u32> {
        if let Self::Label(label) = self { Some(label).filter(|label| LABELS.contains(label)) } else { None }
    }

    pub(super) fn index(self) -> Option<u32> {
        if let Self::Index(index) = self { Some(index) } else { None }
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

/// What application-specific link attributes are for, the least fitting first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Application {
    Other,
    Any,
    RsvpTe,
    SrPolicy,
}

/// The use of application-specific link attributes, and their sub-TLVs (RFC 9294, section 2).
fn application(value: &[u8]) -> Option<(Application, &[u8])> {
    let mut reader = Reader(value);
    let [standard, user_defined, _, _] = reader.array()?;
    let application = match (reader.take(standard.into())?, reader.take(user_defined.into())?) {
        ([], []) => Application::Any,
        ([bits, ..], _) if bits & SR_POLICY != 0 => Application::SrPolicy,
        ([bits, ..], _) if bits & RSVP_TE != 0 => Application::RsvpTe,
        _ => Application::Other,
    };
    Some((application, reader.0))
}

/// Reads a float of bytes per second. One that is negative or not a number is given as the largest bandwidth, which
/// is discarded like any other that cannot be true.
fn bandwidth(value: &[u8]) -> Option<Bandwidth> {
    let bytes = f32::from_bits(number(value, &[4])?);
    Some(if bytes.is_finite() && bytes >= 0.0 {
        te_values::bandwidth(bytes)
    } else {
        Bandwidth::from_bps(u64::MAX)
    })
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
