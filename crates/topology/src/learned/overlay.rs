//! Merges a topology file with the topology that was learned from routers.
//!
//! The file supplies names, and the attributes that routers do not advertise. Advertised attributes override the
//! file's.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use petgraph::graph::NodeIndex;

use super::{Circuit, CircuitKey, IgpDetails, Learned, NodeDetails, Router, Way};
use crate::builder::{MAX_OTHER_ROUTER_IDS, check};
use crate::text::quoted;
use crate::units::{Bandwidth, Ratio};
use crate::{Builder, Link, Name, Node, NodeId, Properties, Topology};

/// Leaves room for a link's name to hold both of its ends.
const MAX_END_BYTES: usize = 100;

/// A file with what was learned laid over it.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Overlay {
    /// All of the file, and all that was learned and can be used.
    pub topology: Arc<Topology>,
    /// For each learned node, by its name in the topology, its key.
    pub nodes: BTreeMap<Name, Name>,
    /// The same for each learned link.
    pub links: BTreeMap<Name, CircuitKey>,
    /// The learned links that could not be used, and the links of the file that the routers do not have.
    pub warnings: Vec<String>,
}

type Direction = (NodeId, NodeId, Properties);

impl Learned {
    /// Lays this over `file`. The capacity is for links that have one from neither.
    pub fn over(&self, file: &Arc<Topology>, capacity: Option<Bandwidth>) -> Overlay {
        self.over_with(&IgpDetails::default(), file, capacity)
    }

    /// Like [`Self::over`], with the details that go with this.
    pub fn over_with(
        &self,
        details: &IgpDetails,
        file: &Arc<Topology>,
        capacity: Option<Bandwidth>,
    ) -> Overlay {
        if self.nodes.is_empty() {
            return Overlay { topology: file.clone(), ..Overlay::default() };
        }
        let (mut builder, mut overlay) = (Builder::default(), Overlay::default());
        let places = self.add_nodes(details, file, &mut builder);
        overlay
            .nodes
            .extend(places.iter().map(|(&key, &id)| (builder.node_at(id).name.clone(), key.clone())));
        let placed = self.links.iter().filter_map(|(key, circuit)| {
            Some((key, circuit, [*places.get(&key.ends[0])?, *places.get(&key.ends[1])?]))
        });
        let placed: Vec<_> = placed.collect();
        let (mut replaced, mut added, mut ends_of_unusable) = (HashMap::default(), Vec::new(), Vec::new());
        for (&(key, circuit, ends), in_file) in placed.iter().zip(match_links(file, &placed)) {
            let name = in_file.cloned().unwrap_or_else(|| {
                let is_free =
                    |name: &Name| file.directions(name).next().is_none() && !overlay.links.contains_key(name);
                link_name(ends.map(|end| &builder.node_at(end).name), key.ordinal, is_free)
            });
            let igp_metrics = details.links.get(key).map(|link| link.igp_metrics).unwrap_or_default();
            match directions(file, &name, (circuit, igp_metrics), ends, capacity) {
                Ok(ways) if in_file.is_some() => {
                    replaced.insert(name.clone(), ways);
                }
                Ok(ways) => added.push((name.clone(), ways)),
                Err(problem) => {
                    overlay.warnings.push(format!("learned link {} {problem}", quoted(&name)));
                    ends_of_unusable.extend(ends);
                }
            }
            overlay.links.insert(name, key.clone());
        }
        overlay.warnings.extend(unadvertised(file, &overlay));
        let of_file = file.first_directions().map(|(_, link)| {
            let ways = replaced.remove(&link.name);
            (link.name.clone(), ways.unwrap_or_else(|| written(file, &link.name)))
        });
        for (name, ways) in of_file.chain(added) {
            for (from, to, properties) in ways {
                let refusal = builder.one_way(name.clone(), from, to, properties).err();
                overlay.warnings.extend(refusal.map(|problem| problem.to_string()));
            }
        }
        let mut topology = builder.build();
        for end in ends_of_unusable {
            topology.graph[NodeIndex::new(end.index())].has_unknown_igp_paths = true;
        }
        Overlay { topology: topology.into(), ..overlay }
    }

