//! Runs the choosers: tries their picks on the network, and tells each only yes or no.

use std::sync::Arc;

use crm_topology::units::{Bandwidth, Ratio, Span};
use crm_topology::{LinkId, NodeId};
use foldhash::HashMap;
use rand::SeedableRng;

use super::areas::{Areas, Stretch};
use super::{Candidate, Chooser, MakeChooser, Rng, Selector, delay};
use crate::cost::Objective;
use crate::graph::Graph;
use crate::schemes::{Chosen, PathRequest, Scheme};
use crate::{Miss, Mode};

/// With more candidate paths than this in all, every source starts afresh.
const MAX_STORED_PATHS: usize = 2_000_000;

/// Paths in one block, each padded to the longest, so that to fetch one is a single read of memory.
#[derive(Clone)]
struct Paths {
    links: Arc<[LinkId]>,
    longest: usize,
}

impl Paths {
    const PADDING: LinkId = LinkId(u32::MAX);

    fn new(paths: &[Vec<LinkId>]) -> Self {
        let longest = paths.iter().map(Vec::len).max().unwrap_or(0);
        let padded = paths
            .iter()
            .flat_map(|path| path.iter().copied().chain(std::iter::repeat(Self::PADDING)).take(longest));
        Self { links: padded.collect(), longest }
    }

    fn get(&self, path: usize) -> impl Iterator<Item = LinkId> {
        self.links[path * self.longest..][..self.longest]
            .iter()
            .copied()
            .take_while(|&link| link != Self::PADDING)
    }
}

/// What one node knows of the ways to another.
struct Pair {
    paths: Paths,
    chooser: Box<dyn Chooser>,
}

/// All that is learnt from requests.
struct Memory {
    selector: Selector,
    pairs: HashMap<Stretch, Pair>,
    stored_paths: usize,
    rng: Rng,
}

struct Rules {
    make_chooser: MakeChooser,
    delay: Option<delay::Watch>,
    areas: Option<Areas>,
}

pub(super) struct Localized {
    rules: Rules,
    has_areas: bool,
    memory: Memory,
}

impl Localized {
    pub(super) fn new(
        selector: Selector,
        make_chooser: MakeChooser,
        has_areas: bool,
        delay: Option<delay::Watch>,
        seed: u64,
    ) -> Self {
        let memory =
            Memory { selector, pairs: HashMap::default(), stored_paths: 0, rng: Rng::seed_from_u64(seed) };
        Self { rules: Rules { make_chooser, delay, areas: None }, has_areas, memory }
    }
}

impl Scheme for Localized {
    fn choose(&mut self, request: &mut PathRequest<'_>) -> Chosen {
        // Candidates are made for a pair of nodes, and know nothing of one request's constraints.
        if request.room.allows.is_some() {
            return Ok(request
                .search
                .optimal(request.graph, request.ask, request.room, Objective::Cost(request.cost))?
                .into());
        }
        let (whole, parts);
        let stretches: &[Stretch] = if self.has_areas {
            parts = self
                .rules
                .areas
                .get_or_insert_with(|| Areas::of(request.graph))
                .stretches(request)
                .ok_or(None)?;
            &parts
        } else {
            whole = [Stretch { from: request.ask.source, to: request.ask.destination, area: None }];
            &whole
        };
        if request.mode == Mode::Trial {
            return self.memory.excerpt(stretches).place(&self.rules, stretches, request);
        }
        let chosen = self.memory.place(&self.rules, stretches, request);
        if self.memory.stored_paths > MAX_STORED_PATHS {
            self.forget();
        }
        chosen
    }

    fn forget(&mut self) {
        self.memory.pairs.clear();
        self.memory.stored_paths = 0;
        self.memory.selector.forget();
    }

    fn booked(&mut self, id: u64, links: &[LinkId], latency: Span) {
        self.rules.delay.iter_mut().for_each(|watch| watch.booked(id, links, latency));
    }

    fn released(&mut self, id: u64) {
        self.rules.delay.iter_mut().for_each(|watch| watch.released(id));
    }
}

impl Memory {
    /// A copy of what bears on one request.
    fn excerpt(&self, stretches: &[Stretch]) -> Self {
        let copy = |stretch: &Stretch| {
            let pair = self.pairs.get(stretch)?;
            Some((*stretch, Pair { paths: pair.paths.clone(), chooser: pair.chooser.copy() }))
        };
        let pairs = stretches.iter().filter_map(copy).collect();
        Self { selector: self.selector.clone(), pairs, stored_paths: 0, rng: self.rng.clone() }
    }

