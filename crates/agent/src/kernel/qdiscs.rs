//! The `clsact` qdiscs that hold filters, and HTB with its classes and their FIFOs.

use std::io;

use super::netlink::{Kind, Message, Netlink, Payload, Verb};
use super::tc::{HEADER_BYTES, Header, Rate, Statistics, TCA_KIND, TCA_OPTIONS, TCA_STATS2, words};
use crate::objects::{Installed, Key, QueueId, Service, Side, Stamp};

/// The handle `4352:`, which marks an HTB as the agent's.
pub(super) const SCHEDULER: u32 = 0x4352_0000;
/// The block of filters that all edges share. That of a core interface is this plus the interface's index. These mark a
/// `clsact` as the agent's.
pub(super) const EDGE_BLOCK: u32 = 0x4352_0000;
const SHAPER_MINOR: u32 = 1;
const FIRST_CLASS_MINOR: u32 = 0x10;
const CONTROL_MINOR: u32 = 0x18;
/// A FIFO's major number is this plus the minor number of its class.
const FIRST_FIFO_MAJOR: u32 = 0x4300;
/// A class may send at once what its rate gives in one part in so many of a second, since timers are late.
const BURST_PARTS: u64 = 500;

const TC_H_ROOT: u32 = 0xFFFF_FFFF;
const TC_H_CLSACT: u32 = 0xFFFF_FFF1;
const CLSACT_HANDLE: u32 = 0xFFFF_0000;
const TCA_INGRESS_BLOCK: u16 = 13;
const TCA_EGRESS_BLOCK: u16 = 14;
const TCA_HTB_PARMS: u16 = 1;
const TCA_HTB_INIT: u16 = 2;
const TCA_HTB_RATE64: u16 = 6;
const TCA_HTB_CEIL64: u16 = 7;
const HTB_VERSION: u32 = 3;

pub(super) fn core_block(interface: u32) -> u32 {
    EDGE_BLOCK + interface
}

/// The attribute that names a hook's block, and that block.
fn block_of(interface: u32, side: Side) -> (u16, u32) {
    match side {
        Side::Edge => (TCA_INGRESS_BLOCK, EDGE_BLOCK),
        Side::Core => (TCA_EGRESS_BLOCK, core_block(interface)),
    }
}

fn minor(queue: QueueId) -> u32 {
    match queue {
        QueueId::TrafficClass(mpls_tc) => FIRST_CLASS_MINOR + u32::from(mpls_tc),
        QueueId::Control => CONTROL_MINOR,
    }
}

/// That of the shaper, if `queue` is none.
pub(super) fn class_id(queue: Option<QueueId>) -> u32 {
    SCHEDULER | queue.map_or(SHAPER_MINOR, minor)
}

pub(super) fn hook(verb: Verb, interface: u32, side: Side) -> Message {
    let header = Header { interface, handle: CLSACT_HANDLE, parent: TC_H_CLSACT, info: 0 };
    let (mut message, (attribute, block)) = (header.message(verb, Kind::Qdisc), block_of(interface, side));
    message.text(TCA_KIND, "clsact").u32(attribute, block);
    message
}

pub(super) fn scheduler(verb: Verb, interface: u32) -> Message {
    let mut message =
        Header { interface, handle: SCHEDULER, parent: TC_H_ROOT, info: 0 }.message(verb, Kind::Qdisc);
    message.text(TCA_KIND, "htb").nest(TCA_OPTIONS, |options| {
        // A `struct tc_htb_glob`. Its second field is not used, since each class has its own quantum.
        options.bytes(TCA_HTB_INIT, &words(&[HTB_VERSION, 1, minor(QueueId::TrafficClass(0)), 0, 0]));
    });
    message
}