    /// Adds the file's nodes under the ids that they have there, and then the rest. Gives the learned ones' ids.
    fn add_nodes(
        &self,
        details: &IgpDetails,
        file: &Topology,
        builder: &mut Builder,
    ) -> BTreeMap<&Name, NodeId> {
        let by_address: HashMap<_, _> =
            file.nodes().flat_map(|(id, node)| node.router_ids().map(move |address| (address, id))).collect();
        let (mut claims, no_details) = (BTreeMap::new(), NodeDetails::default());
        let details_of = |key| details.nodes.get(key).unwrap_or(&no_details);
        for (key, router) in &self.nodes {
            if let Some(&id) =
                router_ids(router, details_of(key)).find_map(|address| by_address.get(&address))
            {
                claims.entry(id).or_insert(key);
            }
        }
        let mut claimed: BTreeSet<&Name> = claims.values().copied().collect();
        for (key, router) in &self.nodes {
            let may_be = |&id: &NodeId| router.router_id.and(file.node(id).router_id).is_none();
            if let Some(id) = file.find_node(key).filter(may_be)
                && !claims.contains_key(&id)
                && claimed.insert(key)
            {
                claims.insert(id, key);
            }
        }
        let of_file = file.nodes().map(|(id, node)| (claims.get(&id).copied(), node.clone()));
        let others = self.nodes.keys().filter(|key| !claimed.contains(key));
        let mut places = BTreeMap::new();
        for (key, mut node) in of_file.chain(others.map(|key| (Some(key), Node::new(key.clone())))) {
            if let Some(key) = key {
                describe_node(&mut node, &self.nodes[key], details_of(key));
            }
            node.name = first_free(&node.name, |name| builder.find_node(name).is_none());
            places.extend(key.zip(builder.node(node).ok()));
        }
        places
    }
}

fn router_ids(router: &Router, details: &NodeDetails) -> impl Iterator<Item = IpAddr> {
    router.router_id.into_iter().chain(details.other_router_ids.iter().copied())
}

/// Lays what a router advertises over its node. Of several router IDs, the one that the file gives stays the first.
fn describe_node(node: &mut Node, router: &Router, details: &NodeDetails) {
    let advertised: Vec<_> = router_ids(router, details).collect();
    node.router_id =
        node.router_id.filter(|id| advertised.contains(id)).or(router.router_id).or(node.router_id);
    add_new(&mut node.other_router_ids, advertised.into_iter());
    node.other_router_ids.retain(|&other| Some(other) != node.router_id);
    node.other_router_ids.truncate(MAX_OTHER_ROUTER_IDS);
    if !details.srgb.is_empty() {
        node.srgb = details.srgb.clone();
    }
    if router.node_sid.or(details.node_sid_index).is_some() {
        (node.node_sid, node.node_sid_index) = (router.node_sid, details.node_sid_index);
    }
    node.node_sid = node.node_sid_index.and_then(|index| node.srgb.label(index)).or(node.node_sid);
    node.max_sid_depth = router.max_sid_depth.or(node.max_sid_depth);
    node.is_overloaded |= details.is_overloaded;
    node.has_unknown_igp_paths |= details.has_unknown_igp_paths;
}

/// For each learned link, the file's link between the same nodes that has one of its identifiers or addresses; or else
/// the first that has none to say otherwise.
fn match_links<'a>(
    file: &'a Topology,
    placed: &[(&CircuitKey, &Circuit, [NodeId; 2])],
) -> Vec<Option<&'a Name>> {
    let pair = |[a, b]: [NodeId; 2]| (a.min(b), a.max(b));
    let mut between: HashMap<_, Vec<&Link>> = HashMap::default();
    for (_, link) in file.first_directions() {
        between.entry(pair([link.from, link.to])).or_default().push(link);
    }
    let (mut matches, mut taken) = (vec![None; placed.len()], HashSet::default());
    for wanted in [Evidence::Identifier, Evidence::Address, Evidence::Absent] {
        for ((_, circuit, ends), found) in
            placed.iter().zip(&mut matches).filter(|(_, found)| found.is_none())
        {
            let fits = |link: &Link| evidence(file, link, circuit, *ends) == Some(wanted);
            let mut candidates = between.get(&pair(*ends)).into_iter().flatten().copied();
            *found = candidates.find(|link| fits(link) && taken.insert(&link.name)).map(|link| &link.name);
        }
    }
    matches
}

/// Why a link of the file may be a learned link.
#[derive(Clone, Copy, PartialEq)]
enum Evidence {
    Identifier,
    Address,
    /// The file does not say which link it means.
    Absent,
}

/// None if the two are different links.
fn evidence(file: &Topology, link: &Link, circuit: &Circuit, ends: [NodeId; 2]) -> Option<Evidence> {
    let directions = || file.directions(&link.name).map(|id| file.link(id));
    let same_id = directions().find_map(|link| {
        let way = circuit.ways[usize::from(link.from != ends[0])].as_ref()?;
        Some(link.properties.interface.local_id? == way.local_id?)
    });
    let interfaces = directions().map(|link| &link.properties.interface);
    let addresses: Vec<_> =
        interfaces.flat_map(|end| [end.local_address, end.remote_address]).flatten().collect();
    let learned = circuit.ways.iter().flatten().flat_map(|way| [way.local_address, way.remote_address]);
    let has_address = learned.flatten().any(|address| addresses.contains(&address));
    match same_id {
        Some(true) => Some(Evidence::Identifier),
        _ if has_address => Some(Evidence::Address),
        None if addresses.is_empty() => Some(Evidence::Absent),
        _ => None,
    }
}

