//! The header, OPEN, KEEPALIVE and NOTIFICATION (RFC 4271, section 4).

use std::fmt;
use std::net::Ipv4Addr;

use crm_topology::text::quoted;

use super::wire::Reader;

const MARKER: [u8; 16] = [0xff; 16];
pub(super) const HEADER_BYTES: usize = 19;
const MAX_BYTES: usize = 4_096;
const VERSION: u8 = 4;
/// Stands for an AS number that does not fit in two octets (RFC 6793).
const AS_TRANS: u16 = 23_456;
/// AFI 16388 and SAFI 71.
pub(super) const LINK_STATE: [u8; 3] = [0x40, 0x04, 71];

const CAPABILITIES: u8 = 2;
const MULTIPROTOCOL: u8 = 1;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_OCTET_AS: u8 = 65;
const LINK_STATE_CAPABILITY: [u8; 6] = [MULTIPROTOCOL, 4, LINK_STATE[0], LINK_STATE[1], 0, LINK_STATE[2]];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Open = 1,
    Update = 2,
    Notification = 3,
    Keepalive = 4,
    RouteRefresh = 5,
}

/// The kind and the length of the message at the front of `bytes`, once all of it is there.
///
/// A bad header is refused as soon as it has arrived (RFC 4271, section 6.1).
pub(super) fn frame(bytes: &[u8]) -> Result<Option<(Kind, usize)>, Notification> {
    let Some(&[ref marker @ .., high, low, kind]) = bytes.first_chunk::<HEADER_BYTES>() else {
        return Ok(None);
    };
    if *marker != MARKER {
        return Err(Notification::new(1, 1, &[]));
    }
    let length = usize::from(u16::from_be_bytes([high, low]));
    let (kind, lengths) = match kind {
        _ if !(HEADER_BYTES..=MAX_BYTES).contains(&length) => {
            return Err(Notification::new(1, 2, &[high, low]));
        }
        1 => (Kind::Open, 29..=MAX_BYTES),
        2 => (Kind::Update, 23..=MAX_BYTES),
        3 => (Kind::Notification, 21..=MAX_BYTES),
        4 => (Kind::Keepalive, HEADER_BYTES..=HEADER_BYTES),
        5 => (Kind::RouteRefresh, 23..=MAX_BYTES),
        _ => return Err(Notification::new(1, 3, &[kind])),
    };
    if !lengths.contains(&length) {
        return Err(Notification::new(1, 2, &[high, low]));
    }
    Ok((bytes.len() >= length).then_some((kind, length)))
}

pub(super) fn encode(kind: Kind, body: &[u8]) -> Vec<u8> {
    let length = (HEADER_BYTES + body.len()) as u16;
    [&MARKER[..], &length.to_be_bytes(), &[kind as u8], body].concat()
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Open {
    pub(super) asn: u32,
    pub(super) hold_seconds: u16,
    pub(super) identifier: Ipv4Addr,
    pub(super) has_link_state: bool,
    pub(super) has_four_octet_as: bool,
    /// Whether graceful restart is offered, which promises an End-of-RIB (RFC 4724, section 4).
    pub(super) has_graceful_restart: bool,
}

impl Open {
    pub(super) fn encode(&self) -> Vec<u8> {
        let [a, b, c, d] = self.asn.to_be_bytes();
        let offers: [(bool, &[u8]); 3] = [
            (self.has_link_state, &LINK_STATE_CAPABILITY),
            // With no address family, it asks for End-of-RIB and claims to preserve nothing (RFC 4724, section 3).
            (self.has_graceful_restart, &[GRACEFUL_RESTART, 2, 0, 0]),
            (self.has_four_octet_as, &[FOUR_OCTET_AS, 4, a, b, c, d]),
        ];
        let offered: Vec<u8> =
            offers.iter().filter(|offer| offer.0).flat_map(|offer| offer.1).copied().collect();
        let body: [&[u8]; 6] = [
            &[VERSION],
            &u16::try_from(self.asn).unwrap_or(AS_TRANS).to_be_bytes(),
            &self.hold_seconds.to_be_bytes(),
            &self.identifier.octets(),
            &[offered.len() as u8 + 2, CAPABILITIES, offered.len() as u8],
            &offered,
        ];
        encode(Kind::Open, &body.concat())
    }

    pub(super) fn decode(body: &[u8]) -> Result<Self, Notification> {
        let (mut reader, malformed) = (Reader(body), || Notification::new(2, 0, &[]));
        if reader.u8() != Some(VERSION) {
            return Err(Notification::new(2, 1, &[0, VERSION]));
        }
        let mut open = Self {
            asn: reader.u16().ok_or_else(malformed)?.into(),
            hold_seconds: reader.u16().ok_or_else(malformed)?,
            identifier: reader.u32().ok_or_else(malformed)?.into(),
            has_link_state: false,
            has_four_octet_as: false,
            has_graceful_restart: false,
        };
        // A first parameter of type 255 means that all lengths have two octets (RFC 9072).
        let is_wide = matches!(reader.0, [1..=255, 255, ..]) && reader.take(2).is_some();
        let mut parameters =
            Reader(reader.counted(is_wide).filter(|_| reader.is_empty()).ok_or_else(malformed)?);
        while let Some(kind) = parameters.u8() {
            let value = parameters.counted(is_wide).ok_or_else(malformed)?;
            if kind != CAPABILITIES {
                return Err(Notification::new(2, 4, &[]));
            }
            open.take_capabilities(Reader(value)).ok_or_else(malformed)?;
        }
        Ok(open)
    }

    /// Reads the capabilities, ignoring those that are unknown (RFC 5492, section 3).
    fn take_capabilities(&mut self, mut reader: Reader<'_>) -> Option<()> {
        while let Some(code) = reader.u8() {
            match (code, reader.counted(false)?) {
                (MULTIPROTOCOL, &[high, low, _, safi]) => {
                    self.has_link_state |= [high, low, safi] == LINK_STATE
                }
                (FOUR_OCTET_AS, &[a, b, c, d]) => {
                    (self.asn, self.has_four_octet_as) = (u32::from_be_bytes([a, b, c, d]), true)
                }
                (MULTIPROTOCOL | FOUR_OCTET_AS, _) => return None,
                (GRACEFUL_RESTART, _) => self.has_graceful_restart = true,
                _ => {}
            }
        }
        Some(())
    }
}

/// A NOTIFICATION, which says why a session ends.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Notification {
    code: u8,
    subcode: u8,
    data: Vec<u8>,
}