    fn place(&mut self, rules: &Rules, stretches: &[Stretch], request: &mut PathRequest<'_>) -> Chosen {
        let (mut links, mut first_miss) = (Vec::new(), None);
        for attempt in 0.. {
            let (mut picks, mut trunk) = ([0; 3], Ratio::ZERO);
            links.clear();
            for (stretch, path) in stretches.iter().zip(&mut picks) {
                let (pair, rng) = self.pair(rules, stretch, request).ok_or(None)?;
                let Some(pick) = pair.chooser.pick(attempt, rng) else { return Err(first_miss) };
                (*path, trunk) = (pick.path, trunk.max(pick.trunk));
                links.reserve(pair.paths.longest);
                links.extend(pair.paths.get(pick.path));
            }
            if stretches.len() > 1 {
                cut_loops(request.graph, request.ask.source, &mut links);
            }
            let outcome = rules.probe(request, &links, trunk);
            for (stretch, &path) in stretches.iter().zip(&picks) {
                let pair = self.pairs.get_mut(stretch).expect("it made a pick");
                // A stretch is not blamed for a link of another.
                let is_accepted = match outcome {
                    Err(Miss::Bandwidth { needed, .. }) => {
                        pair.paths.get(path).all(|link| request.room.on(link) >= needed)
                    }
                    _ => outcome.is_ok(),
                };
                pair.chooser.learn(path, is_accepted);
            }
            match outcome {
                Ok(()) => break,
                Err(miss) => first_miss = first_miss.or(Some(miss)),
            }
        }
        Ok(links.into())
    }

    /// The state for a stretch, which is made on first use; none if it has no path.
    fn pair(
        &mut self,
        rules: &Rules,
        stretch: &Stretch,
        request: &mut PathRequest<'_>,
    ) -> Option<(&mut Pair, &mut Rng)> {
        use std::collections::hash_map::Entry;
        let slot = match self.pairs.entry(*stretch) {
            Entry::Occupied(known) => return Some((known.into_mut(), &mut self.rng)),
            Entry::Vacant(slot) => slot,
        };
        let (graph, area) = (request.graph, rules.areas.as_ref().zip(stretch.area));
        let allows = |link: LinkId| {
            graph.is_open[link.index()] && area.is_none_or(|(areas, area)| areas.holds(graph, area, link))
        };
        let paths = self.selector.select(graph, request.search, stretch.from, stretch.to, &allows);
        let least_hops = paths.first()?.len();
        let describe = |path: &Vec<LinkId>| Candidate {
            is_min_hop: path.len() == least_hops,
            error_rate: graph.totals(path, false).loss(),
        };
        let chooser = (rules.make_chooser)(&paths.iter().map(describe).collect::<Vec<_>>());
        self.stored_paths += paths.len();
        Some((slot.insert(Pair { paths: Paths::new(&paths), chooser }), &mut self.rng))
    }
}

impl Rules {
    /// Tries to set the request up along a path.
    fn probe(&self, request: &mut PathRequest<'_>, links: &[LinkId], trunk: Ratio) -> Result<(), Miss> {
        request.probes += 1;
        let (needed, _) = request.graph.fit(request.ask, request.room, links, Bandwidth::ZERO)?;
        let keeps_trunk = |&link: &LinkId| {
            request.room.on(link) - needed >= request.graph.limits[link.index()].share(trunk)
        };
        if trunk > Ratio::ZERO && !links.iter().all(keeps_trunk) {
            return Err(Miss::Declined(
                "the alternative path has only the room that is kept for direct traffic",
            ));
        }
        self.delay.as_ref().map_or(Ok(()), |watch| watch.check(request, links, needed))
    }
}

/// Stretches that were chosen apart may pass through one node twice.
fn cut_loops(graph: &Graph, source: NodeId, links: &mut Vec<LinkId>) {
    let mut nodes = vec![source];
    for link in std::mem::take(links) {
        links.push(link);
        if let Some(place) = nodes.iter().position(|&node| node == graph.head(link)) {
            nodes.truncate(place);
            links.truncate(place);
        }
        nodes.push(graph.head(link));
    }
}
