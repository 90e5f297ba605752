//! Works out how a set of demands is to be booked, by booking it in a copy of the ledger.
//!
//! The demands are first asked for one by one: those that shrink, and then the rest by priority and in their order.
//! Whatever that admits stays admitted. Those that lacked room are then fitted in, the largest first.

use std::cmp::Reverse;
use std::sync::Arc;

use crm_routing::Miss;
use crm_topology::units::Time;
use foldhash::HashSet;

use crate::demand_set::Action;
use crate::rules::Rules;
use crate::{
    Actor, Deferred, Demand, DemandPlan, DemandSet, Denial, Key, Ledger, Origin, Priority, Request,
    Reservation, Step,
};

/// A copy of a ledger in which a set is being booked.
pub(super) struct DemandPlanner<'a> {
    pub(super) ledger: Ledger,
    pub(super) set: &'a DemandSet,
    /// Those of its demands.
    keys: HashSet<&'a Key>,
    pub(super) by: Actor,
    pub(super) now: Time,
    /// For each demand, its parts before any change.
    pub(super) had: Vec<Vec<Arc<Reservation>>>,
    /// The demands that are as they should be, in an order in which each fits.
    pub(super) booked: Vec<usize>,
    /// Those that were refused for want of room.
    pub(super) short: Vec<usize>,
    /// Those that were refused for another reason, or are at fault.
    pub(super) failed: Vec<usize>,
    pub(super) parts_needed: Vec<Option<u32>>,
}

impl Ledger {
    /// Plans a set of demands on a [copy](Self::copy). Its steps are then [taken](Self::try_apply) in the original.
    ///
    /// A demand that is booked already stays, or is resized if only its rate differs. `go_on` is asked before each
    /// demand, and there is no plan if it says no.
    pub fn plan_demands(
        mut self,
        set: &DemandSet,
        by: Actor,
        now: Time,
        go_on: impl Fn() -> bool,
    ) -> Option<DemandPlan> {
        self.advance(now);
        let keys = set.demands.iter().map(|demand| &demand.request.key).collect();
        let (had, booked, short, failed) = Default::default();
        let parts_needed = vec![None; set.demands.len()];
        let mut planner =
            DemandPlanner { ledger: self, set, keys, by, now, had, booked, short, failed, parts_needed };
        planner.had = set.demands.iter().map(|demand| planner.parts_of(demand)).collect();
        let (mut steps, left_over) = planner.prune();
        planner.ask_one_by_one(go_on)?;
        planner.place_as_a_whole();
        planner.split_in_free_room();
        steps.extend(planner.booked.iter().map(|&demand| planner.step_as_booked(demand)));
        // These are asked for all the same, so that each refusal is that of the ledger as it then is.
        steps.extend(
            planner
                .short
                .iter()
                .chain(&planner.failed)
                .map(|&demand| planner.step(demand, planner.as_asked(demand))),
        );
        Some(DemandPlan { steps, left_over })
    }
}

