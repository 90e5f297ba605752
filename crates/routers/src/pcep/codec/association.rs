//! The ASSOCIATION object (RFC 8697), and the SR policy that one kind of it names (RFC 9862).

use std::net::IpAddr;

use bytes::{Buf, BufMut};

use super::{Malformed, address, flag, put_address, tlv};

const REMOVAL: u32 = 0x1;
/// The protocol origin of a candidate path that PCEP made (RFC 9256, section 2.3).
const FROM_PCEP: u8 = 10;
/// An association is sent back in each PCUpd, so its size is bounded. Further and longer TLVs are skipped.
const MAX_TLVS: usize = 12;
const MAX_TLV_BYTES: usize = 128;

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

/// Makes an LSP a member of a group.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Association {
    /// The association type.
    pub kind: u16,
    /// With the type and the source, what the group is known by.
    pub id: u16,
    /// The association source.
    pub source: IpAddr,
    /// R: the LSP leaves the group.
    pub is_removal: bool,
    /// The object's P flag.
    pub is_required: bool,
    /// The type and the value of each TLV.
    pub tlvs: Vec<(u16, Vec<u8>)>,
}

impl Association {
    /// A working LSP and those that protect it (RFC 8745).
    pub const PATH_PROTECTION: u16 = 1;
    /// LSPs that must not share links, nodes or risks (RFC 8800).
    pub const DISJOINT: u16 = 2;
    /// The candidate paths of an SR policy (RFC 9862).
    pub const SR_POLICY: u16 = 6;
    /// What Junos used for [`Self::SR_POLICY`] before that was assigned.
    pub const JUNOS_SR_POLICY: u16 = 0xffe1;

    /// A type that is not assigned, and that IOS XR announces.
    pub(in crate::pcep) const IOS_XR: u16 = 20;

    /// Whether the PCE does all that an association of this type asks.
    pub(in crate::pcep) fn is_known(kind: u16) -> bool {
        [Self::PATH_PROTECTION, Self::DISJOINT, Self::SR_POLICY, Self::JUNOS_SR_POLICY, Self::IOS_XR]
            .contains(&kind)
    }

    /// One with no TLVs.
    pub fn new(kind: u16, id: u16, source: IpAddr) -> Self {
        Self { kind, id, source, is_removal: false, is_required: false, tlvs: Vec::new() }
    }

    /// That of one candidate path, whose originator is zero. `kind` is either of the types for SR policies.
    pub fn of_candidate_path(kind: u16, policy: Policy, discriminator: u32, preference: Option<u32>) -> Self {
        let [policy_tlv, path_tlv, preference_tlv] = policy_tlvs(kind);
        let mut policy_id = policy.color.to_be_bytes().to_vec();
        put_address(&mut policy_id, policy.endpoint);
        let path_id = [&[FROM_PCEP][..], &[0; 23], &discriminator.to_be_bytes()].concat();
        let mut tlvs = vec![(policy_tlv, policy_id), (path_tlv, path_id)];
        tlvs.extend(preference.map(|preference| (preference_tlv, preference.to_be_bytes().to_vec())));
        Self { tlvs, ..Self::new(kind, (kind == Self::SR_POLICY).into(), policy.head_end) }
    }

    /// The SR policy, if it is the association of one.
    pub fn policy(&self) -> Option<Policy> {
        let mut value = self.policy_tlv(0)?;
        let (color, is_ipv6) = (value.try_get_u32().ok()?, value.len() > 4);
        Some(Policy { head_end: self.source, color, endpoint: address(&mut value, is_ipv6).ok()? })
    }

    /// The candidate path's preference, if it states one.
    pub fn preference(&self) -> Option<u32> {
        self.policy_tlv(2)?.try_get_u32().ok()
    }

    /// Whether the LSP protects the others of its group (RFC 8745, section 3.2).
    pub(in crate::pcep) fn is_protecting(&self) -> bool {
        self.kind == Self::PATH_PROTECTION && self.flags(tlv::PATH_PROTECTION) & 1 != 0
    }

    /// The flags of the DISJOINTNESS-CONFIGURATION TLV (RFC 8800, section 5.2).
    pub(in crate::pcep) fn disjointness(&self) -> u32 {
        self.flags(tlv::DISJOINTNESS)
    }

    /// What tells the group from others of the same type, ID and source.
    pub(in crate::pcep) fn extended_id(&self) -> impl Iterator<Item = u8> {
        let tlvs = [tlv::GLOBAL_ASSOCIATION_SOURCE, tlv::EXTENDED_ASSOCIATION_ID];
        tlvs.into_iter().filter_map(|kind| self.tlv(kind)).flatten().copied()
    }

    fn flags(&self, kind: u16) -> u32 {
        self.tlv(kind).and_then(|mut value| value.try_get_u32().ok()).unwrap_or(0)
    }

    fn policy_tlv(&self, place: usize) -> Option<&[u8]> {
        let is_policy = [Self::SR_POLICY, Self::JUNOS_SR_POLICY].contains(&self.kind);
        self.tlv(policy_tlvs(self.kind)[place]).filter(|_| is_policy)
    }

    fn tlv(&self, wanted: u16) -> Option<&[u8]> {
        self.tlvs.iter().find(|(kind, _)| *kind == wanted).map(|(_, value)| &value[..])
    }

    /// Whether both name one group (RFC 8697, section 6.1.3).
    pub(in crate::pcep) fn is_same_group(&self, other: &Self) -> bool {
        (self.kind, self.id, self.source) == (other.kind, other.id, other.source)
            && self.extended_id().eq(other.extended_id())
    }

    pub(super) fn decode(mut body: &[u8], is_ipv6: bool, is_required: bool) -> Result<Self, Malformed> {
        let (flags, kind, id) = (body.try_get_u32()?, body.try_get_u16()?, body.try_get_u16()?);
        let (source, mut tlvs) = (address(&mut body, is_ipv6)?, Vec::new());
        tlv::each(body, |kind, value| {
            if tlvs.len() < MAX_TLVS && value.len() <= MAX_TLV_BYTES {
                tlvs.push((kind, value.to_vec()));
            }
            Ok(())
        })?;
        Ok(Self { kind, id, source, is_removal: flags & REMOVAL != 0, is_required, tlvs })
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_u32(flag(self.is_removal, REMOVAL));
        out.put_u16(self.kind);
        out.put_u16(self.id);
        put_address(out, self.source);
        self.tlvs.iter().for_each(|(kind, value)| tlv::put(out, *kind, |out| out.put_slice(value)));
    }
}

/// The types of the TLVs that hold a policy's colour and endpoint, a candidate path's identifier, and its preference.
fn policy_tlvs(association: u16) -> [u16; 3] {
    match association {
        Association::JUNOS_SR_POLICY => [0xffe3, 0xffe4, 0xffe5],
        _ => [tlv::EXTENDED_ASSOCIATION_ID, tlv::CANDIDATE_PATH_ID, tlv::CANDIDATE_PATH_PREFERENCE],
    }
}
