//! What each link of the node gets, and which of the other interfaces are edges.

use std::collections::BTreeMap;

use crm_topology::text::quoted;

use super::queues;
use super::wanted::WantedObjects;
use crate::Settings;
use crate::books::{Books, Link};
use crate::host::{Host, Interface};
use crate::objects::{Family, Installed, Key, NextHop, Object, Side};

/// The label table must reach past the two explicit null labels.
const RESERVED_LABELS: u32 = 16;

#[derive(Debug)]
pub(crate) struct LinkPlan {
    pub(crate) interface: Option<Interface>,
    /// How an LSP that begins here takes the link; or why none can.
    pub(super) first_hop: Result<NextHop, String>,
    /// It serves its classes once the kernel has all of these.
    pub(crate) keys: Vec<Key>,
    /// Why it would not, even then.
    pub(crate) problem: Option<String>,
}

pub(super) fn plan(
    books: &Books,
    host: &Host,
    installed: &Installed,
    objects: &mut WantedObjects,
) -> BTreeMap<String, LinkPlan> {
    let found: Vec<_> = books.links.iter().map(|link| (link, host.interface_of(link))).collect();
    let labels = found.iter().filter(|(_, interface)| interface.is_ok()).map(|(link, _)| link.label);
    if let Some(size) = labels.map(|label| label.map_or(RESERVED_LABELS, |label| label + 1)).max()
        && size > installed.label_space
    {
        objects.add(Object::LabelSpace { size });
    }
    let leaving_through = |index: u32| {
        let is_there =
            |interface: &Result<&Interface, _>| interface.as_ref().is_ok_and(|own| own.index == index);
        let leaving = found.iter().filter(|(link, interface)| link.label.is_some() && is_there(interface));
        leaving.map(|&(link, _)| link).collect::<Vec<_>>()
    };
    let mut plans = BTreeMap::new();
    for (link, interface) in &found {
        let plan = match interface {
            Ok(interface) => {
                plan_link(link, interface, &leaving_through(interface.index), installed, objects)
            }
            Err(problem) => LinkPlan {
                interface: None,
                first_hop: Err(problem.clone()),
                keys: Vec::new(),
                problem: Some(problem.clone()),
            },
        };
        plans.insert(link.name.clone(), plan);
    }
    plans
}

/// `sharing` are all the links that leave through the interface.
fn plan_link(
    link: &Link,
    found: &Interface,
    sharing: &[&Link],
    installed: &Installed,
    objects: &mut WantedObjects,
) -> LinkPlan {
    let interface = found.index;
    let mut plan = LinkPlan {
        interface: Some(found.clone()),
        first_hop: Err("it is one-way, and ends here".to_owned()),
        keys: vec![objects.add(Object::LabelInput { interface })],
        problem: None,
    };
    let Some(label) = link.label else { return plan };
    if installed.foreign_schedulers.contains(&interface) {
        plan.problem = Some(foreign_qdisc(found, "a root"));
    } else {
        let queues = queues::objects(interface, found.mtu, sharing);
        plan.keys.extend(queues.into_iter().map(|object| objects.add(object)));
    }

    let next_hop = link.remote_address.map(|address| NextHop { interface, address });
    let next_hop = next_hop.ok_or_else(|| "the topology gives it no remote_address".to_owned());
    match (installed.foreign_labels.get(&label), &next_hop) {
        (Some(Some(other)), _) if *other != interface => {
            plan.problem = Some(format!("another program sends its label {label} through another interface"));
        }
        // The IGP provides the label.
        (Some(_), _) => {}
        (None, &Ok(next_hop)) => plan.keys.push(objects.add(Object::LabelRoute { label, next_hop })),
        (None, Err(problem)) => plan.problem = Some(problem.clone()),
    }

    plan.first_hop = if installed.foreign_hooks.contains(&interface) {
        Err(foreign_qdisc(found, "an ingress or clsact"))
    } else {
        objects.add(Object::Hook { interface, side: Side::Core });
        next_hop
    };
    plan
}

/// The interfaces on which packets will be classified.
pub(super) fn edges<'a>(
    links: &BTreeMap<String, LinkPlan>,
    host: &'a Host,
    installed: &Installed,
    settings: &Settings,
    objects: &mut WantedObjects,
    problems: &mut Vec<String>,
) -> Vec<&'a Interface> {
    let is_core = |interface: &Interface| {
        links.values().flat_map(|link| &link.interface).any(|own| own.index == interface.index)
    };
    let mut edges = Vec::new();
    for name in &settings.edges {
        match host.named(name) {
            Some(interface) if !is_core(interface) => edges.push(interface),
            Some(_) => problems.push(format!("the edge {} is a link of the topology", quoted(name))),
            None => problems.push(format!("the edge {} is no interface of this router", quoted(name))),
        }
    }
    if settings.edges.is_empty() {
        // A port of a bridge or a bond has no address, and its packets would be policed twice.
        let is_routed = |interface: &Interface| !interface.is_loopback && !interface.addresses.is_empty();
        edges.extend(host.interfaces.iter().filter(|interface| is_routed(interface) && !is_core(interface)));
    }
    let taken = edges.extract_if(.., |edge| installed.foreign_hooks.contains(&edge.index));
    problems.extend(taken.map(|edge| foreign_qdisc(edge, "an ingress or clsact")));
    for edge in &edges {
        objects.add(Object::Hook { interface: edge.index, side: Side::Edge });
        objects.add(Object::DscpReset { family: Family::Ipv4 });
        objects.add(Object::DscpReset { family: Family::Ipv6 });
    }
    edges
}

fn foreign_qdisc(interface: &Interface, kind: &str) -> String {
    format!("{} has {kind} qdisc that the agent did not make, and will not replace", quoted(&interface.name))
}
