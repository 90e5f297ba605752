//! The changes that bring a kernel to a plan.
//!
//! All that is new or changed is written first, each object after those that it refers to. Only then is the rest
//! deleted, in the opposite order. The kernel replaces a filter in one step, so a packet finds either its old path or
//! its new one, whole.

use std::collections::BTreeMap;

use crm_topology::units::Bandwidth;

use crate::host::Host;
use crate::objects::{Family, Installed, Key, Match, NextHop, Object, PortBlock, QueueId, QueueMatch, Side};
use crate::plan::{Wanted, WantedObjects};

#[derive(Debug, Clone, Copy)]
pub(crate) enum Step<'a> {
    Add(&'a Wanted),
    Replace(&'a Wanted),
    Delete(Key),
}

/// Why each step that was not taken has failed.
pub(crate) type Failures = BTreeMap<Key, String>;

pub(crate) fn between<'a>(installed: &Installed, wanted: &'a WantedObjects) -> Vec<Step<'a>> {
    let writes = wanted.0.iter().filter_map(|(key, wanted)| match installed.objects.get(key) {
        None => Some(Step::Add(wanted)),
        Some(stamp) if *stamp != wanted.stamp => Some(Step::Replace(wanted)),
        Some(_) => None,
    });
    let unwanted = installed.objects.keys().rev().filter(|key| !wanted.0.contains_key(key));
    writes.chain(unwanted.filter(|key| !key.is_shared_setting()).map(|&key| Step::Delete(key))).collect()
}

/// Takes the steps through `execute`, and notes them in `installed`. One that needs what has failed is left out.
pub(crate) fn take(
    steps: &[Step<'_>],
    installed: &mut Installed,
    mut execute: impl FnMut(Step<'_>) -> Result<(), String>,
) -> Failures {
    let mut failures = Failures::new();
    for &step in steps {
        let outcome = match step {
            Step::Add(wanted) | Step::Replace(wanted) => {
                let missing = wanted.needs.iter().find_map(|key| failures.get(key));
                missing.cloned().map_or_else(|| execute(step), Err).map(|()| {
                    installed.objects.insert(step.key(), wanted.stamp);
                })
            }
            Step::Delete(key) => execute(step).map(|()| {
                installed.objects.remove(&key);
            }),
        };
        if let Err(problem) = outcome {
            failures.insert(step.key(), problem);
        }
    }
    failures
}

impl Step<'_> {
    pub(crate) fn key(self) -> Key {
        match self {
            Self::Add(wanted) | Self::Replace(wanted) => wanted.object.key(),
            Self::Delete(key) => key,
        }
    }

    /// As in `add label 15012: pop, to 10.0.12.2 on eth1`.
    pub(crate) fn describe(self, host: &Host) -> String {
        let (verb, detail) = match self {
            Self::Add(wanted) => ("add", detail(&wanted.object, host)),
            Self::Replace(wanted) => ("replace", detail(&wanted.object, host)),
            Self::Delete(_) => ("delete", None),
        };
        format!(
            "{verb} {}{}",
            name(self.key(), host),
            detail.map(|text| format!(": {text}")).unwrap_or_default()
        )
    }
}

/// What a message calls an object.
pub(crate) fn name(key: Key, host: &Host) -> String {
    let family = |family| if family == Family::Ipv4 { "IPv4" } else { "IPv6" };
    let on = |what: &str, interface| format!("{what} on {}", host.name_of(interface));
    match key {
        Key::LabelSpace => "room for labels".to_owned(),
        Key::LabelInput { interface } => on("MPLS input", interface),
        Key::Hook { interface, side: Side::Edge } => on("edge clsact", interface),
        Key::Hook { interface, side: Side::Core } => on("core clsact", interface),
        Key::Scheduler { interface } => on("HTB", interface),
        Key::Shaper { interface } => on("shaper", interface),
        Key::Queue { interface, queue: QueueId::Control } => on("control queue", interface),
        Key::Queue { interface, queue: QueueId::TrafficClass(tc) } => {
            on(&format!("queue for TC {tc}"), interface)
        }
        Key::QueueFilter { interface, packets } => {
            let packets = match packets {
                QueueMatch::TrafficClass(tc) => format!("TC {tc}"),
                QueueMatch::NetworkControl(own) => format!("{} network control", family(own)),
                QueueMatch::Arp => "ARP".to_owned(),
                QueueMatch::NeighborDiscovery => "neighbour discovery".to_owned(),
            };
            on(&format!("queue filter for {packets}"), interface)
        }
        Key::LabelRoute { label } => format!("label {label}"),
        Key::LabelStack { interface, mark } => on(&format!("label stack for mark {:#x}", mark.0), interface),
        Key::Route { table, family: own, is_backup } => {
            format!("{} {} route of table {table}", if is_backup { "backup" } else { "working" }, family(own))
        }
        Key::Rule { table, family: own } => format!("{} rule for table {table}", family(own)),
        Key::Policer { number } => format!("policer {number}"),
        Key::Classifier { handle, .. } => format!("classifier {handle}"),
        Key::DscpReset { family: own } => format!("DSCP reset for other {}", family(own)),
    }
}

fn detail(object: &Object, host: &Host) -> Option<String> {
    let rate = |bps| format!("{:#}", Bandwidth::from_bps(bps));
    let to = |hop: &NextHop| format!("to {} on {}", hop.address, host.name_of(hop.interface));
    Some(match object {
        Object::LabelSpace { size } => format!("net.mpls.platform_labels={size}"),
        Object::Shaper { service, .. } => rate(service.ceiling_bps),
        Object::Queue { service, limit_packets, .. } => {
            format!(
                "{}, priority {}, {limit_packets} packets",
                rate(service.guaranteed_bps),
                service.priority
            )
        }
        Object::LabelRoute { next_hop, .. } => format!("pop, {}", to(next_hop)),
        Object::LabelStack { labels, mpls_tc, .. } => format!("push {labels:?}, TC {mpls_tc}"),
        Object::Route { next_hop, mtu, .. } => format!("explicit null, {}, MTU {mtu}", to(next_hop)),
        Object::Policer { rate_bps, burst_bytes, drops_excess, .. } => {
            let excess = if *drops_excess { "drop" } else { "remark" };
            format!("{}, burst {burst_bytes} bytes, {excess} the excess", rate(*rate_bps))
        }
        Object::Classifier { packets, policer, dscp, mark, .. } => {
            format!("{}: policer {policer}, DSCP {dscp}, mark {:#x}", fields(packets), mark.0)
        }
        _ => return None,
    })
}

fn fields(packets: &Match) -> String {
    let ports =
        |key, PortBlock { value, mask }| (mask != 0).then(|| format!("{key}={value}-{}", value | !mask));
    let fields = [
        Some(if packets.family == Family::Ipv4 { "IPv4" } else { "IPv6" }.to_owned()),
        packets.source.map(|prefix| format!("src={prefix}")),
        packets.destination.map(|prefix| format!("dst={prefix}")),
        packets.protocol.map(|number| format!("proto={number}")),
        ports("sport", packets.source_ports),
        ports("dport", packets.destination_ports),
        packets.dscp.map(|dscp| format!("dscp={dscp}")),
    ];
    fields.into_iter().flatten().collect::<Vec<_>>().join(" ")
}
