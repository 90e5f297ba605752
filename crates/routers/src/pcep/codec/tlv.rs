//! TLVs (RFC 5440, section 7.1). One that is not known is skipped.

use bytes::Buf;

use super::{HEADER_BYTES, Malformed, framed};

pub(super) const NO_PATH_VECTOR: u16 = 1;
pub(super) const MISSING_REQUEST: u16 = 3;
pub(super) const OBJECTIVE_LIST: u16 = 4;
pub(super) const STATEFUL_CAPABILITY: u16 = 16;
pub(super) const SYMBOLIC_NAME: u16 = 17;
pub(super) const IPV4_IDENTIFIERS: u16 = 18;
pub(super) const IPV6_IDENTIFIERS: u16 = 19;
pub(super) const LSP_ERROR: u16 = 20;
pub(super) const SR_CAPABILITY: u16 = 26;
pub(super) const SETUP_TYPE: u16 = 28;
pub(super) const GLOBAL_ASSOCIATION_SOURCE: u16 = 30;
pub(super) const EXTENDED_ASSOCIATION_ID: u16 = 31;
pub(super) const SETUP_CAPABILITY: u16 = 34;
pub(super) const ASSOCIATION_TYPES: u16 = 35;
pub(super) const PATH_PROTECTION: u16 = 38;
pub(super) const DISJOINTNESS: u16 = 46;
pub(super) const BINDING: u16 = 55;
pub(super) const CANDIDATE_PATH_ID: u16 = 57;
pub(super) const CANDIDATE_PATH_PREFERENCE: u16 = 59;
pub(super) const COLOR: u16 = 67;
pub(super) const POLICY_CAPABILITY: u16 = 71;
/// What Cisco and FRR send in place of [`BINDING`].
pub(super) const EARLY_BINDING: u16 = 65_505;

/// Calls `visit` with the type and the value of each TLV.
pub(super) fn each(
    mut bytes: &[u8],
    mut visit: impl FnMut(u16, &[u8]) -> Result<(), Malformed>,
) -> Result<(), Malformed> {
    while !bytes.is_empty() {
        let (kind, length) = (bytes.try_get_u16()?, usize::from(bytes.try_get_u16()?));
        visit(kind, bytes.get(..length).ok_or(Malformed("a TLV is longer than its object"))?)?;
        bytes.advance(length.next_multiple_of(4).min(bytes.len()));
    }
    Ok(())
}

pub(super) fn put(out: &mut Vec<u8>, kind: u16, value: impl FnOnce(&mut Vec<u8>)) {
    framed(out, kind.to_be_bytes(), HEADER_BYTES, value);
}

pub(super) fn put_u32(out: &mut Vec<u8>, kind: u16, value: u32) {
    put(out, kind, |out| out.extend(value.to_be_bytes()));
}

/// The first word of the TLV of this type, or zero if there is none.
pub(super) fn u32_or_zero(bytes: &[u8], wanted: u16) -> Result<u32, Malformed> {
    let mut found = 0;
    each(bytes, |kind, mut value| {
        found = if kind == wanted { value.try_get_u32()? } else { found };
        Ok(())
    })?;
    Ok(found)
}
