//! The kernel of this network namespace. No program is run, and no text of a user's is sent to it.
//!
//! - `netlink`, `sysctl`, `tc`: the means. Constants have the names of the kernel's headers.
//! - `interfaces`, `routes`, `qdiscs`, `actions`, `filters`: how each kind of object is written and read.

mod actions;
mod filters;
mod interfaces;
mod netlink;
mod qdiscs;
mod routes;
mod sysctl;
mod tc;

use std::collections::BTreeMap;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::{fs, io};

use self::actions::Action;
pub(crate) use self::interfaces::InterfaceMonitor;
use self::netlink::{Netlink, Rejection, Verb};
pub(crate) use self::tc::Statistics;
use crate::Error;
use crate::host::Host;
use crate::objects::{Installed, Key, Object, Side, Stamp};
use crate::plan::Wanted;
use crate::steps::{self, Step};

const CAP_NET_ADMIN: u32 = 12;
/// What deleting something that has gone gives: `ENOENT`, `ESRCH` or `ENODEV`.
const ALREADY_GONE: [i32; 3] = [2, 3, 19];

pub(crate) fn check_privileges() -> Result<(), Error> {
    let status = fs::read_to_string("/proc/self/status")?;
    let effective =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok());
    if effective.is_some_and(|bits| bits >> CAP_NET_ADMIN & 1 == 1) { Ok(()) } else { Err(Error::Privileges) }
}

pub(crate) fn check_mpls() -> Result<(), Error> {
    sysctl::read(sysctl::PLATFORM_LABELS).map(drop).ok_or(Error::NoMpls)
}

/// Keeps other agents out for as long as it is held. An abstract socket's name belongs to one network namespace.
pub(crate) fn lock() -> Result<UnixDatagram, Error> {
    UnixDatagram::bind_addr(&SocketAddr::from_abstract_name("mpls-crm-agent")?).map_err(|error| {
        if error.kind() == io::ErrorKind::AddrInUse { Error::AlreadyRunning } else { error.into() }
    })
}

pub(crate) struct Kernel {
    netlink: Netlink,
}

impl Kernel {
    pub(crate) fn open() -> io::Result<Self> {
        Ok(Self { netlink: Netlink::open()? })
    }

    pub(crate) fn host(&mut self) -> io::Result<Host> {
        interfaces::read(&mut self.netlink)
    }

    /// Reads everything. This takes time in step with the number of LSPs.
    pub(crate) fn installed(&mut self, host: &Host) -> io::Result<Installed> {
        let (netlink, mut installed) = (&mut self.netlink, Installed::default());
        if let Some(size) = sysctl::read(sysctl::PLATFORM_LABELS) {
            installed.label_space = size;
            routes::read_labels(netlink, &mut installed)?;
        }
        qdiscs::read(netlink, &mut installed)?;
        let (mut stamped, mut keys, mut has_read_edges) = (Vec::new(), routes::read_tables(netlink)?, false);
        for &key in installed.objects.keys() {
            match key {
                Key::Hook { side: Side::Edge, .. } if std::mem::replace(&mut has_read_edges, true) => {}
                Key::Hook { interface, side } => {
                    stamped.extend(filters::read_hook(netlink, interface, side)?)
                }
                Key::Scheduler { interface } => {
                    keys.extend(qdiscs::read_classes(netlink, interface)?.into_iter().map(|(key, _)| key));
                    stamped.extend(filters::read_queue_filters(netlink, interface)?);
                }
                _ => {}
            }
        }
        stamped.extend(actions::read_policers(netlink)?.into_iter().map(|(key, stamp, _)| (key, stamp)));
        let inputs =
            host.interfaces.iter().filter(|own| sysctl::read(&sysctl::label_input(&own.name)) > Some(0));
        keys.extend(inputs.map(|own| Key::LabelInput { interface: own.index }));
        installed.objects.extend(keys.into_iter().map(|key| (key, Stamp::default())).chain(stamped));
        Ok(installed)
    }

    /// The routes and rules alone. The kernel deletes routes by itself when their interface is switched off.
    pub(crate) fn tables(&mut self) -> io::Result<Vec<Key>> {
        routes::read_tables(&mut self.netlink)
    }

    /// Those of each policer and each queue.
    pub(crate) fn statistics(&mut self, installed: &Installed) -> io::Result<BTreeMap<Key, Statistics>> {
        let policers = actions::read_policers(&mut self.netlink)?;
        let mut all: BTreeMap<_, _> =
            policers.into_iter().map(|(key, _, statistics)| (key, statistics)).collect();
        for key in installed.objects.keys() {
            if let Key::Scheduler { interface } = *key {
                all.extend(qdiscs::read_classes(&mut self.netlink, interface)?);
            }
        }
        Ok(all)
    }