impl DemandPlanner<'_> {
    /// The reservations that carry a demand now.
    pub(super) fn parts_of(&self, demand: &Demand) -> Vec<Arc<Reservation>> {
        let Some(first) = self.ledger.get(&demand.request.key) else { return Vec::new() };
        let is_part = |part: &&Arc<Reservation>| {
            part.terms.demand_set == first.terms.demand_set
                && first
                    .terms
                    .present()
                    .difference(&part.terms.present().with_traffic(first.terms.traffic))
                    .is_none()
        };
        let may_have_more = demand.can_be_split() && first.terms.demand_set.is_some();
        let others = (2..=Demand::MAX_PARTS).filter(|_| may_have_more).map_while(|number| {
            let key = demand.key_of_part(number).filter(|key| !self.keys.contains(key))?;
            self.ledger.get(&key).filter(is_part)
        });
        [first].into_iter().chain(others).cloned().collect()
    }

    /// The key for a further part; none if that name is taken or too long.
    pub(super) fn free_key(&self, demand: &Demand, number: u32) -> Option<Key> {
        let is_free = |key: &Key| number == 1 || !self.keys.contains(key) && self.ledger.get(key).is_none();
        demand.key_of_part(number).filter(is_free)
    }

    pub(super) fn step(&self, demand: usize, actions: Vec<Action>) -> Step {
        let request = &self.set.demands[demand].request;
        let is_known = |key: Key| self.keys.contains(&key) || self.ledger.get(&key).is_some();
        // Parts are known as such by having one set, so they get one even if it has no name.
        let unnamed = || {
            let had = self.had[demand].first().and_then(|first| first.terms.demand_set.clone());
            had.or_else(|| (self.set.demands[demand].max_parts > 1).then(|| "-".into()))
        };
        let is_in_set = |key| {
            self.set.name.is_none()
                || self.had[demand]
                    .iter()
                    .any(|part| part.key() == key && part.terms.demand_set == self.set.name)
        };
        Step {
            change_count: actions
                .iter()
                .filter(|action| !matches!(action, Action::Keep(key) if is_in_set(key)))
                .count(),
            demand: Some(demand),
            parts_needed: self.parts_needed[demand],
            actions,
            set: self.set.name.clone().or_else(unnamed),
            makes_room: self.set.makes_room,
            planned_at: self.now,
            has_known_peers: request.diverse_from().iter().all(|term| is_known(request.key_of(term))),
        }
    }

    /// Takes a step in the copy, and settles its victims.
    pub(super) fn take(&mut self, step: &Step) -> Result<(), Denial> {
        let mut plan = None;
        let outcome = loop {
            match self.ledger.try_apply(std::slice::from_ref(step), self.by, plan.as_ref(), self.now) {
                Ok(outcome) => break outcome,
                Err(Deferred::Search(search)) => plan = Some(search.run()),
                Err(Deferred::Wait(_)) => drop(self.ledger.upkeep()),
            }
        };
        self.ledger.take_repair().map(|repair| self.ledger.finish(repair));
        self.ledger.drain_events();
        outcome.map(drop)
    }

    /// Releases what has left the set, if that is asked for. Gives those steps, and what has left it and stays.
    fn prune(&mut self) -> (Vec<Step>, Vec<Key>) {
        let (set, kept): (_, HashSet<u64>) =
            (self.set, self.had.iter().flatten().map(|part| part.terms.serial).collect());
        let is_of_set = |one: &Reservation| set.name.is_some() && one.terms.demand_set == set.name;
        let mut left: Vec<_> = (self.ledger.reservations())
            .filter(|one| one.key().owner == set.owner && !kept.contains(&one.terms.serial))
            .filter(|one| is_of_set(one) || has_made_up_name(one.terms.present()))
            .cloned()
            .collect();
        left.sort_by_key(|one| one.terms.serial);
        let (pruned, left): (Vec<_>, Vec<_>) = left.iter().partition(|one| set.prunes && is_of_set(one));
        let release = |one: &Arc<Reservation>| Step {
            demand: None,
            change_count: 1,
            parts_needed: None,
            actions: vec![Action::Release(one.key().clone())],
            set: set.name.clone(),
            makes_room: false,
            planned_at: self.now,
            has_known_peers: false,
        };
        let steps: Vec<Step> = pruned.into_iter().map(release).collect();
        steps.iter().for_each(|step| drop(self.take(step)));
        (steps, left.into_iter().map(|one| one.key().clone()).collect())
    }

    fn ask_one_by_one(&mut self, go_on: impl Fn() -> bool) -> Option<()> {
        let (demands, mut order) = (&self.set.demands, Vec::from_iter(0..self.set.demands.len()));
        let shrinks =
            |demand: usize| amount(&self.had[demand]) > demands[demand].request.sla.traffic.amount();
        order.sort_by_cached_key(|&demand| (!shrinks(demand), demands[demand].request.priority.setup()));
        for demand in order {
            go_on().then_some(())?;
            // Others move for a demand only if it cannot be fitted in otherwise, or else would preempt.
            let may_preempt = demands[demand].request.priority.setup() < Priority::LOWEST.setup();
            let step = Step {
                makes_room: self.set.makes_room && may_preempt,
                ..self.step(demand, self.as_asked(demand))
            };
            match self.take(&step) {
                Ok(()) => self.booked.push(demand),
                Err(Denial::Refused(refusal))
                    if matches!(refusal.miss, Miss::Bandwidth { .. } | Miss::NoDisjointPair(_)) =>
                {
                    self.short.push(demand);
                }
                Err(_) => self.failed.push(demand),
            }
        }
        // The new demands may yet get other routes, in room that a resize has left.
        self.booked.sort_by_key(|&demand| self.had[demand].is_empty());
        let request = |demand: usize| &demands[demand].request;
        self.short.sort_by_key(|&demand| {
            (request(demand).priority.setup(), Reverse(request(demand).sla.traffic.amount()))
        });
        Some(())
    }

    /// What makes a demand's reservations as it asks, with no further part and no routes planned.
    fn as_asked(&self, demand: usize) -> Vec<Action> {
        let (request, parts) = (&self.set.demands[demand].request, &self.had[demand]);
        if !parts.first().is_some_and(|first| self.differs_at_most_in_rate(request, first)) {
            return vec![Action::Reserve(request.clone().into(), None)];
        }
        let (mut wanted, mut had) = (request.sla.traffic.amount(), amount(parts));
        let resize = |(place, part): (usize, &Arc<Reservation>)| {
            let own = part.terms.traffic.amount();
            let share = (u128::from(wanted) * u128::from(own) / u128::from(had)) as u64;
            let share = share.min(wanted.saturating_sub((parts.len() - 1 - place) as u64)).max(1);
            (wanted, had) = (wanted.saturating_sub(share), had - own);
            match request.sla.traffic.with_amount(share) {
                traffic if traffic == part.terms.traffic => Action::Keep(part.key().clone()),
                traffic => Action::Resize(part.key().clone(), traffic, None),
            }
        };
        parts.iter().enumerate().map(resize).collect()
    }

    /// A demand that gives no class or no constraints leaves those of its reservation as they are.
    pub(super) fn differs_at_most_in_rate(&self, request: &Request, booked: &Reservation) -> bool {
        let (present, rules) =
            (booked.terms.present(), Rules { policy: &self.ledger.policy, network: self.ledger.network() });
        let is_of_class = request.class.is_none()
            || rules.class_of(request).is_ok_and(|class| class.index == booked.class.index);
        let constraints = request.constraints.clone().or_else(|| present.constraints.clone());
        let alike = Request {
            class: present.class.clone(),
            constraints,
            ..request.with_traffic(present.sla.traffic)
        };
        is_of_class && present.origin == Origin::Client && present.difference(&alike).is_none()
    }

    /// What takes a demand from its old parts to those that the copy has.
    fn step_as_booked(&self, number: usize) -> Step {
        let (demand, had) = (&self.set.demands[number], &self.had[number]);
        if had.first().is_some_and(|first| !self.differs_at_most_in_rate(&demand.request, first)) {
            return self.step(number, self.as_asked(number));
        }
        let action = |(place, part): (usize, Arc<Reservation>)| {
            let (key, traffic) = (part.key().clone(), part.terms.traffic);
            match had.get(place) {
                None => Action::Reserve(demand.part(key, traffic.amount()).into(), Some(part)),
                Some(old) if old.terms.traffic == traffic => Action::Keep(key),
                Some(_) => Action::Resize(key, traffic, Some(part)),
            }
        };
        self.step(number, self.parts_of(demand).into_iter().enumerate().map(action).collect())
    }
}

pub(super) fn amount(parts: &[Arc<Reservation>]) -> u64 {
    parts.iter().fold(0, |sum, part| sum.saturating_add(part.terms.traffic.amount()))
}

/// Whether it is named as a file's unnamed demands are: `A-B`, or `A-B#2`.
fn has_made_up_name(request: &Request) -> bool {
    let rest = request.key.name.strip_prefix(&*request.source).and_then(|rest| rest.strip_prefix('-'));
    rest.and_then(|rest| rest.strip_prefix(&*request.destination))
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('#'))
}
