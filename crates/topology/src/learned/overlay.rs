//! Merges a topology file with the topology that was learned by BGP-LS.
//!
//! The file supplies names, and the attributes that routers do not advertise. Advertised attributes override the
//! file's.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::{Circuit, CircuitKey, Learned, Way};
use crate::builder::check;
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
        if self.nodes.is_empty() {
            return Overlay { topology: file.clone(), ..Overlay::default() };
        }
        let (mut builder, mut overlay) = (Builder::default(), Overlay::default());
        let places = self.add_nodes(file, &mut builder);
        overlay
            .nodes
            .extend(places.iter().map(|(&key, &id)| (builder.node_at(id).name.clone(), key.clone())));
        let placed = self.links.iter().filter_map(|(key, circuit)| {
            Some((key, circuit, [*places.get(&key.ends[0])?, *places.get(&key.ends[1])?]))
        });
        let placed: Vec<_> = placed.collect();
        let (mut replaced, mut added) = (HashMap::default(), Vec::new());
        for (&(key, circuit, ends), in_file) in placed.iter().zip(match_links(file, &placed)) {
            let name = in_file.cloned().unwrap_or_else(|| {
                let is_free =
                    |name: &Name| file.directions(name).next().is_none() && !overlay.links.contains_key(name);
                link_name(ends.map(|end| &builder.node_at(end).name), key.ordinal, is_free)
            });
            match directions(file, &name, circuit, ends, capacity) {
                Ok(ways) if in_file.is_some() => {
                    replaced.insert(name.clone(), ways);
                }
                Ok(ways) => added.push((name.clone(), ways)),
                Err(problem) => overlay.warnings.push(format!("learned link {} {problem}", quoted(&name))),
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
        Overlay { topology: builder.build().into(), ..overlay }
    }

    /// Adds the file's nodes under the ids that they have there, and then the rest. Gives the learned ones' ids.
    fn add_nodes(&self, file: &Topology, builder: &mut Builder) -> BTreeMap<&Name, NodeId> {
        let by_address: HashMap<_, _> =
            file.nodes().filter_map(|(id, node)| Some((node.router_id?, id))).collect();
        let mut claims = BTreeMap::new();
        for (key, router) in &self.nodes {
            if let Some(&id) = router.router_id.and_then(|address| by_address.get(&address)) {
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
            if let Some(router) = key.map(|key| &self.nodes[key]) {
                node.router_id = router.router_id.or(node.router_id);
                node.node_sid = router.node_sid.or(node.node_sid);
                node.max_sid_depth = router.max_sid_depth.or(node.max_sid_depth);
            }
            node.name = first_free(&node.name, |name| builder.find_node(name).is_none());
            places.extend(key.zip(builder.node(node).ok()));
        }
        places
    }
}

/// For each learned link, the file's link between the same nodes that has one of its addresses; or else the first that
/// has no address to say otherwise.
fn match_links<'a>(
    file: &'a Topology,
    placed: &[(&CircuitKey, &Circuit, [NodeId; 2])],
) -> Vec<Option<&'a Name>> {
    let pair = |[a, b]: [NodeId; 2]| (a.min(b), a.max(b));
    let mut between: HashMap<_, Vec<&Link>> = HashMap::default();
    for (_, link) in file.first_directions() {
        between.entry(pair([link.from, link.to])).or_default().push(link);
    }
    let addresses = |link: &Link| {
        let ends = file.directions(&link.name).map(|id| &file.link(id).properties.interface);
        ends.flat_map(|end| [end.local_address, end.remote_address]).flatten().collect::<Vec<_>>()
    };
    let (mut matches, mut taken) = (vec![None; placed.len()], HashSet::default());
    for by_address in [true, false] {
        for ((_, circuit, ends), found) in
            placed.iter().zip(&mut matches).filter(|(_, found)| found.is_none())
        {
            let ways = || circuit.ways.iter().flatten();
            let has =
                |address| ways().any(|way| [way.local_address, way.remote_address].contains(&Some(address)));
            let fits = |link: &Link| {
                if by_address { addresses(link).into_iter().any(has) } else { addresses(link).is_empty() }
            };
            let mut candidates = between.get(&pair(*ends)).into_iter().flatten().copied();
            *found = candidates.find(|link| fits(link) && taken.insert(&link.name)).map(|link| &link.name);
        }
    }
    matches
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
    circuit: &Circuit,
    [a, b]: [NodeId; 2],
    default: Option<Bandwidth>,
) -> Result<Vec<Direction>, String> {
    let mut directions = written(file, name);
    for (way, (from, to)) in circuit.ways.iter().zip([(a, b), (b, a)]) {
        let Some(way) = way else { continue };
        let place = directions.iter().position(|direction| direction.0 == from).unwrap_or(directions.len());
        if place == directions.len() {
            let capacity = way.capacity.or(way.reservable.filter(|&rate| rate > Bandwidth::ZERO)).or(default);
            let capacity = capacity.ok_or("has no bandwidth; give it one in a file, or set capacity")?;
            directions.push((from, to, Properties::new(capacity)));
        }
        way.apply_to(&mut directions[place].2);
        check(&directions[place].2)?;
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
        interface.adjacency_sid = self.adjacency_sid.or(interface.adjacency_sid);
    }
}

fn add_new(names: &mut Vec<Name>, more: impl Iterator<Item = Name>) {
    for name in more {
        if !names.contains(&name) {
            names.push(name);
        }
    }
}

/// `part / whole`, rounded up because [`Bandwidth::share`] rounds down.
fn share(part: Bandwidth, whole: Bandwidth) -> Ratio {
    let scaled = u128::from(part.bps()) * u128::from(Ratio::ONE.trillionths());
    Ratio::from_trillionths(scaled.div_ceil(whole.bps().max(1).into()).try_into().unwrap_or(u64::MAX))
}
