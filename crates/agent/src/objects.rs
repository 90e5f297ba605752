//! What the agent makes in the kernel, and what it finds there.
//!
//! An `interface` is the kernel's index of one.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use crm_ledger::Prefix;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Family {
    Ipv4,
    Ipv6,
}

/// Which way an interface faces.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Side {
    /// Packets are classified as they come in.
    Edge,
    /// Labels are pushed as packets go out.
    Core,
}

/// A firewall mark: four fixed bits, the number of a routing table, and the number of a label stack.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Mark(pub(crate) u32);

impl Mark {
    pub(crate) const MAX_TABLE: u32 = (1 << 10) - 1;
    pub(crate) const MAX_STACK: u32 = (1 << Self::STACK_BITS) - 1;
    /// The bits that a rule looks at.
    pub(crate) const TABLE_MASK: u32 = !Self::MAX_STACK;
    const STACK_BITS: u32 = 18;
    const SIGNATURE: u32 = 0xC000_0000;

    pub(crate) fn new(table: u32, stack: u32) -> Self {
        Self(Self::SIGNATURE | table << Self::STACK_BITS | stack)
    }

    pub(crate) fn table(self) -> u32 {
        self.0 >> Self::STACK_BITS & Self::MAX_TABLE
    }

    pub(crate) fn stack(self) -> u32 {
        self.0 & Self::MAX_STACK
    }
}

/// One of an interface's queues.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum QueueId {
    /// For labelled packets of this traffic class. That of 0 also takes whatever no filter matches.
    TrafficClass(u8),
    /// For routing protocols and address resolution.
    Control,
}

/// The packets that a filter sends to a queue.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum QueueMatch {
    TrafficClass(u8),
    /// The code points from CS6 up (RFC 4594, 3.2). An edge clears them, so only routers can send them.
    NetworkControl(Family),
    Arp,
    NeighborDiscovery,
}

impl QueueMatch {
    /// Those that go to [`QueueId::Control`].
    pub(crate) const CONTROL: [Self; 4] = [
        Self::NetworkControl(Family::Ipv4),
        Self::NetworkControl(Family::Ipv6),
        Self::Arp,
        Self::NeighborDiscovery,
    ];
}

/// Where an object is in the kernel. The order is that of making: an object refers only to lesser ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Key {
    LabelSpace,
    LabelInput { interface: u32 },
    Hook { interface: u32, side: Side },
    Scheduler { interface: u32 },
    Shaper { interface: u32 },
    Queue { interface: u32, queue: QueueId },
    QueueFilter { interface: u32, packets: QueueMatch },
    LabelRoute { label: u32 },
    LabelStack { interface: u32, mark: Mark },
    Route { table: u32, family: Family, is_backup: bool },
    Rule { table: u32, family: Family },
    Policer { number: u32 },
    Classifier { priority: u16, handle: u32 },
    DscpReset { family: Family },
}

impl Key {
    /// Whether it is a setting that other programs may have come to rely on, and so is never undone.
    pub(crate) fn is_shared_setting(self) -> bool {
        matches!(self, Self::LabelSpace | Self::LabelInput { .. })
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct NextHop {
    pub(crate) interface: u32,
    pub(crate) address: IpAddr,
}

/// The ports that have `value` under `mask`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PortBlock {
    pub(crate) value: u16,
    pub(crate) mask: u16,
}

/// What one filter matches. It has no ranges, since the kernel tries those one by one, and hashes the rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Match {
    pub(crate) family: Family,
    pub(crate) source: Option<Prefix>,
    pub(crate) destination: Option<Prefix>,
    pub(crate) protocol: Option<u8>,
    pub(crate) source_ports: PortBlock,
    pub(crate) destination_ports: PortBlock,
    pub(crate) dscp: Option<u8>,
}

