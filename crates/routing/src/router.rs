//! The entry point: one network, one scheme, and the buffers that searches reuse.

mod length;

use std::sync::Arc;

use crm_topology::units::{Bandwidth, Span, Time};
use crm_topology::{LinkId, Topology};

use crate::cost::Objective;
use crate::cut::cut;
use crate::explain::explain;
use crate::graph::Graph;
use crate::offer::Offers;
use crate::schemes::{self, Choice, PathRequest, Scheme};
use crate::search::{Found, Search};
use crate::{
    Ask, Budget, Cost, Disjoint, Miss, Mode, Need, Room, Route, SchemeSpec, Sizer, Sizing, Sla, Stop, Totals,
};

/// How paths are found and sized.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// Chooses the path of a new request.
    pub scheme: SchemeSpec,
    /// What the exact search minimises.
    pub cost: Cost,
    /// The steepness of the exponential cost over the largest link's bandwidth, up to [`Self::MAX_ALPHA`].
    pub alpha: f64,
    /// How calls are sized.
    pub sizing: Sizing,
    /// The most steps of one command, for the searches that are NP-hard. Whether a path fits within bounds on latency
    /// and hops is decided whatever this is.
    pub search_limit: u64,
    /// For the schemes that draw at random.
    pub seed: u64,
    /// The most moves a second with which the ledger repacks the network; none if it does not.
    pub repack_rate: Option<f64>,
}

impl Settings {
    /// With more, the terms of the exponential cost would underflow.
    pub const MAX_ALPHA: f64 = 500.0;
}

impl Default for Settings {
    fn default() -> Self {
        let (scheme, cost, sizing) = Default::default();
        Self { scheme, cost, alpha: 10.0, sizing, search_limit: 2_000_000, seed: 1, repack_rate: None }
    }
}

/// Running counts of a router's work.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Effort {
    /// Paths on which a scheme tried to set a request up.
    pub probes: u64,
    /// Searches that stopped at the work limit.
    pub limit_hits: u64,
    /// Paths given in live commands when the work allowed had ended before they were proven cheapest.
    pub unproven: u64,
}

/// Finds routes in one topology.
pub struct Router {
    graph: Graph,
    search: Search,
    sizer: Sizer,
    sizing: Sizing,
    search_limit: u64,
    /// The present command; none if each call is a command of its own.
    budget: Option<Budget>,
    scheme: Box<dyn Scheme>,
    cost: Cost,
    probes: u64,
    unproven: u64,
}

impl Router {
    /// `limits` has the most that each link can ever have free.
    pub fn new(topology: Arc<Topology>, limits: Vec<Bandwidth>, settings: &Settings) -> Self {
        assert_eq!(limits.len(), topology.link_count(), "each link has a limit");
        let (mut scheme, cost) = settings.scheme.build(settings.seed, settings.cost);
        if settings.repack_rate.is_some() {
            scheme.expect_repacking();
        }
        let graph = Graph::new(topology, limits, settings.alpha.min(Settings::MAX_ALPHA));
        Self {
            search: Search::new(&graph, settings.search_limit),
            graph,
            sizer: Sizer::new(settings.sizing),
            scheme,
            cost,
            sizing: settings.sizing,
            search_limit: settings.search_limit,
            budget: None,
            probes: 0,
            unproven: 0,
        }
    }

    /// Starts a command. All searches until the next `begin` share one count of steps, and one `search_limit`.
    ///
    /// Until this is first called, each call is a command of its own. In a [`Mode::Trial`] command every call is a
    /// trial. An interrupted command leaves the scheme as it found it.
    pub fn begin(&mut self, budget: Budget) {
        self.budget = Some(budget);
        self.next_command();
    }

    /// The steps that the present command has taken.
    pub fn steps(&self) -> u64 {
        self.search.counter.steps()
    }