/// Warns of each link of the file that joins two learned routers and was never advertised. It may be down, or be a
/// learned link under other addresses, whose bandwidth would then count twice.
fn unadvertised(file: &Topology, overlay: &Overlay) -> Vec<String> {
    let is_learned = |end| overlay.nodes.contains_key(&file.node(end).name);
    let links = file.first_directions().map(|(_, link)| link);
    let links = links.filter(|link| {
        is_learned(link.from) && is_learned(link.to) && !overlay.links.contains_key(&link.name)
    });
    links
        .map(|link| {
            format!("link {} is in the file, but its routers never advertised it", quoted(&link.name))
        })
        .collect()
}

fn link_name(mut ends: [&Name; 2], ordinal: u32, is_free: impl Fn(&Name) -> bool) -> Name {
    ends.sort();
    let [from, to] = ends.map(|end| &end[..end.floor_char_boundary(MAX_END_BYTES)]);
    let number = if ordinal > 1 { format!("#{ordinal}") } else { String::new() };
    let wanted = Name::tidied(&format!("{from}-{to}{number}"), Name::MAX_BYTES);
    first_free(&wanted.expect("it has a hyphen"), is_free)
}

/// `wanted`, or if that is taken, `wanted` with `~` and a number.
fn first_free(wanted: &Name, is_free: impl Fn(&Name) -> bool) -> Name {
    let stem = &wanted[..wanted.floor_char_boundary(Name::MAX_BYTES - 12)];
    let numbered = (2u32..).filter_map(|number| Name::new(&format!("{stem}~{number}")).ok());
    [wanted.clone()].into_iter().chain(numbered).find(is_free).expect("there are more numbers than names")
}

fn written(file: &Topology, name: &Name) -> Vec<Direction> {
    file.directions(name)
        .map(|id| file.link(id))
        .map(|link| (link.from, link.to, link.properties.clone()))
        .collect()
}

fn directions(
    file: &Topology,
    name: &Name,
    (circuit, igp_metrics): (&Circuit, [Option<u32>; 2]),
    [a, b]: [NodeId; 2],
    default: Option<Bandwidth>,
) -> Result<Vec<Direction>, String> {
    let mut directions = written(file, name);
    for ((way, igp_metric), (from, to)) in circuit.ways.iter().zip(igp_metrics).zip([(a, b), (b, a)]) {
        let Some(way) = way else { continue };
        let place = directions.iter().position(|direction| direction.0 == from).unwrap_or(directions.len());
        if place == directions.len() {
            let capacity = way.capacity.or(way.reservable.filter(|&rate| rate > Bandwidth::ZERO)).or(default);
            let capacity = capacity.ok_or("has no bandwidth; give it one in a file, or set capacity")?;
            directions.push((from, to, Properties::new(capacity)));
        }
        let link = &mut directions[place].2;
        way.apply_to(link);
        link.igp_metric = igp_metric.or(link.igp_metric);
        check(link)?;
    }
    Ok(directions)
}

impl Way {
    fn apply_to(&self, link: &mut Properties) {
        link.capacity = self.capacity.unwrap_or(link.capacity);
        link.reservable = self.reservable.map(|most| share(most, link.capacity)).or(link.reservable);
        link.delay = self.delay.unwrap_or(link.delay);
        link.jitter = self.jitter.unwrap_or(link.jitter);
        link.loss = self.loss.unwrap_or(link.loss);
        link.metric = self.metric.unwrap_or(link.metric);
        add_new(&mut link.affinities, self.affinities.iter().cloned());
        add_new(&mut link.srlgs, self.srlgs.iter().filter_map(|group| group.to_string().parse().ok()));
        let interface = &mut link.interface;
        if self.local_address.or(self.remote_address).is_some() {
            (interface.local_address, interface.remote_address) = (self.local_address, self.remote_address);
        }
        if self.local_id.or(self.remote_id).is_some() {
            (interface.local_id, interface.remote_id) = (self.local_id, self.remote_id);
        }
        interface.adjacency_sid = self.adjacency_sid.or(interface.adjacency_sid);
    }
}

fn add_new<T: PartialEq>(items: &mut Vec<T>, more: impl Iterator<Item = T>) {
    for item in more {
        if !items.contains(&item) {
            items.push(item);
        }
    }
}

/// `part / whole`, rounded up because [`Bandwidth::share`] rounds down.
fn share(part: Bandwidth, whole: Bandwidth) -> Ratio {
    let scaled = u128::from(part.bps()) * u128::from(Ratio::ONE.trillionths());
    Ratio::from_trillionths(scaled.div_ceil(whole.bps().max(1).into()).try_into().unwrap_or(u64::MAX))
}
