//! The OPEN object, and the capabilities in it.

use bytes::{Buf, BufMut};

use super::{Association, Malformed, VERSION, flag, tlv};

const CAN_UPDATE: u32 = 0x1;
const CAN_INITIATE: u32 = 0x4;
/// RFC 9863.
const HAS_COLOR: u32 = 0x800;
const UNLIMITED_DEPTH: u8 = 0x1;
/// The L flag of RFC 9862: a router may send a PCReq for a policy.
const TAKES_REQUESTS: u32 = 0x10;

/// The timers and capabilities that one side announces.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Open {
    /// The Keepalive timer: the longest time between the sender's messages; zero for no limit.
    pub keepalive_seconds: u8,
    /// The DeadTimer: the peer may end the session after this long with no message.
    pub dead_seconds: u8,
    /// For logs.
    pub session_id: u8,
    /// Whether it reports LSPs (RFC 8231).
    pub is_stateful: bool,
    /// Whether a PCE may change delegated LSPs.
    pub can_update: bool,
    /// Whether a PCE may set LSPs up (RFC 8281).
    pub can_initiate: bool,
    /// 0 for RSVP-TE and 1 for segment routing; an empty list stands for RSVP-TE alone (RFC 8408).
    pub setup_types: Vec<u8>,
    /// The SR-PCE-CAPABILITY sub-TLV (RFC 8664).
    pub segment_routing: Option<SegmentRouting>,
    /// Whether it knows the SR Policy Association (RFC 9862).
    pub has_policies: bool,
}

/// What an OPEN object has beyond the fields of [`Open`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OpenExtensions {
    /// The association types that it knows, apart from the SR Policy Association (RFC 8697).
    pub association_types: Vec<u16>,
    /// Whether it has the SRPOLICY-CAPABILITY TLV, which only the final form of RFC 9862 has.
    pub has_policy_capability: bool,
    /// Whether it knows the COLOR TLV (RFC 9863).
    pub has_color: bool,
    /// Whether the SR-PCE-CAPABILITY is a TLV of the object itself, as before RFC 8664 (see its appendix A).
    pub has_early_sr_capability: bool,
    /// Whether it is there alone, with no list of setup types.
    pub has_only_early_sr_capability: bool,
    /// The objective functions that a PCE has (RFC 5541).
    pub objectives: Vec<u16>,
}

/// How many labels a router can push.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct SegmentRouting {
    /// Its maximum SID depth.
    pub depth: u8,
    /// Whether `depth` does not apply.
    pub is_unlimited: bool,
}

impl SegmentRouting {
    fn decode(mut value: &[u8]) -> Result<Self, Malformed> {
        let [_, _, flags, depth] = value.try_get_u32()?.to_be_bytes();
        Ok(Self { depth, is_unlimited: flags & UNLIMITED_DEPTH != 0 })
    }

    fn encode(self, out: &mut Vec<u8>) {
        let value = [0, 0, flag(self.is_unlimited, UNLIMITED_DEPTH), self.depth];
        tlv::put_u32(out, tlv::SR_CAPABILITY, u32::from_be_bytes(value));
    }
}