    /// Counts work done for the command elsewhere. False once it is interrupted or over the `search_limit`.
    pub fn spend(&mut self, steps: u64) -> bool {
        let counter = &mut self.search.counter;
        counter.spend(steps.try_into().unwrap_or(usize::MAX)) && !counter.is_over_limit()
    }

    /// Whether the command has passed its budget's `interrupt_after`. Its answers then mean nothing: each search
    /// gives [`Miss::SearchLimit`] or `None` at once.
    ///
    /// A scheme that [cannot be forked](Self::can_fork_scheme) cannot unlearn either, so a command is never
    /// interrupted once it has asked such a scheme to [`choose`](Self::choose).
    pub fn is_interrupted(&self) -> bool {
        self.search.counter.is_interrupted()
    }

    /// A router that gives the same answers as this one, for another thread. It shares the graph and the tables.
    ///
    /// It has no command, and its [`Effort`] starts at zero. If the scheme
    /// [cannot be forked](Self::can_fork_scheme), it has `optimal` in its place.
    pub fn fork(&self) -> Self {
        let mut scheme = self.scheme.fork().unwrap_or_else(schemes::exact);
        scheme.end_command(self.is_interrupted());
        let mut load = self.search.load.clone();
        load.end_command(self.is_interrupted());
        Self {
            graph: self.graph.clone(),
            search: Search::with_load(self.graph.node_count(), self.search_limit, load),
            sizer: Sizer::new(self.sizing),
            scheme,
            budget: None,
            probes: 0,
            unproven: 0,
            ..*self
        }
    }

    /// Whether a [fork](Self::fork) has a copy of the scheme. The localized schemes have too much state for that.
    pub fn can_fork_scheme(&self) -> bool {
        self.scheme.can_fork()
    }

    /// Whether the scheme finds a path whenever one fits.
    pub fn scheme_is_exact(&self) -> bool {
        self.scheme.is_exact()
    }

    /// What the SLA needs, as a function of the path.
    pub fn need(&mut self, sla: &Sla) -> Need {
        self.sizer.need(sla)
    }

    /// The route that the scheme gives a new request.
    pub fn choose(&mut self, ask: &Ask, room: &Room, now: Time, mode: Mode) -> Result<Route, Miss> {
        self.start_call()?;
        if !self.scheme.can_fork() {
            self.search.counter.never_interrupt();
        }
        let mode =
            if self.budget.is_some_and(|budget| budget.mode == Mode::Trial) { Mode::Trial } else { mode };
        let (graph, search) = (&self.graph, &mut self.search);
        let mut request = PathRequest { graph, search, ask, room, cost: self.cost, now, mode, probes: 0 };
        let choice = self.scheme.choose(&mut request);
        let probes = request.probes.max(choice.is_ok().into());
        let route = match choice {
            Ok(Choice { links, at_least }) => self.graph.route(ask, room, links, at_least),
            Err(miss) => self.finish(ask, room, Err(miss)),
        };
        if mode == Mode::Live && !self.is_interrupted() {
            self.probes += probes;
        }
        self.end_call(mode, room, route)
    }

    /// The cheapest route that fits, whatever the scheme.
    pub fn best(&mut self, ask: &Ask, room: &Room) -> Result<Route, Miss> {
        self.start_call()?;
        let found = self.search.optimal(&self.graph, ask, room, Objective::Cost(self.cost));
        let route = self.finish(ask, room, found);
        self.end_call(self.mode(), room, route)
    }

    /// The route that fits with the least sum of `weights`, each of which is at least 1.
    pub fn lightest(&mut self, ask: &Ask, room: &Room, weights: &dyn Fn(LinkId) -> f64) -> Option<Route> {
        self.start_call().ok()?;
        let links =
            self.search.optimal(&self.graph, ask, room, Objective::Weights(&|link, _| weights(link))).ok()?;
        self.end_call(self.mode(), room, self.along(ask, room, links)).ok()
    }

