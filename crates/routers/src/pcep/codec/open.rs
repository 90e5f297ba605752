//! The OPEN object, and the capabilities in it.

use bytes::{Buf, BufMut};

use super::lsp::SR_POLICY;
use super::{Malformed, VERSION, flag, tlv};

const CAN_UPDATE: u32 = 0x1;
const CAN_INITIATE: u32 = 0x4;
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
}

impl Open {
    pub(super) fn decode(mut body: &[u8]) -> Result<Self, Malformed> {
        let [version, keepalive_seconds, dead_seconds, session_id] = body.try_get_u32()?.to_be_bytes();
        if version >> 5 != VERSION {
            return Err(Malformed("the Open is not of PCEP version 1"));
        }
        let (mut open, mut early) =
            (Self { keepalive_seconds, dead_seconds, session_id, ..Self::default() }, None);
        tlv::each(body, |kind, mut value| {
            match kind {
                tlv::STATEFUL_CAPABILITY => {
                    let flags = value.try_get_u32()?;
                    open.is_stateful = true;
                    (open.can_update, open.can_initiate) =
                        (flags & CAN_UPDATE != 0, flags & CAN_INITIATE != 0);
                }
                tlv::SETUP_CAPABILITY => open.read_setup_types(value)?,
                tlv::SR_CAPABILITY => early = Some(SegmentRouting::decode(value)?),
                tlv::ASSOCIATION_TYPES => {
                    open.has_policies = value.chunks(2).any(|kind| kind == SR_POLICY.to_be_bytes())
                }
                _ => {}
            }
            Ok(())
        })?;
        // Routers from before RFC 8664 send the sub-TLV by itself; see its appendix A.
        if open.setup_types.is_empty() && early.is_some() {
            (open.setup_types, open.segment_routing) = (vec![0, 1], early);
        }
        Ok(open)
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

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.put_slice(&[VERSION << 5, self.keepalive_seconds, self.dead_seconds, self.session_id]);
        if self.is_stateful {
            let flags = flag(self.can_update, CAN_UPDATE) | flag(self.can_initiate, CAN_INITIATE);
            tlv::put_u32(out, tlv::STATEFUL_CAPABILITY, flags);
        }
        if !self.setup_types.is_empty() {
            tlv::put(out, tlv::SETUP_CAPABILITY, |out| {
                let count = self.setup_types.len();
                out.put_u32(count as u32);
                out.put_slice(&self.setup_types);
                out.put_bytes(0, count.next_multiple_of(4) - count);
                if let Some(SegmentRouting { depth, is_unlimited }) = self.segment_routing {
                    let value = [0, 0, flag(is_unlimited, UNLIMITED_DEPTH), depth];
                    tlv::put_u32(out, tlv::SR_CAPABILITY, u32::from_be_bytes(value));
                }
            });
        }
        if self.has_policies {
            tlv::put(out, tlv::ASSOCIATION_TYPES, |out| out.put_u16(SR_POLICY));
            tlv::put_u32(out, tlv::POLICY_CAPABILITY, TAKES_REQUESTS);
        }
    }
}
