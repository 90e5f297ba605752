//! Which known link each adjacency is, and its attributes.

use std::collections::{BTreeMap, BTreeSet};

use crm_topology::Name;
use crm_topology::learned::{CircuitKey, IgpDetails, Learned};
use foldhash::HashMap;

use super::nodes::Names;
use crate::bgp_ls::adjacency::{Adjacency, MAX_PARALLEL};
use crate::bgp_ls::half_link::HalfLink;
use crate::bgp_ls::link_identity::{Likeness, LinkEnds, pair_up};
use crate::bgp_ls::link_state_db::LinkStateDb;
use crate::bgp_ls::nlri::{Area, NodeKey};
use crate::bgp_ls::options::LearnOptions;
use crate::bgp_ls::table::Feed;

const MAX_LINKS: usize = 200_000;

/// Which links are advertised now.
#[derive(Default)]
pub(super) struct FoundLinks {
    /// For the direction that leaves each end, the places of the feeds that have it.
    pub(super) feeds: HashMap<([Name; 2], u32), [Vec<usize>; 2]>,
    pub(super) over_limit: usize,
}

impl FoundLinks {
    pub(super) fn feeds_with(&self, key: &CircuitKey) -> [&[usize]; 2] {
        let found = self.feeds.get(&(key.ends.clone(), key.ordinal));
        [0, 1].map(|side| found.map_or(&[][..], |feeds| &feeds[side]))
    }
}

struct LinkLearner<'a> {
    learned: &'a mut Learned,
    details: &'a mut IgpDetails,
    feeds: &'a [Feed],
    options: &'a LearnOptions,
    found: FoundLinks,
    /// The areas of the first link of each node.
    areas: HashMap<Name, BTreeSet<Area>>,
}

pub(super) fn update(
    learned: &mut Learned,
    details: &mut IgpDetails,
    database: &LinkStateDb<'_>,
    names: &Names,
    feeds: &[Feed],
    options: &LearnOptions,
) -> FoundLinks {
    let name_of = |key: &NodeKey| names.get(&key.identity());
    let seen: HashMap<&NodeKey, _> = database.nodes.keys().map(|&key| (key, name_of(key))).collect();
    let mut pairs: BTreeMap<[Name; 2], [Vec<HalfLink<'_>>; 2]> = BTreeMap::new();
    for half in &database.halves {
        let ends = [half.from, half.to].map(|end| seen.get(end).copied().unwrap_or_else(|| name_of(end)));
        if let [Some(from), Some(to)] = ends
            && from != to
        {
            let ends = [from.min(to).clone(), from.max(to).clone()];
            pairs.entry(ends).or_default()[usize::from(from > to)].push(*half);
        }
    }
    let (found, areas) = Default::default();
    let mut learner = LinkLearner { learned, details, feeds, options, found, areas };
    for (ends, halves) in pairs {
        for (side, halves) in halves.into_iter().enumerate() {
            let router_id = learner.learned.nodes[&ends[side]].router_id;
            let (adjacencies, over_limit) = Adjacency::group(halves, |link| link.local.address == router_id);
            learner.found.over_limit += over_limit;
            learner.take(&ends, side, adjacencies);
        }
    }
    learner.found
}

impl LinkLearner<'_> {
    /// Takes the adjacencies that leave one of two nodes for the other. Each is a direction that is known, or else the
    /// way back of a link that was one-way, or else a new link.
    fn take(&mut self, ends: &[Name; 2], side: usize, mut adjacencies: Vec<Adjacency<'_>>) {
        use Likeness::{Incomparable, Same, SameAddress};
        let key = |ordinal| CircuitKey { ends: ends.clone(), ordinal };
        let mut parallel: Vec<_> = self.learned.links.range(key(0)..=key(u32::MAX)).collect();
        let (count, last) = (parallel.len(), parallel.last().map_or(0, |(key, _)| key.ordinal));
        // Where it is a guess, a link that works is the likelier.
        parallel.sort_by_key(|(_, link)| link.is_withdrawn);
        let (mut keys, mut known, mut backwards) = (Vec::new(), Vec::new(), Vec::new());
        for (key, link) in parallel {
            let [forward, back] = [side, 1 - side].map(|side| link.ways[side].as_ref().map(LinkEnds::of));
            keys.push(key.clone());
            known.push(forward);
            backwards.push(back.filter(|_| forward.is_none()).map(LinkEnds::reversed));
        }
        let same = pair_up(&known, &mut adjacencies, |one| one.ends, &[Same, SameAddress, Incomparable]);
        let reverse = pair_up(&backwards, &mut adjacencies, |one| one.ends, &[Same, Incomparable]);
        for (key, pair) in keys.iter().zip(same).chain(keys.iter().zip(reverse)) {
            if let Some((adjacency, likeness)) = pair {
                self.set_direction(key, side, &adjacency, likeness);
            }
        }
        let room =
            (MAX_PARALLEL.saturating_sub(count)).min(MAX_LINKS.saturating_sub(self.learned.links.len()));
        self.found.over_limit += adjacencies.len().saturating_sub(room);
        for (adjacency, ordinal) in adjacencies.iter().take(room).zip(last + 1..) {
            self.set_direction(&key(ordinal), side, adjacency, Same);
        }
    }

    fn set_direction(
        &mut self,
        key: &CircuitKey,
        side: usize,
        adjacency: &Adjacency<'_>,
        likeness: Likeness,
    ) {
        let link = self.learned.links.entry(key.clone()).or_default();
        let known = link.ways[side].take().unwrap_or_default();
        let known_ends = LinkEnds::of(&known);
        // The copy that had the addresses may be withdrawn a moment before the others, or come a moment after them.
        let is_partial = known_ends.has_address() && !adjacency.ends.has_address();
        let ends = match likeness {
            Likeness::Same => adjacency.ends.or(known_ends),
            Likeness::Incomparable if adjacency.ends.detail() < known_ends.detail() => known_ends,
            Likeness::SameAddress | Likeness::Incomparable => adjacency.ends,
        };
        let best = adjacency.best();
        link.ways[side] = Some(best.way(ends, &known, is_partial, self.options));
        let places: Vec<_> = adjacency.copies.iter().map(|half| half.feed).collect();
        link.peers.extend(places.iter().map(|&place| self.feeds[place].peer));
        link.peers.sort();
        link.peers.dedup();
        self.found.feeds.entry((key.ends.clone(), key.ordinal)).or_default()[side] = places;
        let more = self.details.links.entry(key.clone()).or_default();
        if best.attribute.is_some() {
            (more.igp_metrics[side], more.drained_at[side]) =
                (adjacency.igp_metric(), adjacency.is_drained());
        }
        self.note_areas(&key.ends[side], adjacency.areas());
    }

    /// The IGP prefers a path within an area to a shorter one, so its paths through a border router are not known.
    fn note_areas(&mut self, node: &Name, areas: BTreeSet<Area>) {
        if *self.areas.entry(node.clone()).or_insert_with(|| areas.clone()) != areas {
            self.details.nodes.entry(node.clone()).or_default().has_unknown_igp_paths = true;
        }
    }
}