    /// A route that fits, and that passes the stops in order and no node twice.
    ///
    /// It has the least sum of `weights`, each of which is at least 1; with none it is the cheapest. If there are stops
    /// and that route breaks a bound, it may be any that fits. With stops the search is held to the `search_limit`.
    pub fn through(
        &mut self,
        ask: &Ask,
        room: &Room,
        stops: &[Stop],
        weights: Option<&dyn Fn(LinkId) -> f64>,
    ) -> Result<Route, Miss> {
        self.start_call()?;
        let weigh = |link, _| weights.map_or(1.0, |weights| weights(link));
        let objective =
            if weights.is_some() { Objective::Weights(&weigh) } else { Objective::Cost(self.cost) };
        let found = match stops {
            [] => self.search.optimal(&self.graph, ask, room, objective),
            _ => self.search.through((&self.graph, ask, room), objective, stops).map_err(Some),
        };
        let route = self.finish(ask, room, found);
        self.end_call(self.mode(), room, route)
    }

    /// The route along the given links, if it fits.
    pub fn along(&self, ask: &Ask, room: &Room, links: Vec<LinkId>) -> Result<Route, Miss> {
        self.graph.route(ask, room, links, Bandwidth::ZERO)
    }

    /// What the links of a path add up to.
    pub fn totals(&self, links: &[LinkId], two_way: bool) -> Totals {
        self.graph.totals(links, two_way)
    }

    /// A working route and a backup.
    pub fn pair(&mut self, ask: &Ask, room: &Room, kind: Disjoint) -> Result<[Route; 2], Miss> {
        self.pair_through(ask, room, kind, &[])
    }

    /// A working route that passes the stops as in [`through`](Self::through), and a backup that need not.
    pub fn pair_through(
        &mut self,
        ask: &Ask,
        room: &Room,
        kind: Disjoint,
        stops: &[Stop],
    ) -> Result<[Route; 2], Miss> {
        self.start_call()?;
        let pair = match self.search.pair(&self.graph, ask, room, Objective::Cost(self.cost), (kind, stops)) {
            Ok([working, backup]) => Ok([self.along(ask, room, working)?, self.along(ask, room, backup)?]),
            Err(Some(miss)) => Err(miss),
            Err(None) if stops.is_empty() => Err(explain(&mut self.search, &self.graph, ask, room)),
            Err(None) => self.through(ask, room, stops, None).and(Err(Miss::NoDisjointPair(None))),
        };
        self.end_call(self.mode(), room, pair)
    }

    /// The cheapest backup for a working path that is given.
    pub fn backup(
        &mut self,
        ask: &Ask,
        room: &Room,
        kind: Disjoint,
        working: &[LinkId],
    ) -> Result<Route, Miss> {
        self.start_call()?;
        let risks = kind.risks(&self.graph.topology, working);
        let found = self.search.avoiding(&self.graph, ask, room, Objective::Cost(self.cost), &risks);
        let links = found.map_err(|miss| miss.unwrap_or(Miss::NoDisjointPair(None)));
        self.end_call(self.mode(), room, links.and_then(|links| self.along(ask, room, links)))
    }

    /// For a request that has no path in `room`: the largest [amount](crate::Traffic::amount) of its traffic that
    /// has one and, if `may_loosen`, the least latency bound in whole microseconds with which all of it has one.
    ///
    /// `sla` gives the traffic, and `ask` the bounds. The offer is for one path, as [`best`](Self::best) or an
    /// [exact scheme](Self::scheme_is_exact) finds it. On a network of over 256 nodes the latency may be up to 4%
    /// over the least. `None` means that bounds on jitter or loss are in the way, so that only searches can tell.
    pub fn counter_offer(
        &mut self,
        ask: &Ask,
        sla: &Sla,
        room: &Room,
        may_loosen: bool,
    ) -> Option<(Option<u64>, Option<Span>)> {
        self.start_call().ok()?;
        let mut offers = Offers { search: &mut self.search, graph: &self.graph, ask, room };
        let amount = offers.amount(&mut self.sizer, sla.traffic).ok()?;
        let latency = if may_loosen { offers.latency().ok()? } else { None };
        (!self.is_interrupted()).then_some((amount, latency))
    }

