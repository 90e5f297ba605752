//! The LSP object (RFC 8231, section 7.3).

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::{Malformed, address, flag, put_address, tlv};

const DELEGATED: u32 = 0x1;
const SYNCHRONIZING: u32 = 0x2;
const REMOVED: u32 = 0x4;
const ENABLED: u32 = 0x8;
const INITIATED: u32 = 0x80;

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

/// What an LSP object has beyond the fields of [`Lsp`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LspExtensions {
    /// The COLOR TLV (RFC 9863).
    pub color: Option<u32>,
    /// The tunnel ID in the LSP-IDENTIFIERS TLV, unless it is the low 16 bits of the PLSP-ID.
    pub tunnel_id: Option<u16>,
}

impl LspExtensions {
    /// Just a colour.
    pub fn of_color(color: u32) -> Self {
        Self { color: Some(color), tunnel_id: None }
    }
}

impl Lsp {
    pub(super) fn decode(mut body: &[u8]) -> Result<(Self, LspExtensions), Malformed> {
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
        let mut extensions = LspExtensions::default();
        tlv::each(body, |kind, mut value| {
            match (kind, value) {
                (tlv::SYMBOLIC_NAME, _) => {
                    lsp.name = Some(String::from_utf8_lossy(value).trim_end_matches('\0').to_owned())
                }
                (tlv::IPV4_IDENTIFIERS | tlv::IPV6_IDENTIFIERS, _) => {
                    let is_ipv6 = kind == tlv::IPV6_IDENTIFIERS;
                    let (sender, instance) = (address(&mut value, is_ipv6)?, value.try_get_u16()?);
                    extensions.tunnel_id = Some(value.try_get_u16()?).filter(|&id| id != lsp.id as u16);
                    let _extended_tunnel_id = address(&mut value, is_ipv6)?;
                    lsp.identifiers =
                        Some(Identifiers { sender, instance, endpoint: address(&mut value, is_ipv6)? });
                }
                (tlv::COLOR, _) => extensions.color = Some(value.try_get_u32()?),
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
        Ok((lsp, extensions))
    }

    pub(super) fn encode(&self, extensions: LspExtensions, out: &mut Vec<u8>) {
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
                    out.put_u16(extensions.tunnel_id.unwrap_or(self.id as u16));
                    put_address(out, sender);
                    put_address(out, endpoint);
                },
            );
        }
        if let Some(color) = extensions.color {
            tlv::put_u32(out, tlv::COLOR, color);
        }
        if let Some(code) = self.error {
            tlv::put_u32(out, tlv::LSP_ERROR, code);
        }
        if let Some(label) = self.binding_sid {
            tlv::put(out, tlv::BINDING, |out| out.put_uint(u64::from(label) << 4, 7));
        }
    }
}
