//! UPDATE (RFC 4271, 4760), with the error handling of RFC 7606 and of RFC 9552, section 8.2.2.
//!
//! An error ends the session only if the routes of the UPDATE cannot be identified.

use std::sync::Arc;

use super::attribute::Attribute;
use super::message::{self, Kind, LINK_STATE, Notification};
use super::nlri::Nlri;
use super::wire::Reader;

const OPTIONAL: u8 = 0x80;
const TRANSITIVE: u8 = 0x40;
const EXTENDED_LENGTH: u8 = 0x10;

const ORIGIN: u8 = 1;
const AS_PATH: u8 = 2;
const NEXT_HOP: u8 = 3;
const MULTI_EXIT_DISC: u8 = 4;
const LOCAL_PREF: u8 = 5;
const ATOMIC_AGGREGATE: u8 = 6;
const COMMUNITIES: u8 = 8;
const ORIGINATOR_ID: u8 = 9;
const CLUSTER_LIST: u8 = 10;
const MP_REACH_NLRI: u8 = 14;
const MP_UNREACH_NLRI: u8 = 15;
const EXTENDED_COMMUNITIES: u8 = 16;
const BGP_LS: u8 = 29;

/// The session parameters that decoding depends on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Negotiated {
    pub(super) has_four_octet_as: bool,
    pub(super) is_internal: bool,
}

/// The octets of an NLRI, which are what identifies its route.
pub(super) type Key = Box<[u8]>;

/// The link-state routes of one UPDATE.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Update {
    pub(super) withdrawn: Vec<(Key, Nlri)>,
    pub(super) announced: Vec<(Key, Nlri)>,
    /// The BGP-LS attribute, unless it was absent or discarded.
    pub(super) attribute: Option<Arc<Attribute>>,
    pub(super) is_end_of_rib: bool,
    pub(super) flaw: Option<String>,
}

pub(super) fn end_of_rib() -> Vec<u8> {
    message::encode(Kind::Update, &[&[0, 0, 0, 6, OPTIONAL, MP_UNREACH_NLRI, 3], &LINK_STATE[..]].concat())
}

impl Update {
    /// What was malformed in the UPDATE, and how that was handled.
    pub fn flaw(&self) -> Option<&str> {
        self.flaw.as_deref()
    }

    pub(super) fn decode(body: &[u8], negotiated: Negotiated) -> Result<Self, Notification> {
        let (mut reader, malformed) = (Reader(body), || Notification::new(3, 1, &[]));
        // Skip the IPv4 routes before and after the attributes: that address family was not negotiated.
        let mut list = Reader(reader.counted(true).and_then(|_| reader.counted(true)).ok_or_else(malformed)?);
        let (mut update, mut seen, mut withdraw_cause) = (Self::default(), [false; 256], None);
        while !list.is_empty() {
            let before = list.0;
            let Some((flags, code, value)) = path_attribute(&mut list) else {
                // The unreadable part may hold the routes, so the session must end (RFC 7606, sections 3 and 4).
                if !seen[usize::from(MP_REACH_NLRI)] && !seen[usize::from(MP_UNREACH_NLRI)] {
                    return Err(malformed());
                }
                (withdraw_cause, update.is_end_of_rib) =
                    (Some("an attribute overruns the list".to_owned()), false);
                break;
            };
            let whole = &before[..before.len() - list.0.len()];
            match (code, std::mem::replace(&mut seen[usize::from(code)], true)) {
                (MP_REACH_NLRI | MP_UNREACH_NLRI, true) => return Err(malformed()),
                (_, true) => continue,
                (MP_REACH_NLRI | MP_UNREACH_NLRI, _) => {
                    update.take_routes(code, value).ok_or_else(|| Notification::new(3, 9, whole))?
                }
                (BGP_LS, _) => update.take_attribute(value),
                _ => {}
            }
            match is_valid_attribute(flags, code, value, negotiated) {
                Some(false) => withdraw_cause = Some(format!("path attribute {code} is malformed")),
                None if flags & OPTIONAL == 0 => return Err(Notification::new(3, 2, whole)),
                _ => {}
            }
        }
        let lacks = [ORIGIN, AS_PATH].iter().any(|&code| !seen[usize::from(code)]);
        let withdraw_cause =
            withdraw_cause.or_else(|| lacks.then(|| "ORIGIN or AS_PATH is missing".to_owned()));
        update.is_end_of_rib &= !seen[usize::from(MP_REACH_NLRI)];
        if let Some(cause) = withdraw_cause.filter(|_| !update.announced.is_empty()) {
            update.withdrawn.append(&mut update.announced);
            update.flaw = Some(format!("{cause}, so the routes of an UPDATE are taken as withdrawn"));
        }
        Ok(update)
    }

