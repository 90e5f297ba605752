//! The subobjects of an explicit, a recorded or an included route (RFC 3209, sections 4.3.3 and 4.4.1; RFC 3477; RFC
//! 8664, section 4.3).

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::{Malformed, address, flag, put_address};

const LOOSE: u8 = 0x80;
pub(super) const IPV4: u8 = 1;
pub(super) const IPV6: u8 = 2;
pub(super) const UNNUMBERED: u8 = 4;
pub(super) const SRLG: u8 = 34;
const SEGMENT: u8 = 36;
/// These describe the hop before them, and are no hops themselves: its label, its attributes (RFC 5420, RFC 7570), its
/// shared-risk groups (RFC 8001), its protection (RFC 4873) and its bypass tunnel (RFC 8271).
const DESCRIPTIONS: [u8; 7] = [3, 5, SRLG, 35, 37, 38, 39];

/// In a recorded address (RFC 4561).
const IS_NODE_ID: u8 = 0x20;

const NO_ADDRESS: u16 = 0x8;
const NO_SID: u16 = 0x4;
const SID_IS_LABEL: u16 = 0x1;

/// One step of a route.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hop {
    /// An interface or a router, for RSVP-TE. It is written as a strict hop.
    Address(IpAddr),
    /// A segment, with at least one of its two names.
    Segment {
        /// Its SID, if that is an MPLS label.
        label: Option<u32>,
        /// The node that it leads to, or the far end of its adjacency.
        address: Option<IpAddr>,
    },
    /// A subobject of this type, which is not understood.
    Other(u8),
    /// An interface or a router that may be any number of links away.
    Loose(IpAddr),
    /// A recorded address that is marked as its router's ID.
    RouterId(IpAddr),
    /// Any router with an address in a prefix that is shorter than an address.
    Prefix {
        /// Its first address.
        address: IpAddr,
        /// In bits.
        length: u8,
        /// Whether it may be any number of links away.
        is_loose: bool,
    },
    /// An interface with no address.
    Unnumbered {
        /// The IPv4 ID of its router.
        router: IpAddr,
        /// That router's number for it.
        interface: u32,
        /// Whether it may be any number of links away.
        is_loose: bool,
    },
    /// A segment whose NAI names a link.
    Adjacency {
        /// Its SID, if that is an MPLS label.
        label: Option<u32>,
        /// The addresses of the near and the far interface; or those of their routers, if there are `interfaces`.
        ends: [IpAddr; 2],
        /// Each router's number for its interface, if the link has no addresses.
        interfaces: Option<[u32; 2]>,
    },
}

impl Hop {
    /// A segment that is just a label.
    pub fn label(label: u32) -> Self {
        Self::Segment { label: Some(label), address: None }
    }

    /// The label of a segment, whatever NAI it has.
    pub fn sid(self) -> Option<u32> {
        match self {
            Self::Segment { label, .. } | Self::Adjacency { label, .. } => label,
            _ => None,
        }
    }

    pub(in crate::pcep) fn is_segment(self) -> bool {
        matches!(self, Self::Segment { .. } | Self::Adjacency { .. })
    }

    /// The nearest [`Self::Address`], [`Self::Segment`] or [`Self::Other`].
    pub(super) fn into_basic(self) -> Self {
        match self {
            Self::Loose(address) | Self::RouterId(address) | Self::Prefix { address, .. } => {
                Self::Address(address)
            }
            Self::Unnumbered { .. } => Self::Other(UNNUMBERED),
            Self::Adjacency { label, ends: [_, far], .. } => Self::Segment { label, address: Some(far) },
            basic => basic,
        }
    }

    pub(super) fn decode_all(bytes: &[u8]) -> Result<Vec<Self>, Malformed> {
        let mut hops = Vec::new();
        each_subobject(bytes, |kind, is_loose, mut body| {
            hops.push(match kind {
                IPV4 | IPV6 => match (address(&mut body, kind == IPV6)?, body) {
                    (address, &[length, ..]) if length < bits(address) => {
                        Self::Prefix { address, length, is_loose }
                    }
                    (address, _) if is_loose => Self::Loose(address),
                    (address, &[_, flags, ..]) if flags & IS_NODE_ID != 0 => Self::RouterId(address),
                    (address, _) => Self::Address(address),
                },
                UNNUMBERED => {
                    let (_flags, router) = (body.try_get_u16()?, address(&mut body, false)?);
                    Self::Unnumbered { router, interface: body.try_get_u32()?, is_loose }
                }
                SEGMENT => Self::segment(body)?,
                _ if DESCRIPTIONS.contains(&kind) => return Ok(()),
                other => Self::Other(other),
            });
            Ok(())
        })?;
        Ok(hops)
    }

