//! What the messages of traffic control have in common: their header, rates, and statistics.

use super::netlink::{Kind, Message, Payload, Verb};

pub(super) const TCA_KIND: u16 = 1;
pub(super) const TCA_OPTIONS: u16 = 2;
pub(super) const TCA_STATS2: u16 = 7;
/// Of `struct tcmsg`.
pub(super) const HEADER_BYTES: usize = 20;
const TCA_STATS_BASIC: u16 = 1;
const TCA_STATS_QUEUE: u16 = 3;
const TCA_STATS_PKT64: u16 = 8;
const TC_LINKLAYER_ETHERNET: u8 = 1;
const NANOS_PER_TICK: u128 = 64;

/// A `struct tcmsg`.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Header {
    pub(super) interface: u32,
    pub(super) handle: u32,
    pub(super) parent: u32,
    /// For a filter, its priority and its protocol.
    pub(super) info: u32,
}

impl Header {
    pub(super) fn message(self, verb: Verb, kind: Kind) -> Message {
        Message::new(
            verb,
            kind,
            &[0, self.interface, self.handle, self.parent, self.info].map(u32::to_ne_bytes),
        )
    }

    pub(super) fn read(message: Payload<'_>) -> Option<Self> {
        let [interface, handle, parent, info] = [4, 8, 12, 16].map(|offset| message.u32(offset));
        Some(Self { interface: interface?, handle: handle?, parent: parent?, info: info? })
    }
}

/// A structure whose fields all have four bytes.
pub(super) fn words(fields: &[u32]) -> Vec<u8> {
    fields.iter().flat_map(|field| field.to_ne_bytes()).collect()
}

/// A rate as the kernel has it: whole bytes a second, and at least one.
#[derive(Debug, Clone, Copy)]
pub(super) struct Rate(u64);

impl Rate {
    pub(super) fn from_bps(bps: u64) -> Self {
        Self(bps.div_ceil(8).max(1))
    }

    /// A `struct tc_ratespec`. The size of its table's cells must not be zero, though no kernel since 3.11 uses them.
    pub(super) fn spec(self) -> Vec<u8> {
        let clipped = u32::try_from(self.0).unwrap_or(u32::MAX);
        [[3, TC_LINKLAYER_ETHERNET, 0, 0], [0; 4], clipped.to_ne_bytes()].concat()
    }

    /// For the attribute that holds a rate too high for [`Self::spec`].
    pub(super) fn wide(self) -> [u8; 8] {
        self.0.to_ne_bytes()
    }

    /// The depth of a bucket, which the kernel takes as the time in which it fills: at most 274 seconds.
    pub(super) fn ticks_for(self, bytes: u64) -> u32 {
        let ticks = (u128::from(bytes) * 1_000_000_000).div_ceil(u128::from(self.0) * NANOS_PER_TICK);
        ticks.try_into().unwrap_or(u32::MAX)
    }
}

/// The counters of a policer or a queue. The kernel keeps the last three in 32 bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Statistics {
    pub(crate) packets: u64,
    pub(crate) bytes: u64,
    pub(crate) backlog_bytes: u32,
    pub(crate) drops: u32,
    /// For a policer, the packets that were over its rate, whether dropped or not.
    pub(crate) overlimits: u32,
}

impl Statistics {
    pub(super) fn read(attributes: Payload<'_>) -> Option<Self> {
        let (basic, queue) = (attributes.get(TCA_STATS_BASIC)?, attributes.get(TCA_STATS_QUEUE)?);
        let wide_packets = attributes.get(TCA_STATS_PKT64).and_then(|count| count.u64(0));
        Some(Self {
            packets: wide_packets.unwrap_or(basic.u32(8)?.into()),
            bytes: basic.u64(0)?,
            backlog_bytes: queue.u32(4)?,
            drops: queue.u32(8)?,
            overlimits: queue.u32(16)?,
        })
    }
}
