//! Updates the learned topology from the BGP-LS peers' tables.
//!
//! No node or link is ever removed. A link that is no longer advertised is marked as withdrawn, but only if a peer that
//! advertised it has withdrawn it explicitly, or has a complete table without it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crm_topology::Name;
use crm_topology::learned::{Circuit, CircuitKey, Learned, Router, Way};
use crm_topology::text::counted;
use foldhash::HashMap;

use super::link_state_db::{AdvertisedNode, HalfLink, LinkStateDb, Reading};
use super::nlri::{LinkEnd, NodeKey};
use super::table::Feed;

const MAX_NODES: usize = 50_000;
const MAX_LINKS: usize = 200_000;
const MAX_PARALLEL: usize = 256;
const MAX_IDENTITIES: usize = 16;

/// The outcome of [`learn`].
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lesson {
    /// The updated topology.
    pub learned: Learned,
    /// What was left out, and why.
    pub warnings: Vec<String>,
}

/// Updates the topology that was `known`. There is a feed for each configured peer, the most trusted first.
pub fn learn(known: &Learned, feeds: &[Feed], reading: &Reading) -> Lesson {
    let database = LinkStateDb::of(feeds, reading);
    let mut learner = Learner { learned: known.clone(), feeds, reading, over_limit: 0 };
    let names = learner.update_nodes(&database);
    learner.update_links(&database, &names);
    let warnings = [
        (database.shared_lans, "LAN", "of more than two routers"),
        (learner.over_limit, "route", "past the limits on nodes, links or parallel links"),
    ];
    let warnings = warnings.into_iter().filter(|(count, ..)| *count > 0);
    let warnings = warnings.map(|(count, noun, which)| format!("left out: {} {which}", counted(count, noun)));
    Lesson { warnings: warnings.collect(), learned: learner.learned }
}

/// The half-links between two nodes, grouped by the node that they leave.
type HalfLinksByEnd<'a> = [Vec<HalfLink<'a>>; 2];
/// The names of the nodes, by their identities.
type Names = HashMap<String, Name>;

struct Learner<'a> {
    learned: Learned,
    feeds: &'a [Feed],
    reading: &'a Reading,
    over_limit: usize,
}

impl Learner<'_> {
    fn update_nodes(&mut self, database: &LinkStateDb<'_>) -> Names {
        let (mut names, mut by_address) = (Names::default(), HashMap::default());
        for (name, router) in &self.learned.nodes {
            names.extend(router.identities.iter().map(|identity| (identity.clone(), name.clone())));
            by_address.extend(router.router_id.map(|address| (address, name.clone())));
        }
        let mut routers: BTreeMap<Name, Router> = BTreeMap::new();
        for (&key, advertised) in database.nodes.iter().filter(|(_, advertised)| advertised.can_be_named) {
            let (identity, router) = (key.identity(), advertised.router(key));
            // A known router ID means a known router, seen in a second IGP or after its hardware was replaced.
            let known = names.get(&identity).or_else(|| by_address.get(&router.router_id?)).cloned();
            let Some(name) = known.or_else(|| self.new_name(key, advertised)) else { continue };
            let identities = &mut self.learned.nodes.entry(name.clone()).or_default().identities;
            if !identities.contains(&identity) && identities.len() < MAX_IDENTITIES {
                identities.push(identity.clone());
            }
            by_address.extend(router.router_id.map(|address| (address, name.clone())));
            names.insert(identity, name.clone());
            fill_missing(routers.entry(name).or_default(), &router);
        }
        // Keep a router's earlier attributes until every table is complete, since they may be yet to come.
        let are_tables_complete = self.feeds.iter().all(|feed| feed.is_complete);
        for (name, mut router) in routers {
            let Some(known) = self.learned.nodes.get_mut(&name) else { continue };
            router.router_id = router.router_id.or(known.router_id);
            if !are_tables_complete {
                fill_missing(&mut router, known);
            }
            *known = Router { identities: std::mem::take(&mut known.identities), ..router };
        }
        names
    }

    /// A name for a new node: its host name, or else its router ID, or else its IGP router ID.
    fn new_name(&mut self, key: &NodeKey, advertised: &AdvertisedNode<'_>) -> Option<Name> {
        let host_name = advertised.name.and_then(Learned::tidy);
        let address = || advertised.router_id(key).map(|address| address.to_string());
        let wanted =
            host_name.map(|name| name.to_string()).or_else(address).unwrap_or_else(|| key.to_string());
        let choices = [wanted.clone(), format!("{wanted}#{key}"), format!("{wanted}#{}", key.identity())];
        let mut names = choices.into_iter().filter_map(|choice| Name::new(&choice).ok());
        let name = names.find(|name| !self.learned.nodes.contains_key(name));
        let name = name.filter(|_| self.learned.nodes.len() < MAX_NODES);
        self.over_limit += usize::from(name.is_none());
        name
    }

    fn update_links(&mut self, database: &LinkStateDb<'_>, names: &Names) {
        let name_of = |key: &NodeKey| names.get(&key.identity());
        let seen: HashMap<&NodeKey, _> = database.nodes.keys().map(|&key| (key, name_of(key))).collect();
        let mut pairs: BTreeMap<[Name; 2], HalfLinksByEnd<'_>> = BTreeMap::new();
        for half in &database.halves {
            let [Some(from), Some(to)] =
                [half.from, half.to].map(|end| seen.get(end).copied().unwrap_or_else(|| name_of(end)))
            else {
                continue;
            };
            if from != to {
                let ends = [from.min(to).clone(), from.max(to).clone()];
                pairs.entry(ends).or_default()[usize::from(from > to)].push(*half);
            }
        }
        let mut withdrawn: BTreeMap<&Name, Vec<(Option<&Name>, &HalfLink<'_>)>> = BTreeMap::new();
        for half in &database.withdrawn {
            let [from, to] = [half.from, half.to].map(name_of);
            if let Some(from) = from.filter(|_| to.is_some() || half.to.is_pseudonode()) {
                withdrawn.entry(from).or_default().push((to, half));
            }
        }
        let mut none = HalfLinksByEnd::default();
        for (key, circuit) in &mut self.learned.links {
            let halves = pairs.get_mut(&key.ends).unwrap_or(&mut none);
            let missing = refresh(circuit, halves, self.reading);
            let was_withdrawn = |&side: &usize| {
                let mut named = withdrawn.get(&key.ends[side]).into_iter().flatten();
                named.any(|(to, half)| {
                    to.is_none_or(|to| *to == key.ends[1 - side])
                        && circuit.ways[side].as_ref().is_some_and(|way| is_same(way, half))
                })
            };
            circuit.is_withdrawn = !missing.is_empty()
                && (circuit.is_withdrawn
                    || is_absence_confirmed(circuit, self.feeds)
                    || missing.iter().any(was_withdrawn));
        }
        pairs.into_iter().for_each(|(ends, halves)| self.add_links(ends, halves));
    }

    /// Adds the half-links that match no known link: as the reverse direction of a one-way link, or as a new link.
    fn add_links(&mut self, ends: [Name; 2], mut halves: HalfLinksByEnd<'_>) {
        let key = |ordinal| CircuitKey { ends: ends.clone(), ordinal };
        for side in [0, 1] {
            while let Some(&half) = halves[side].first() {
                let parallel = || self.learned.links.range(key(0)..=key(u32::MAX));
                let lone = |verdict: Option<bool>| {
                    parallel().find(|(_, Circuit { ways, is_withdrawn, .. })| {
                        let is_verdict =
                            ways[1 - side].as_ref().is_some_and(|way| is_reverse_of(way, &half) == verdict);
                        ways[side].is_none() && is_verdict && (verdict.is_some() || !is_withdrawn)
                    })
                };
                let partner = lone(Some(true)).or_else(|| lone(None)).map(|(key, _)| key.clone());
                let has_room = self.learned.links.len() < MAX_LINKS && parallel().count() < MAX_PARALLEL;
                let next = parallel().next_back().map_or(1, |(last, _)| last.ordinal + 1);
                let Some(key) = partner.or_else(|| has_room.then(|| key(next))) else {
                    self.over_limit += std::mem::take(&mut halves[side]).len();
                    break;
                };
                let circuit = self.learned.links.entry(key).or_default();
                circuit.ways[side] = Some(half.way(None, self.reading));
                update_direction(circuit, side, &mut halves[side], self.reading);
            }
        }
    }
}

