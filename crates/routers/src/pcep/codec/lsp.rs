//! The objects that say which LSP is meant: LSP (RFC 8231, section 7.3) and the SR Policy Association (RFC 9862).

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::{Malformed, address, flag, put_address, tlv};

const DELEGATED: u32 = 0x1;
const SYNCHRONIZING: u32 = 0x2;
const REMOVED: u32 = 0x4;
const ENABLED: u32 = 0x8;
const INITIATED: u32 = 0x80;

/// The association type.
pub(super) const SR_POLICY: u16 = 6;
/// The protocol origin of a candidate path that PCEP made (RFC 9256, section 2.3).
const FROM_PCEP: u8 = 10;

/// The operational status of an LSP.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[allow(missing_docs, reason = "each is named as in the RFC")]
pub enum Operation {
    #[default]
    Down,
    Up,
    Active,
    GoingDown,
    GoingUp,
}

/// What RSVP knows one instance of an LSP by. Both addresses are of one family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identifiers {
    /// The head-end.
    pub sender: IpAddr,
    /// The RSVP-TE LSP ID, which differs between the old path and the new during make-before-break.
    pub instance: u16,
    /// The tail-end.
    pub endpoint: IpAddr,
}

/// The LSP object.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Lsp {
    /// The PLSP-ID: the router's number for the LSP in this session, of 20 bits.
    pub id: u32,
    /// D: the PCE may change it.
    pub is_delegated: bool,
    /// S: the report is part of state synchronisation.
    pub is_synchronizing: bool,
    /// R: it is gone.
    pub is_removed: bool,
    /// A: it is meant to be up.
    pub is_enabled: bool,
    /// C: a PCE set it up.
    pub is_initiated: bool,
    /// O: the operational status.
    pub operation: Operation,
    /// The symbolic path name, which is unique at its router and stays the same across sessions.
    pub name: Option<String>,
    /// The LSP-IDENTIFIERS TLV.
    pub identifiers: Option<Identifiers>,
    /// Why it is down, or why an update failed.
    pub error: Option<u32>,
    /// The label that steers traffic into it (RFC 9604).
    pub binding_sid: Option<u32>,
}

impl Lsp {
    pub(super) fn decode(mut body: &[u8]) -> Result<Self, Malformed> {
        use Operation::{Active, Down, GoingDown, GoingUp, Up};
        let word = body.try_get_u32()?;
        let mut lsp = Self {
            id: word >> 12,
            is_delegated: word & DELEGATED != 0,
            is_synchronizing: word & SYNCHRONIZING != 0,
            is_removed: word & REMOVED != 0,
            is_enabled: word & ENABLED != 0,
            is_initiated: word & INITIATED != 0,
            operation: [Down, Up, Active, GoingDown, GoingUp, Down, Down, Down][(word >> 4 & 7) as usize],
            ..Self::default()
        };
        tlv::each(body, |kind, mut value| {
            match (kind, value) {
                (tlv::SYMBOLIC_NAME, _) => {
                    lsp.name = Some(String::from_utf8_lossy(value).trim_end_matches('\0').to_owned())
                }
                (tlv::IPV4_IDENTIFIERS | tlv::IPV6_IDENTIFIERS, _) => {
                    let is_ipv6 = kind == tlv::IPV6_IDENTIFIERS;
                    let (sender, instance) = (address(&mut value, is_ipv6)?, value.try_get_u16()?);
                    let _tunnel = (value.try_get_u16()?, address(&mut value, is_ipv6)?);
                    lsp.identifiers =
                        Some(Identifiers { sender, instance, endpoint: address(&mut value, is_ipv6)? });
                }
                (tlv::LSP_ERROR, _) => lsp.error = Some(value.try_get_u32()?).filter(|&code| code != 0),
                // Binding types 0 and 1 are labels. The flag 0x80 withdraws one.
                (tlv::BINDING, &[0 | 1, ..0x80, _, _, a, b, c, ..])
                | (tlv::EARLY_BINDING, &[_, _, a, b, c, ..]) => {
                    lsp.binding_sid = Some(u32::from_be_bytes([a, b, c, 0]) >> 12);
                }
                _ => {}
            }
            Ok(())
        })?;
        Ok(lsp)
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let flags = flag(self.is_delegated, DELEGATED)
            | flag(self.is_synchronizing, SYNCHRONIZING)
            | flag(self.is_removed, REMOVED)
            | flag(self.is_enabled, ENABLED)
            | flag(self.is_initiated, INITIATED);
        out.put_u32(self.id << 12 | (self.operation as u32) << 4 | flags);
        if let Some(name) = &self.name {
            tlv::put(out, tlv::SYMBOLIC_NAME, |out| out.put_slice(name.as_bytes()));
        }
        if let Some(Identifiers { sender, instance, endpoint }) = self.identifiers {
            tlv::put(
                out,
                if sender.is_ipv4() { tlv::IPV4_IDENTIFIERS } else { tlv::IPV6_IDENTIFIERS },
                |out| {
                    put_address(out, sender);
                    out.put_u16(instance);
                    out.put_u16(self.id as u16);
                    put_address(out, sender);
                    put_address(out, endpoint);
                },
            );
        }
        if let Some(code) = self.error {
            tlv::put_u32(out, tlv::LSP_ERROR, code);
        }
        if let Some(label) = self.binding_sid {
            tlv::put(out, tlv::BINDING, |out| out.put_uint(u64::from(label) << 4, 7));
        }
    }
}

/// The SR policy that an LSP is a candidate path of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Policy {
    /// Its first router.
    pub head_end: IpAddr,
    /// With the endpoint, what traffic is steered by.
    pub color: u32,
    /// Its last router.
    pub endpoint: IpAddr,
}

impl Policy {
    /// None for an association of another type.
    pub(super) fn decode(mut body: &[u8], is_ipv6: bool) -> Result<Option<Self>, Malformed> {
        let (_flags, association, _id) = (body.try_get_u32()?, body.try_get_u16()?, body.try_get_u16()?);
        let (head_end, mut policy) = (address(&mut body, is_ipv6)?, None);
        tlv::each(body, |kind, mut value| {
            if (association, kind) == (SR_POLICY, tlv::EXTENDED_ASSOCIATION_ID) {
                let (color, is_ipv6) = (value.try_get_u32()?, value.len() > 4);
                policy = Some(Self { head_end, color, endpoint: address(&mut value, is_ipv6)? });
            }
            Ok(())
        })?;
        Ok(policy)
    }

    /// Writes a policy with one candidate path, whose originator is zero and whose discriminator is the colour.
    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u32(0);
        out.put_u16(SR_POLICY);
        out.put_u16(1);
        put_address(out, self.head_end);
        tlv::put(out, tlv::EXTENDED_ASSOCIATION_ID, |out| {
            out.put_u32(self.color);
            put_address(out, self.endpoint);
        });
        tlv::put(out, tlv::CANDIDATE_PATH_ID, |out| {
            out.put_u8(FROM_PCEP);
            out.put_bytes(0, 23);
            out.put_u32(self.color);
        });
    }
}