/// The shaper, if `queue` is none. `service` is none for a deletion.
pub(super) fn class(verb: Verb, interface: u32, queue: Option<QueueId>, service: Option<Service>) -> Message {
    let parent = if queue.is_some() { class_id(None) } else { SCHEDULER };
    let mut message =
        Header { interface, handle: class_id(queue), parent, info: 0 }.message(verb, Kind::Class);
    let Some(Service { guaranteed_bps, ceiling_bps, priority, quantum_bytes }) = service else {
        return message;
    };
    let [(rate, burst), (ceiling, ceiling_burst)] = [guaranteed_bps, ceiling_bps].map(|bps| {
        let rate = Rate::from_bps(bps);
        (rate, rate.ticks_for(bps / 8 / BURST_PARTS + u64::from(quantum_bytes)))
    });
    // A `struct tc_htb_opt`.
    let parameters =
        [rate.spec(), ceiling.spec(), words(&[burst, ceiling_burst, quantum_bytes, 0, priority])];
    message.text(TCA_KIND, "htb").nest(TCA_OPTIONS, |options| {
        options.bytes(TCA_HTB_PARMS, &parameters.concat());
        options.bytes(TCA_HTB_RATE64, &rate.wide()).bytes(TCA_HTB_CEIL64, &ceiling.wide());
    });
    message
}

/// It goes with its class. Writing it again changes its limit, and keeps its packets.
pub(super) fn fifo(interface: u32, queue: QueueId, limit_packets: u32) -> Message {
    let handle = (FIRST_FIFO_MAJOR + minor(queue)) << 16;
    let header = Header { interface, handle, parent: class_id(Some(queue)), info: 0 };
    let mut message = header.message(Verb::CreateOrReplace, Kind::Qdisc);
    message.text(TCA_KIND, "pfifo").u32(TCA_OPTIONS, limit_packets);
    message
}

/// Adds every root and `clsact` qdisc, as the agent's or as another's.
pub(super) fn read(netlink: &mut Netlink, installed: &mut Installed) -> io::Result<()> {
    let read = |message: Payload<'_>| {
        let header = Header::read(message)?;
        let is_ours = |&side: &Side| {
            let (attribute, block) = block_of(header.interface, side);
            message.after(HEADER_BYTES).get(attribute).and_then(|own| own.u32(0)) == Some(block)
        };
        Some((header, [Side::Edge, Side::Core].into_iter().find(is_ours)))
    };
    for (header, side) in netlink.dump(Header::default().message(Verb::Dump, Kind::Qdisc), read)? {
        let (interface, mut own) = (header.interface, None);
        match (header.parent, header.handle, side) {
            // The qdisc that the kernel gives an interface by default has no handle.
            (TC_H_ROOT, 0, _) => {}
            (TC_H_ROOT, SCHEDULER, _) => own = Some(Key::Scheduler { interface }),
            (TC_H_ROOT, ..) => drop(installed.foreign_schedulers.insert(interface)),
            (TC_H_CLSACT, _, Some(side)) => own = Some(Key::Hook { interface, side }),
            (TC_H_CLSACT, _, None) => drop(installed.foreign_hooks.insert(interface)),
            _ => {}
        }
        installed.objects.extend(own.map(|key| (key, Stamp::default())));
    }
    Ok(())
}

/// The shaper and the queues of an interface that has the agent's HTB.
pub(super) fn read_classes(netlink: &mut Netlink, interface: u32) -> io::Result<Vec<(Key, Statistics)>> {
    netlink.dump(Header { interface, ..Header::default() }.message(Verb::Dump, Kind::Class), |message| {
        let handle = Header::read(message)?.handle;
        let queues = (0..8).map(QueueId::TrafficClass).chain([QueueId::Control]);
        let queue = queues.map(Some).chain([None]).find(|&queue| class_id(queue) == handle)?;
        let key = queue.map_or(Key::Shaper { interface }, |queue| Key::Queue { interface, queue });
        Some((
            key,
            message.after(HEADER_BYTES).get(TCA_STATS2).and_then(Statistics::read).unwrap_or_default(),
        ))
    })
}