    fn segment(mut body: &[u8]) -> Result<Self, Malformed> {
        let flags = body.try_get_u16()?;
        let sid = (flags & NO_SID == 0).then(|| body.try_get_u32()).transpose()?;
        let label = sid.filter(|_| flags & SID_IS_LABEL != 0).map(|entry| entry >> 12);
        let nai_type = if flags & NO_ADDRESS == 0 { flags >> 12 } else { 0 };
        let is_ipv6 = nai_type.is_multiple_of(2);
        Ok(match nai_type {
            1 | 2 => Self::Segment { label, address: Some(address(&mut body, is_ipv6)?) },
            3 | 4 => {
                let ends = [address(&mut body, is_ipv6)?, address(&mut body, is_ipv6)?];
                Self::Adjacency { label, ends, interfaces: None }
            }
            5 | 6 => {
                let (near, near_interface) = (address(&mut body, is_ipv6)?, body.try_get_u32()?);
                let (far, far_interface) = (address(&mut body, is_ipv6)?, body.try_get_u32()?);
                Self::Adjacency {
                    label,
                    ends: [near, far],
                    interfaces: Some([near_interface, far_interface]),
                }
            }
            _ => label.map_or(Self::Other(SEGMENT), Self::label),
        })
    }

    pub(super) fn encode(self, out: &mut Vec<u8>) {
        match self {
            Self::Address(address) => put_prefix(out, false, address, [bits(address), 0]),
            Self::Loose(address) => put_prefix(out, true, address, [bits(address), 0]),
            Self::RouterId(address) => put_prefix(out, false, address, [bits(address), IS_NODE_ID]),
            Self::Prefix { address, length, is_loose } => put_prefix(out, is_loose, address, [length, 0]),
            Self::Unnumbered { router, interface, is_loose } => {
                put_unnumbered(out, is_loose, 0, (router, interface))
            }
            Self::Segment { label, address: None } => put_segment(out, NO_ADDRESS, label, |_| {}),
            Self::Segment { label, address: Some(address) } => {
                put_segment(out, (1 + u16::from(address.is_ipv6())) << 12, label, |out| {
                    put_address(out, address)
                })
            }
            Self::Adjacency { label, ends, interfaces } => {
                let nai_type = 3 + flag(interfaces.is_some(), 2u16) + u16::from(ends[0].is_ipv6());
                put_segment(out, nai_type << 12, label, |out| {
                    for (end, address) in ends.into_iter().enumerate() {
                        put_address(out, address);
                        out.extend(interfaces.into_iter().flat_map(|both| both[end].to_be_bytes()));
                    }
                })
            }
            Self::Other(kind) => put_subobject(out, kind, false, |out| out.put_u16(NO_ADDRESS | NO_SID)),
        }
    }
}

/// The length of a prefix that is just this address.
pub(in crate::pcep) fn bits(address: IpAddr) -> u8 {
    if address.is_ipv4() { 32 } else { 128 }
}

/// Calls `visit` with the type, the first bit and the body of each subobject.
pub(super) fn each_subobject(
    mut bytes: &[u8],
    mut visit: impl FnMut(u8, bool, &[u8]) -> Result<(), Malformed>,
) -> Result<(), Malformed> {
    while !bytes.is_empty() {
        let (first, length) = (bytes.try_get_u8()?, usize::from(bytes.try_get_u8()?));
        let body = length.checked_sub(2).and_then(|length| bytes.split_off(..length));
        visit(first & !LOOSE, first & LOOSE != 0, body.ok_or(Malformed("a hop has an impossible length"))?)?;
    }
    Ok(())
}

pub(super) fn put_subobject(out: &mut Vec<u8>, kind: u8, first_bit: bool, body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.put_slice(&[kind | flag(first_bit, LOOSE), 0]);
    body(out);
    out[start + 1] = (out.len() - start) as u8;
}

/// `last` is the prefix's length, and a byte of flags.
pub(super) fn put_prefix(out: &mut Vec<u8>, first_bit: bool, address: IpAddr, last: [u8; 2]) {
    put_subobject(out, if address.is_ipv4() { IPV4 } else { IPV6 }, first_bit, |out| {
        put_address(out, address);
        out.put_slice(&last);
    });
}

pub(super) fn put_unnumbered(
    out: &mut Vec<u8>,
    first_bit: bool,
    flags: u8,
    (router, interface): (IpAddr, u32),
) {
    put_subobject(out, UNNUMBERED, first_bit, |out| {
        out.put_u16(flags.into());
        put_address(out, router);
        out.put_u32(interface);
    });
}

fn put_segment(out: &mut Vec<u8>, nai_flags: u16, label: Option<u32>, nai: impl FnOnce(&mut Vec<u8>)) {
    put_subobject(out, SEGMENT, false, |out| {
        out.put_u16(nai_flags | if label.is_some() { SID_IS_LABEL } else { NO_SID });
        out.extend(label.into_iter().flat_map(|label| (label << 12).to_be_bytes()));
        nai(out);
    });
}
