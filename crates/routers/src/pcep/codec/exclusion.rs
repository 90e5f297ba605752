//! The subobjects of the XRO (RFC 5521, section 2.1).

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::hop::{self, IPV4, IPV6, SRLG, UNNUMBERED};
use super::{Malformed, address};

/// What an exclusion names.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resource {
    /// The addresses in a prefix of this length.
    Prefix(IpAddr, u8),
    /// An interface with no address, by the IPv4 ID of its router and that router's number for it.
    Unnumbered(IpAddr, u32),
    /// A shared-risk link group.
    Srlg(u32),
    /// A subobject of this type, which is not understood.
    Other(u8),
}

/// Something that a path must keep off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exclusion {
    /// What it names.
    pub resource: Resource,
    /// Whether it means the named interfaces, their nodes, or their shared-risk groups.
    pub attribute: u8,
    /// X: the path may use it if there is no other.
    pub is_optional: bool,
}

#[allow(missing_docs, reason = "each attribute is named as in the RFC")]
impl Exclusion {
    pub const INTERFACE: u8 = 0;
    pub const NODE: u8 = 1;
    pub const SRLG: u8 = 2;

    /// One that is mandatory.
    pub fn new(resource: Resource, attribute: u8) -> Self {
        Self { resource, attribute, is_optional: false }
    }

    pub(super) fn decode_all(mut bytes: &[u8]) -> Result<Vec<Self>, Malformed> {
        let (_flags, mut all) = (bytes.try_get_u32()?, Vec::new());
        hop::each_subobject(bytes, |kind, is_optional, mut body| {
            let (resource, attribute) = match kind {
                IPV4 | IPV6 => {
                    let prefix = Resource::Prefix(address(&mut body, kind == IPV6)?, body.try_get_u8()?);
                    (prefix, body.try_get_u8()?)
                }
                UNNUMBERED => {
                    let attribute = body.try_get_u16()? as u8;
                    (Resource::Unnumbered(address(&mut body, false)?, body.try_get_u32()?), attribute)
                }
                SRLG => (Resource::Srlg(body.try_get_u32()?), Self::SRLG),
                other => (Resource::Other(other), 0),
            };
            all.push(Self { resource, attribute, is_optional });
            Ok(())
        })?;
        Ok(all)
    }

    pub(super) fn encode_all(all: &[Self], out: &mut Vec<u8>) {
        out.put_u32(0);
        for &Self { resource, attribute, is_optional } in all {
            match resource {
                Resource::Prefix(address, length) => {
                    hop::put_prefix(out, is_optional, address, [length, attribute])
                }
                Resource::Unnumbered(router, interface) => {
                    hop::put_unnumbered(out, is_optional, attribute, (router, interface))
                }
                Resource::Srlg(group) => hop::put_subobject(out, SRLG, is_optional, |out| {
                    out.put_u32(group);
                    out.put_u16(Self::SRLG.into());
                }),
                Resource::Other(kind) => hop::put_subobject(out, kind, is_optional, |out| out.put_u16(0)),
            }
        }
    }
}