fn fill_missing(router: &mut Router, from: &Router) {
    router.router_id = router.router_id.or(from.router_id);
    router.node_sid = router.node_sid.or(from.node_sid);
    router.max_sid_depth = router.max_sid_depth.or(from.max_sid_depth);
}

fn link_ends(way: &Way) -> [LinkEnd; 2] {
    [
        LinkEnd { address: way.local_address, id: way.local_id },
        LinkEnd { address: way.remote_address, id: way.remote_id },
    ]
}

/// Whether a half-link between the same nodes is this direction of a link.
fn is_same(way: &Way, half: &HalfLink<'_>) -> bool {
    let [local, remote] = link_ends(way);
    local.is(half.local).or(remote.is(half.remote)).unwrap_or(local == half.local)
}

/// Whether a half-link is the reverse of this direction. None if their addresses and identifiers do not tell.
fn is_reverse_of(way: &Way, half: &HalfLink<'_>) -> Option<bool> {
    let [local, remote] = link_ends(way);
    remote.is(half.local).or(local.is(half.remote))
}

/// Updates each direction of a link from its half-links. Gives the sides that are no longer advertised.
fn refresh(circuit: &mut Circuit, halves: &mut HalfLinksByEnd<'_>, reading: &Reading) -> Vec<usize> {
    let is_missing = |&side: &usize| {
        circuit.ways[side].is_some() && !update_direction(circuit, side, &mut halves[side], reading)
    };
    [0, 1].into_iter().filter(is_missing).collect()
}

/// Updates one direction, and takes its copies out of `halves`: each peer, area and level has one. Gives whether there
/// was any.
fn update_direction(
    circuit: &mut Circuit,
    side: usize,
    halves: &mut Vec<HalfLink<'_>>,
    reading: &Reading,
) -> bool {
    let Some(way) = &mut circuit.ways[side] else { return false };
    let copies: Vec<_> = halves.extract_if(.., |half| is_same(way, half)).collect();
    let lacks =
        |half: &&HalfLink<'_>| half.attribute.map_or(2, |attribute| u8::from(attribute.capacity.is_none()));
    // Prefer a copy with TE attributes, since they may be flooded in only one of the levels.
    let Some(best) = copies.iter().min_by_key(lacks) else { return false };
    *way = best.way(Some(way), reading);
    let peers: BTreeSet<IpAddr> =
        copies.iter().map(|half| half.peer).chain(circuit.peers.drain(..)).collect();
    circuit.peers.extend(peers);
    true
}

/// Whether a link's absence is confirmed by the complete table of a peer that advertised it. If no such peer is still
/// configured, every table must be complete.
fn is_absence_confirmed(circuit: &Circuit, feeds: &[Feed]) -> bool {
    let mut own = feeds.iter().filter(|feed| circuit.peers.contains(&feed.peer)).peekable();
    match own.peek() {
        Some(_) => own.any(|feed| feed.is_complete),
        None => feeds.iter().all(|feed| feed.is_complete),
    }
}
