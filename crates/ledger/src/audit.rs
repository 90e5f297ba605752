//! A second opinion on the books.
//!
//! It works from the topology, the policy and the reservations alone, and shares no code with the books, the limits
//! or the constraints that it checks.

mod whole_paths;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use crm_routing::{Disjoint, Route, Sizer, Totals};
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{Link, LinkId, Name, Topology};

use crate::{Class, ClassModel, Constraints, Element, Ledger, LinkState, Origin, Policy, Reservation};

/// All that is wrong with the ledger, in words; nothing if it is sound.
///
/// Bandwidths are checked against the present sizing settings, so those must not have changed since admission. No
/// [`Repair`](crate::Repair) may be under way.
pub fn audit(ledger: &Ledger) -> Vec<String> {
    let topology = ledger.network().topology();
    let mut sizer = Sizer::new(ledger.policy().routing.sizing);
    let mut findings = check_colors(ledger);
    findings.extend(whole_paths::check(ledger));
    let mut steps = vec![Vec::new(); topology.link_count()];
    let mut reported = vec![Bandwidth::ZERO; topology.link_count()];
    for reservation in ledger.reservations() {
        let reservation = &*ledger.network().renumber(reservation);
        let request = reservation.terms.present();
        let start = if reservation.terms.has_started { Time::ZERO } else { reservation.start() };
        let routes = reservation.working.iter().chain(&reservation.backup);
        let mut problems: Vec<&str> = routes
            .clone()
            .filter_map(|route| check_route(ledger, &mut sizer, reservation, route).err())
            .collect();
        problems.extend(check_backup(topology, reservation).err());
        findings.extend(problems.iter().map(|problem| format!("reservation {} {problem}", request.key)));
        let shares = reservation.terms.has_started
            && request.constraints.as_ref().is_some_and(|rules| rules.shared_backup);
        let protected = request.protection().zip(reservation.working.as_ref()).filter(|_| shares);
        let activated_by = protected.map(|(kind, working)| Rc::new(risks(topology, kind, &working.links)));
        for (route, activated_by) in routes.zip([None, activated_by]) {
            let back = route
                .links
                .iter()
                .filter_map(|&link| topology.link(link).reverse)
                .filter(|_| request.is_two_way());
            for link in route.links.iter().copied().chain(back) {
                // A router may overcommit a link with an LSP of its own.
                if request.origin == Origin::Reported {
                    reported[link.index()] += route.bandwidth;
                    continue;
                }
                let (class, bps) = (reservation.class.index, i128::from(route.bandwidth.bps()));
                let end = reservation.terms.booked_until.unwrap_or(reservation.terms.end);
                let step = |(at, bps)| Step { at, bps, class, activated_by: activated_by.clone() };
                steps[link.index()].extend([(start, bps), (end, -bps)].map(step));
            }
        }
    }
    for ((id, link), steps) in topology.links().zip(steps) {
        let admitted = ledger.booked()[id.index()].saturating_sub(reported[id.index()]);
        let problem = check_link(ledger.policy(), link, admitted, steps).err();
        findings.extend(
            problem.map(|problem| {
                format!("link {} from {} {problem}", link.name, topology.node(link.from).name)
            }),
        );
    }
    findings
}

/// No two reservations between the same nodes, in either direction, may share a colour.
fn check_colors(ledger: &Ledger) -> Vec<String> {
    let mut owners = BTreeMap::new();
    let mut findings = Vec::new();
    for reservation in ledger.reservations() {
        let Some(color) = reservation.color() else { continue };
        let request = reservation.terms.present();
        let ends = BTreeSet::from([&request.source, &request.destination]);
        if let Some(other) = owners.insert((ends, color), &request.key) {
            findings.push(format!("reservation {} shares the colour {color} with {other}", request.key));
        }
    }
    findings
}

/// The kind and the name of something that can fail.
type Risk<'a> = (&'static str, &'a Name);

/// A booking of a link begins or ends.
#[derive(Clone)]
struct Step<'a> {
    at: Time,
    bps: i128,
    class: usize,
    /// For a shared backup, the failures in which it carries traffic.
    activated_by: Option<Rc<BTreeSet<Risk<'a>>>>,
}