/// One class of HTB.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Service {
    pub(crate) guaranteed_bps: u64,
    pub(crate) ceiling_bps: u64,
    /// The least is served first.
    pub(crate) priority: u32,
    /// Its weight among those of its priority.
    pub(crate) quantum_bytes: u32,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Object {
    /// The size of the label table, which is only ever raised.
    LabelSpace {
        size: u32,
    },
    /// The interface takes labelled packets.
    LabelInput {
        interface: u32,
    },
    /// A `clsact` qdisc. All edges share one block of filters.
    Hook {
        interface: u32,
        side: Side,
    },
    /// An HTB qdisc.
    Scheduler {
        interface: u32,
    },
    /// The class that holds all queues to the link's capacity.
    Shaper {
        interface: u32,
        service: Service,
    },
    Queue {
        interface: u32,
        queue: QueueId,
        service: Service,
        limit_packets: u32,
    },
    QueueFilter {
        interface: u32,
        packets: QueueMatch,
    },
    /// Pops a label. A swap would clear the traffic class.
    LabelRoute {
        label: u32,
        next_hop: NextHop,
    },
    /// Pushes labels on the packets with a mark. A route can push labels too, but only with traffic class 0.
    LabelStack {
        interface: u32,
        mark: Mark,
        labels: Vec<u32>,
        mpls_tc: u8,
    },
    /// Pushes the explicit null label, so that the last link too sees the traffic class (RFC 4182).
    ///
    /// Its MTU leaves room for the labels that are pushed after it, so that a packet which would be too long is
    /// fragmented or answered with ICMP.
    Route {
        table: u32,
        family: Family,
        is_backup: bool,
        next_hop: NextHop,
        mtu: u32,
    },
    Rule {
        table: u32,
        family: Family,
    },
    /// It is apart from its filters, so that they share one bucket, and its counters outlive a move.
    Policer {
        number: u32,
        rate_bps: u64,
        burst_bytes: u64,
        drops_excess: bool,
    },
    Classifier {
        priority: u16,
        handle: u32,
        packets: Match,
        policer: u32,
        dscp: u8,
        mark: Mark,
        /// For packets over the rate, unless those are dropped.
        excess_mark: Option<Mark>,
    },
    /// Gives DSCP 0 to what no classifier has matched (RFC 2475, 2.3.3).
    DscpReset {
        family: Family,
    },
}

impl Object {
    pub(crate) fn key(&self) -> Key {
        match *self {
            Self::LabelSpace { .. } => Key::LabelSpace,
            Self::LabelInput { interface } => Key::LabelInput { interface },
            Self::Hook { interface, side } => Key::Hook { interface, side },
            Self::Scheduler { interface } => Key::Scheduler { interface },
            Self::Shaper { interface, .. } => Key::Shaper { interface },
            Self::Queue { interface, queue, .. } => Key::Queue { interface, queue },
            Self::QueueFilter { interface, packets } => Key::QueueFilter { interface, packets },
            Self::LabelRoute { label, .. } => Key::LabelRoute { label },
            Self::LabelStack { interface, mark, .. } => Key::LabelStack { interface, mark },
            Self::Route { table, family, is_backup, .. } => Key::Route { table, family, is_backup },
            Self::Rule { table, family } => Key::Rule { table, family },
            Self::Policer { number, .. } => Key::Policer { number },
            Self::Classifier { priority, handle, .. } => Key::Classifier { priority, handle },
            Self::DscpReset { family } => Key::DscpReset { family },
        }
    }

    /// A digest of what its key does not say; zero if the key says all.
    pub(crate) fn content(&self) -> u64 {
        match self {
            Self::LabelInput { .. }
            | Self::Hook { .. }
            | Self::Scheduler { .. }
            | Self::QueueFilter { .. }
            | Self::Rule { .. }
            | Self::DscpReset { .. } => 0,
            _ => digest(self),
        }
    }
}

/// What the agent remembers of an object.
///
/// The kernel keeps this for a filter or a policer, as a cookie, so a restarted agent needs no file. Any other object
/// is read with the default stamp, and so is written once more in place.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// A digest of what the object's number was given out for; zero if it has no such number.
    pub(crate) purpose: u64,
    /// See [`Object::content`].
    pub(crate) content: u64,
}

/// Equal for equal values, in every run of one build.
pub(crate) fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// What the kernel has.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Installed {
    /// The agent's own.
    pub(crate) objects: BTreeMap<Key, Stamp>,
    pub(crate) label_space: u32,
    /// The interfaces whose root qdisc somebody else has made.
    pub(crate) foreign_schedulers: BTreeSet<u32>,
    /// The interfaces whose `ingress` or `clsact` qdisc somebody else has made.
    pub(crate) foreign_hooks: BTreeSet<u32>,
    /// Other programs' label routes, each with its interface if it has just one.
    pub(crate) foreign_labels: BTreeMap<u32, Option<u32>>,
}
