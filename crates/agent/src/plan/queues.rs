//! The queues of one interface: priority for expedited forwarding, a share for each assured class, and the rest for
//! best effort.

use std::collections::BTreeMap;

use crate::books::Link;
use crate::objects::{Object, QueueId, QueueMatch, Service};

/// What is guaranteed to routing protocols, and to best effort, as one part in so many of the capacity.
const CONTROL_PARTS: u64 = 50;
const BEST_EFFORT_PARTS: u64 = 100;
/// An assured class gets one part in so many on top of its bookings, for the labels that its policers do not count.
const LABEL_ALLOWANCE_PARTS: u64 = 8;
/// HTB needs a rate for every class.
const LEAST_RATE_BPS: u64 = 8_000;
/// The assured class with all the bookings has this weight, and one with none has 1.
const HEAVIEST_WEIGHT: u64 = 8;
/// A full queue empties in one part in so many of a second.
const DEPTH_PARTS: u64 = 20;
/// A limit is in packets. Only that of best effort is reckoned in full ones, since the other queues should never fill.
const SMALL_PACKET_BYTES: u64 = 200;
const FULL_PACKET_BYTES: u64 = 1_500;

/// For the links that leave through an interface. On a LAN there are several, and they share the fastest one's capacity.
pub(super) fn objects(interface: u32, mtu: u32, links: &[&Link]) -> Vec<Object> {
    let ceiling_bps = links.iter().map(|link| link.capacity_bps).fold(LEAST_RATE_BPS, u64::max);
    let service = |guaranteed_bps: u64, priority, weight: u64| Service {
        guaranteed_bps: guaranteed_bps.clamp(LEAST_RATE_BPS, ceiling_bps),
        ceiling_bps,
        priority,
        quantum_bytes: (mtu + 100) * weight as u32,
    };
    let queue = |queue, service, packet_bytes: u64| {
        let limit_packets = (ceiling_bps / 8 / DEPTH_PARTS / packet_bytes).clamp(16, 10_000) as u32;
        Object::Queue { interface, queue, service, limit_packets }
    };
    let mut objects = vec![
        Object::Scheduler { interface },
        Object::Shaper { interface, service: service(ceiling_bps, 0, 1) },
        queue(QueueId::Control, service(ceiling_bps / CONTROL_PARTS, 1, 1), SMALL_PACKET_BYTES),
        queue(QueueId::TrafficClass(0), service(ceiling_bps / BEST_EFFORT_PARTS, 7, 1), FULL_PACKET_BYTES),
    ];
    objects.extend(QueueMatch::CONTROL.map(|packets| Object::QueueFilter { interface, packets }));

    let mut classes = BTreeMap::<u8, (bool, u64)>::new();
    for class in links.iter().flat_map(|link| &link.classes).filter(|class| class.mpls_tc != 0) {
        let (_, reserved_bps) = classes.entry(class.mpls_tc).or_insert((class.is_expedited, 0));
        *reserved_bps = reserved_bps.saturating_add(class.reserved_bps);
    }
    let assured = classes.values().filter(|(is_expedited, _)| !is_expedited);
    let assured_bps = assured.map(|&(_, reserved_bps)| u128::from(reserved_bps)).sum::<u128>().max(1);
    for (mpls_tc, (is_expedited, reserved_bps)) in classes {
        let id = QueueId::TrafficClass(mpls_tc);
        objects.push(if is_expedited {
            // The policers at the edges keep it from starving the others (RFC 3246, 2.8).
            queue(id, service(ceiling_bps, 0, 1), SMALL_PACKET_BYTES)
        } else {
            let weight =
                1 + (u128::from(HEAVIEST_WEIGHT - 1) * u128::from(reserved_bps) / assured_bps) as u64;
            let guaranteed_bps = reserved_bps.saturating_add(reserved_bps / LABEL_ALLOWANCE_PARTS);
            queue(id, service(guaranteed_bps, 2, weight), SMALL_PACKET_BYTES)
        });
        objects.push(Object::QueueFilter { interface, packets: QueueMatch::TrafficClass(mpls_tc) });
    }
    objects
}