impl Open {
    pub(super) fn decode(mut body: &[u8]) -> Result<(Self, OpenExtensions), Malformed> {
        let [version, keepalive_seconds, dead_seconds, session_id] = body.try_get_u32()?.to_be_bytes();
        if version >> 5 != VERSION {
            return Err(Malformed("the Open is not of PCEP version 1"));
        }
        let (mut open, mut early) =
            (Self { keepalive_seconds, dead_seconds, session_id, ..Self::default() }, None);
        let mut extensions = OpenExtensions::default();
        tlv::each(body, |kind, mut value| {
            match kind {
                tlv::STATEFUL_CAPABILITY => {
                    let flags = value.try_get_u32()?;
                    (open.is_stateful, extensions.has_color) = (true, flags & HAS_COLOR != 0);
                    (open.can_update, open.can_initiate) =
                        (flags & CAN_UPDATE != 0, flags & CAN_INITIATE != 0);
                }
                tlv::SETUP_CAPABILITY => open.read_setup_types(value)?,
                tlv::SR_CAPABILITY => early = Some(SegmentRouting::decode(value)?),
                tlv::ASSOCIATION_TYPES => extensions.association_types = numbers(value),
                tlv::OBJECTIVE_LIST => extensions.objectives = numbers(value),
                tlv::POLICY_CAPABILITY => extensions.has_policy_capability = true,
                _ => {}
            }
            Ok(())
        })?;
        open.has_policies = extensions.association_types.contains(&Association::SR_POLICY);
        extensions.association_types.retain(|&kind| kind != Association::SR_POLICY);
        if let Some(early) = early {
            extensions.has_early_sr_capability = true;
            if open.setup_types.is_empty() {
                (open.setup_types, extensions.has_only_early_sr_capability) = (vec![0, 1], true);
            }
            // The drafts had no flag for an unlimited depth, and wrote zero.
            let is_unlimited = early.is_unlimited || early.depth == 0;
            open.segment_routing.get_or_insert(SegmentRouting { is_unlimited, ..early });
        }
        Ok((open, extensions))
    }

    fn read_setup_types(&mut self, mut value: &[u8]) -> Result<(), Malformed> {
        let count = usize::from(value.try_get_u32()? as u8);
        self.setup_types =
            value.get(..count).ok_or(Malformed("the list of setup types is cut short"))?.to_vec();
        tlv::each(value.get(count.next_multiple_of(4)..).unwrap_or_default(), |kind, value| {
            if kind == tlv::SR_CAPABILITY {
                self.segment_routing = Some(SegmentRouting::decode(value)?);
            }
            Ok(())
        })
    }

    pub(super) fn encode(&self, extensions: Option<&OpenExtensions>, out: &mut Vec<u8>) {
        let plain = OpenExtensions { has_policy_capability: self.has_policies, ..OpenExtensions::default() };
        let extensions = extensions.unwrap_or(&plain);
        out.put_slice(&[VERSION << 5, self.keepalive_seconds, self.dead_seconds, self.session_id]);
        if self.is_stateful {
            let flags = flag(self.can_update, CAN_UPDATE)
                | flag(self.can_initiate, CAN_INITIATE)
                | flag(extensions.has_color, HAS_COLOR);
            tlv::put_u32(out, tlv::STATEFUL_CAPABILITY, flags);
        }
        if !self.setup_types.is_empty() && !extensions.has_only_early_sr_capability {
            tlv::put(out, tlv::SETUP_CAPABILITY, |out| {
                let count = self.setup_types.len();
                out.put_u32(count as u32);
                out.put_slice(&self.setup_types);
                out.put_bytes(0, count.next_multiple_of(4) - count);
                self.segment_routing.into_iter().for_each(|capability| capability.encode(out));
            });
        }
        if let Some(capability) = self.segment_routing.filter(|_| extensions.has_early_sr_capability) {
            capability.encode(out);
        }
        let mut association_types = extensions.association_types.clone();
        association_types.extend(self.has_policies.then_some(Association::SR_POLICY));
        put_numbers(out, tlv::ASSOCIATION_TYPES, &association_types);
        if extensions.has_policy_capability {
            tlv::put_u32(out, tlv::POLICY_CAPABILITY, TAKES_REQUESTS);
        }
        put_numbers(out, tlv::OBJECTIVE_LIST, &extensions.objectives);
    }
}

fn numbers(mut value: &[u8]) -> Vec<u16> {
    std::iter::from_fn(|| value.try_get_u16().ok()).collect()
}

/// Writes a TLV that lists numbers, unless there are none.
fn put_numbers(out: &mut Vec<u8>, kind: u16, numbers: &[u16]) {
    if !numbers.is_empty() {
        tlv::put(out, kind, |out| numbers.iter().for_each(|&number| out.put_u16(number)));
    }
}