impl Notification {
    /// The daemon is stopping, or is no longer the active one.
    pub const SHUTDOWN: Self = Self::cease(2);
    /// Another connection with the same peer is in use.
    pub const COLLISION: Self = Self::cease(7);
    pub(super) const TOO_MANY_ROUTES: Self = Self::cease(1);

    /// A Cease, with a subcode of RFC 4486.
    const fn cease(subcode: u8) -> Self {
        Self { code: 6, subcode, data: Vec::new() }
    }

    pub(super) fn new(code: u8, subcode: u8, data: &[u8]) -> Self {
        Self { code, subcode, data: data[..data.len().min(MAX_BYTES - HEADER_BYTES - 2)].to_vec() }
    }

    pub(super) fn no_link_state() -> Self {
        Self::new(2, 7, &LINK_STATE_CAPABILITY)
    }

    /// The whole message.
    pub fn encode(&self) -> Vec<u8> {
        encode(Kind::Notification, &[&[self.code, self.subcode], &self.data[..]].concat())
    }

    pub(super) fn decode(body: &[u8]) -> Self {
        let mut reader = Reader(body);
        let [code, subcode] = reader.array().unwrap_or_default();
        Self::new(code, subcode, reader.0)
    }

    fn meaning(&self) -> &'static str {
        match (self.code, self.subcode) {
            (1, 1) => "bad marker",
            (1, 2) => "bad message length",
            (1, 3) => "bad message type",
            (1, _) => "bad header",
            (2, 1) => "unsupported version",
            (2, 2) => "wrong AS number",
            (2, 3) => "bad BGP identifier",
            (2, 4) => "unsupported optional parameter",
            (2, 6) => "unacceptable hold time",
            (2, 7) => "the link-state address family is not offered",
            (2, _) => "malformed OPEN",
            (3, 1) => "malformed attribute list",
            (3, 2) => "unknown well-known attribute",
            (3, 9) => "malformed multiprotocol attribute",
            (3, _) => "malformed UPDATE",
            (4, _) => "hold timer expired",
            (5, _) => "unexpected message",
            (6, 1) => "too many routes",
            (6, 2) => "shut down",
            (6, 3) => "peer removed from the configuration",
            (6, 4) => "reset",
            (6, 5) => "connection rejected",
            (6, 7) => "another connection is in use",
            (6, _) => "ceased",
            _ => "unknown error",
        }
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({}/{})", self.meaning(), self.code, self.subcode)?;
        // The peer's shutdown communication (RFC 9003).
        match (self.code, self.subcode, Reader(&self.data).counted(false)) {
            (6, 2 | 4, Some(words @ [_, ..])) => write!(f, ": {}", quoted(&String::from_utf8_lossy(words))),
            _ => Ok(()),
        }
    }
}