    /// The error names the object, and what the kernel may lack for it.
    pub(crate) fn execute(&mut self, step: Step<'_>, host: &Host) -> Result<(), String> {
        let outcome = match step {
            Step::Add(wanted) => self.write(Verb::Create, wanted, host),
            Step::Replace(wanted) => self.write(Verb::CreateOrReplace, wanted, host),
            Step::Delete(key) => self.delete(key),
        };
        outcome.map_err(|rejection| {
            let hint = match (rejection.error.kind(), modules_for(step.key())) {
                (io::ErrorKind::NotFound | io::ErrorKind::Unsupported, Some(modules)) => {
                    format!("; it needs {modules}")
                }
                _ => String::new(),
            };
            format!("the kernel refuses the {}: {rejection}{hint}", steps::name(step.key(), host))
        })
    }

    fn write(
        &mut self,
        verb: Verb,
        Wanted { object, stamp, .. }: &Wanted,
        host: &Host,
    ) -> Result<(), Rejection> {
        let (key, stamp) = (object.key(), *stamp);
        let message = match *object {
            Object::LabelSpace { size } => return Ok(sysctl::raise(sysctl::PLATFORM_LABELS, size)?),
            Object::LabelInput { interface } => {
                return Ok(sysctl::raise(&sysctl::label_input(&host.name_of(interface)), 1)?);
            }
            Object::Hook { interface, side } => qdiscs::hook(verb, interface, side),
            Object::Scheduler { interface } => qdiscs::scheduler(verb, interface),
            Object::Shaper { interface, service } => qdiscs::class(verb, interface, None, Some(service)),
            Object::Queue { interface, queue, service, limit_packets } => {
                // The class is left over if its FIFO has failed before.
                self.netlink.request(qdiscs::class(
                    Verb::CreateOrReplace,
                    interface,
                    Some(queue),
                    Some(service),
                ))?;
                qdiscs::fifo(interface, queue, limit_packets)
            }
            Object::QueueFilter { packets, .. } => filters::queue_filter(verb, key, packets),
            Object::LabelRoute { label, next_hop } => routes::label_route(verb, label, Some(next_hop)),
            Object::LabelStack { ref labels, mpls_tc, .. } => {
                filters::label_stack(verb, key, labels, mpls_tc, stamp)
            }
            Object::Route { table, family, is_backup, next_hop, mtu } => {
                routes::route(verb, (table, family, is_backup), Some((next_hop, mtu)))
            }
            Object::Rule { table, family } => routes::rule(verb, table, family),
            Object::Policer { number, rate_bps, burst_bytes, drops_excess } => {
                actions::policer(verb, number, (rate_bps, burst_bytes), drops_excess, stamp)
            }
            Object::Classifier { ref packets, policer, dscp, mark, excess_mark, .. } => {
                // Each packet is first treated as excess. The policer lets only the others on to their own marks.
                let marking =
                    |mark, dscp| actions::set_dscp(packets.family, dscp).chain([Action::SetMark(mark)]);
                let as_excess = excess_mark.into_iter().flat_map(|mark| marking(mark, 0));
                let all: Vec<Action> =
                    as_excess.chain([Action::Police(policer)]).chain(marking(mark, dscp)).collect();
                filters::classifier(verb, key, packets, &all, stamp)
            }
            Object::DscpReset { family } => filters::dscp_reset(verb, family),
        };
        self.netlink.request(message)
    }

    fn delete(&mut self, key: Key) -> Result<(), Rejection> {
        let verb = Verb::Delete;
        let message = match key {
            Key::LabelSpace | Key::LabelInput { .. } => unreachable!("a shared setting is never undone"),
            Key::Hook { interface, side } => qdiscs::hook(verb, interface, side),
            Key::Scheduler { interface } => qdiscs::scheduler(verb, interface),
            Key::Shaper { interface } => qdiscs::class(verb, interface, None, None),
            Key::Queue { interface, queue } => qdiscs::class(verb, interface, Some(queue), None),
            Key::LabelRoute { label } => routes::label_route(verb, label, None),
            Key::Route { table, family, is_backup } => routes::route(verb, (table, family, is_backup), None),
            Key::Rule { table, family } => routes::rule(verb, table, family),
            Key::Policer { number } => actions::delete_policer(number),
            Key::QueueFilter { .. }
            | Key::LabelStack { .. }
            | Key::Classifier { .. }
            | Key::DscpReset { .. } => filters::begin(verb, key, 0),
        };
        match self.netlink.request(message) {
            Err(rejection)
                if rejection.error.raw_os_error().is_some_and(|code| ALREADY_GONE.contains(&code)) =>
            {
                Ok(())
            }
            outcome => outcome,
        }
    }
}

fn modules_for(key: Key) -> Option<&'static str> {
    Some(match key {
        Key::LabelSpace | Key::LabelInput { .. } | Key::LabelRoute { .. } => "the module mpls_router",
        Key::Hook { .. } => "the module sch_ingress",
        Key::Scheduler { .. } | Key::Shaper { .. } | Key::Queue { .. } => "the module sch_htb",
        Key::QueueFilter { .. } => "the module cls_flower",
        Key::LabelStack { .. } => "the modules cls_fw and act_mpls",
        Key::Route { .. } => "the module mpls_iptunnel",
        Key::Rule { .. } => return None,
        Key::Policer { .. } => "the module act_police",
        Key::Classifier { .. } | Key::DscpReset { .. } => {
            "the modules cls_flower, act_pedit, act_csum and act_skbedit"
        }
    })
}
