//! Cisco's VENDOR-INFORMATION object (RFC 7470), in which IOS XR and FRR have a policy's colour.

use bytes::{Buf, BufMut};

use super::tlv;

const CISCO: u32 = 9;
const COLOR: u16 = 1;
const PREFERENCE: u16 = 3;

/// The colour and the candidate path's preference. None for another vendor's information, or with no colour.
pub(super) fn decode(body: &[u8]) -> Option<(u32, Option<u32>)> {
    let (mut color, mut preference) = (None, None);
    // The vendor's own TLVs are no part of PCEP's syntax, so what can be read before a fault counts.
    let _ = tlv::each(body.strip_prefix(&CISCO.to_be_bytes())?, |kind, mut value| {
        match kind {
            COLOR => color = Some(value.try_get_u32()?),
            PREFERENCE => preference = Some(value.try_get_u32()?),
            _ => {}
        }
        Ok(())
    });
    Some((color?, preference))
}

/// FRR reads the colour only if it comes first.
pub(super) fn encode(color: u32, preference: Option<u32>, out: &mut Vec<u8>) {
    out.put_u32(CISCO);
    tlv::put_u32(out, COLOR, color);
    if let Some(preference) = preference {
        tlv::put_u32(out, PREFERENCE, preference);
    }
}