/// Bits per second for each class.
type ByClass = BTreeMap<usize, i128>;

/// The link must keep its limits at every instant, with nothing failed and with any one risk failed.
fn check_link(
    policy: &Policy,
    link: &Link,
    booked: Bandwidth,
    mut steps: Vec<Step<'_>>,
) -> Result<(), String> {
    let (mut dedicated, mut by_risk) = (ByClass::new(), BTreeMap::<Risk<'_>, ByClass>::new());
    steps.push(Step { at: Time::ZERO, bps: 0, class: 0, activated_by: None });
    steps.sort_by_key(|step| step.at);
    for steps in steps.chunk_by(|one, next| one.at == next.at) {
        for Step { bps, class, activated_by, .. } in steps {
            match activated_by {
                Some(risks) => risks
                    .iter()
                    .for_each(|&risk| *by_risk.entry(risk).or_default().entry(*class).or_default() += bps),
                None => *dedicated.entry(*class).or_default() += bps,
            }
        }
        let at = steps[0].at;
        if at == Time::ZERO {
            let spare = |class: &Arc<Class>| by_risk.values().filter_map(|sent| sent.get(&class.index)).max();
            let held: i128 = dedicated.values().chain(policy.classes.list().iter().filter_map(spare)).sum();
            if held != booked.bps().into() {
                return Err(format!("has {booked:#} in its books, and {held} bit/s in its reservations"));
            }
        }
        if steps.iter().any(|step| step.bps > 0) {
            check_limits(policy, link, &[&dedicated]).map_err(|problem| format!("{problem} at {at:?}"))?;
            for ((kind, name), sent) in &by_risk {
                check_limits(policy, link, &[&dedicated, sent])
                    .map_err(|problem| format!("{problem} at {at:?} if {kind} {name} fails"))?;
            }
        }
    }
    Ok(())
}

fn check_limits(policy: &Policy, link: &Link, loads: &[&ByClass]) -> Result<(), String> {
    let reservable = link.properties.capacity.share(link.properties.reservable.unwrap_or(policy.reservable));
    let sum = |first, last| {
        loads.iter().flat_map(|load| load.range(first..=last)).map(|(_, bps)| bps).sum::<i128>()
    };
    if sum(0, usize::MAX) > reservable.bps().into() {
        return Err("is overbooked".to_owned());
    }
    let classes = &policy.classes;
    for class in classes.list() {
        let first = if classes.model() == ClassModel::RussianDolls { 0 } else { class.index };
        let share = classes.share(class, &link.properties);
        if share.is_some_and(|share| sum(first, class.index) > reservable.share(share).bps().into()) {
            return Err(format!("is over the limit of class {}", class.name));
        }
    }
    Ok(())
}

fn check_route(
    ledger: &Ledger,
    sizer: &mut Sizer,
    reservation: &Reservation,
    route: &Route,
) -> Result<(), &'static str> {
    let (topology, request) = (ledger.network().topology(), reservation.terms.present());
    let forward: Vec<&Link> = route.links.iter().map(|&link| topology.link(link)).collect();
    let [tails, heads] = [|link: &Link| link.from, |link: &Link| link.to]
        .map(|end| forward.iter().map(|link| &topology.node(end(link)).name).collect::<Vec<_>>());
    let nodes: Vec<&Name> = tails.iter().copied().chain([&request.destination]).collect();
    if nodes[0] != &request.source || nodes[1..] != heads || BTreeSet::from_iter(&nodes).len() != nodes.len()
    {
        return Err("is not on a loop-free path between its ends");
    }
    check_open(ledger, reservation, &forward, &nodes)?;
    let back: Option<Vec<&Link>> = forward.iter().map(|link| Some(topology.link(link.reverse?))).collect();
    let back = if request.is_two_way() { Some(back.ok_or("is two-way on a one-way link")?) } else { None };
    for links in [&forward].into_iter().chain(&back) {
        if !sizer
            .need(&reservation.sla())
            .bandwidth(&totals(links))
            .is_ok_and(|needed| needed <= route.bandwidth)
        {
            return Err("is outside its SLA");
        }
        if request.constraints.as_ref().is_some_and(|constraints| !keeps(constraints, links, &nodes)) {
            return Err("breaks its constraints");
        }
    }
    Ok(())
}