    /// For a request that has no path in `room`: links and a rate, such that it can have none until one of those
    /// links has that rate. Each has less now. Closed links are among them, but not those that `room` disallows.
    ///
    /// `None` means that no such links are known.
    pub fn cut(&mut self, ask: &Ask, room: &Room) -> Option<(Vec<LinkId>, Bandwidth)> {
        self.start_call().ok()?;
        let cut = cut(&mut self.search, &self.graph, ask, room);
        cut.filter(|_| !self.is_interrupted())
    }

    /// Whether `new` costs less than `old` by more than rounding.
    pub fn is_cheaper(&self, room: &Room, new: &Route, old: &Route) -> bool {
        let objective = Objective::Cost(self.cost);
        let rank = |route: &Route, margin: f64| {
            let weights = route.links.iter().map(|&link| objective.weight(&self.graph, link, room.on(link)));
            objective.rank(&self.graph, route.bandwidth, weights.sum::<f64>() * margin)
        };
        rank(new, 1.0 + 1e-9) < rank(old, 1.0)
    }

    /// Says whether a link takes new LSPs. After a change, a scheme starts to learn afresh.
    pub fn set_open(&mut self, link: LinkId, is_open: bool) {
        if self.graph.is_open[link.index()] != is_open {
            Arc::make_mut(&mut self.graph.is_open)[link.index()] = is_open;
            self.scheme.forget();
            if is_open {
                self.search.load.link_opened();
            }
        }
    }

    /// Tells of a booking with a latency bound, which the delay modes keep later ones from breaking.
    pub fn booked(&mut self, id: u64, links: &[LinkId], latency: Span) {
        self.scheme.booked(id, links, latency);
    }

    /// Tells that such a booking has gone.
    pub fn released(&mut self, id: u64) {
        self.scheme.released(id);
    }

    /// The work done so far.
    pub fn effort(&self) -> Effort {
        Effort { probes: self.probes, limit_hits: self.search.limit_hits, unproven: self.unproven }
    }

    /// That of a call which states none. Outside a command, nothing says that its route will be booked.
    fn mode(&self) -> Mode {
        self.budget.map_or(Mode::Trial, |budget| budget.mode)
    }

    fn next_command(&mut self) {
        self.scheme.end_command(self.is_interrupted());
        self.search.load.end_command(self.is_interrupted());
        self.search.counter.restart(self.budget);
    }

    fn start_call(&mut self) -> Result<(), Miss> {
        if self.budget.is_none() {
            self.next_command();
        }
        (self.search.unproven, self.search.sample) = (0, None);
        if self.is_interrupted() { Err(Miss::SearchLimit) } else { Ok(()) }
    }

    /// The outcome of a call, unless it was interrupted.
    fn end_call<T>(&mut self, mode: Mode, room: &Room, outcome: Result<T, Miss>) -> Result<T, Miss> {
        if self.is_interrupted() {
            return Err(Miss::SearchLimit);
        }
        if mode == Mode::Live {
            self.unproven += u64::from(outcome.is_ok() && self.search.unproven > 0);
            if let Some(sample) = self.search.sample {
                self.search.load.record(&self.graph, room.free, sample, self.steps());
            }
        }
        outcome
    }

    fn finish(&mut self, ask: &Ask, room: &Room, found: Found) -> Result<Route, Miss> {
        match found {
            Ok(links) => self.along(ask, room, links),
            Err(miss) => Err(miss.unwrap_or_else(|| explain(&mut self.search, &self.graph, ask, room))),
        }
    }
}