    fn take_routes(&mut self, code: u8, value: &[u8]) -> Option<()> {
        let mut reader = Reader(value);
        if reader.array()? != LINK_STATE {
            return Some(());
        }
        let routes = if code == MP_REACH_NLRI {
            // The next hop, and a reserved octet.
            reader.counted(false).and_then(|_| reader.u8())?;
            &mut self.announced
        } else {
            self.is_end_of_rib = reader.is_empty();
            &mut self.withdrawn
        };
        while !reader.is_empty() {
            let before = reader.0;
            let (kind, value) = reader.tlv()?;
            match Nlri::decode(kind, value) {
                Ok(nlri) => routes.extend(nlri.map(|nlri| (before[..4 + value.len()].into(), nlri))),
                Err(_) => self.flaw = Some(format!("a malformed NLRI of type {kind} is discarded")),
            }
        }
        Some(())
    }

    fn take_attribute(&mut self, value: &[u8]) {
        match Attribute::decode(value) {
            Ok(attribute) => {
                if !attribute.discarded.is_empty() {
                    let values = attribute.discarded.join(", ");
                    self.flaw = Some(format!("what cannot be true of a link is discarded: its {values}"));
                }
                self.attribute = Some(attribute.into())
            }
            Err(kind) => {
                self.flaw = Some(format!("TLV {kind} has a wrong length, so a BGP-LS attribute is discarded"))
            }
        }
    }
}

fn path_attribute<'a>(list: &mut Reader<'a>) -> Option<(u8, u8, &'a [u8])> {
    let [flags, code] = list.array()?;
    Some((flags, code, list.counted(flags & EXTENDED_LENGTH != 0)?))
}

/// Whether an attribute is as RFC 7606, section 7, wants it. None if it is unknown.
fn is_valid_attribute(flags: u8, code: u8, value: &[u8], negotiated: Negotiated) -> Option<bool> {
    let is_list_of = |size| !value.is_empty() && value.len().is_multiple_of(size);
    let (category, is_well_formed) = match code {
        ORIGIN => (TRANSITIVE, matches!(value, [0..=2])),
        AS_PATH => (TRANSITIVE, is_as_path(value, negotiated)),
        // These are ignored or discarded, whatever they hold.
        NEXT_HOP | ATOMIC_AGGREGATE => return Some(true),
        LOCAL_PREF | ORIGINATOR_ID | CLUSTER_LIST if !negotiated.is_internal => return Some(true),
        LOCAL_PREF => (TRANSITIVE, value.len() == 4),
        MULTI_EXIT_DISC | ORIGINATOR_ID => (OPTIONAL, value.len() == 4),
        CLUSTER_LIST => (OPTIONAL, is_list_of(4)),
        COMMUNITIES => (OPTIONAL | TRANSITIVE, is_list_of(4)),
        EXTENDED_COMMUNITIES => (OPTIONAL | TRANSITIVE, is_list_of(8)),
        MP_REACH_NLRI | MP_UNREACH_NLRI | BGP_LS => (OPTIONAL, true),
        _ => return None,
    };
    Some(is_well_formed && flags & (OPTIONAL | TRANSITIVE) == category)
}

fn is_as_path(value: &[u8], negotiated: Negotiated) -> bool {
    let (mut reader, size) = (Reader(value), if negotiated.has_four_octet_as { 4 } else { 2 });
    while !reader.is_empty() {
        let Some([1..=4, count @ 1..=255]) = reader.array() else { return false };
        if reader.take(usize::from(count) * size).is_none() {
            return false;
        }
    }
    true
}