/// A link or node that is out of service, or will be, may carry nothing now, and what is booked on it must be flagged.
fn check_open(
    ledger: &Ledger,
    reservation: &Reservation,
    links: &[&Link],
    nodes: &[&Name],
) -> Result<(), &'static str> {
    let (network, terms) = (ledger.network(), &reservation.terms);
    let mut elements = links
        .iter()
        .map(|link| Element::Link(link.name.clone()))
        .chain(nodes.iter().map(|&node| Element::Node(node.clone())));
    let is_down = elements.any(|element| network.outages().get(&element) == Some(&LinkState::Down));
    let mut closures = network.maintenance().iter().filter(|window| {
        let is_on_it = links.iter().any(|link| window.links.contains(&link.name))
            || nodes.iter().any(|node| window.nodes.contains(node));
        let overlaps = (window.has_started || window.start < terms.end)
            && (terms.has_started || reservation.start() < window.end);
        is_on_it && overlaps && terms.present().origin != Origin::Reported
    });
    if terms.has_started && (is_down || closures.clone().any(|window| window.has_started)) {
        return Err("is on a link or node that is down");
    }
    if (is_down || closures.next().is_some() || terms.booked_until.is_some())
        && reservation.conflict.is_none()
    {
        return Err("has a conflict that is not flagged");
    }
    Ok(())
}

fn totals(links: &[&Link]) -> Totals {
    links.iter().map(|link| &link.properties).fold(Totals::EMPTY, |sum, link| {
        let attenuation = (-(-link.loss.as_f64()).ln_1p() * 1e12).round() as u64;
        sum + Totals { hops: 1, delay: link.delay, jitter: link.jitter, attenuation, slowest: link.capacity }
    })
}

fn keeps(rules: &Constraints, links: &[&Link], nodes: &[&Name]) -> bool {
    let count = |wanted: &[Name], own: &[Name]| wanted.iter().filter(|name| own.contains(name)).count();
    let is_allowed = |link: &&Link| {
        let affinities = &link.properties.affinities;
        (rules.include_any.is_empty() || count(&rules.include_any, affinities) > 0)
            && count(&rules.include_all, affinities) == rules.include_all.len()
            && count(&rules.exclude_any, affinities) + count(&rules.exclude_srlgs, &link.properties.srlgs)
                == 0
            && !rules.exclude_links.contains(&link.name)
    };
    links.iter().all(is_allowed)
        && !nodes.iter().any(|node| rules.exclude_nodes.contains(node))
        && (rules.path_nodes.is_empty() || rules.path_nodes.iter().eq(nodes.iter().copied()))
        && (rules.path_links.is_empty() || rules.path_links.iter().eq(links.iter().map(|link| &link.name)))
}

fn check_backup(topology: &Topology, reservation: &Reservation) -> Result<(), &'static str> {
    let Some(backup) = &reservation.backup else { return Ok(()) };
    let (kind, working) = reservation
        .terms
        .present()
        .protection()
        .zip(reservation.working.as_ref())
        .ok_or("has a stray backup")?;
    if risks(topology, kind, &working.links).is_disjoint(&risks(topology, kind, &backup.links)) {
        Ok(())
    } else {
        Err("shares a risk with its backup")
    }
}

/// The failures that would take a path down, of those that a kind of protection is for.
fn risks<'a>(topology: &'a Topology, kind: Disjoint, path: &[LinkId]) -> BTreeSet<Risk<'a>> {
    let mut risks = BTreeSet::new();
    for (hop, link) in path.iter().map(|&link| topology.link(link)).enumerate() {
        risks.insert(("link", &link.name));
        risks.extend((kind == Disjoint::Node && hop > 0).then_some(("node", &topology.node(link.from).name)));
        let groups =
            topology.directions(&link.name).flat_map(|direction| &topology.link(direction).properties.srlgs);
        risks.extend(groups.filter(|_| kind == Disjoint::Srlg).map(|group| ("srlg", group)));
    }
    risks
}
