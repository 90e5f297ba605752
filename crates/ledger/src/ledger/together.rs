//! Routes for several requests at once, so that the first does not take what a later one cannot do without.
//!
//! They are placed in turn. If one fails, any solution must leave out a link of an earlier route, so the search bans
//! each of those in turn.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use crm_routing::Route;
use crm_topology::text::quoted;
use crm_topology::units::Time;
use crm_topology::{LinkId, Name};

use crate::plan::{Avoidance, Method};
use crate::window::Window;
use crate::{Class, Denial, Fault, Key, Ledger, Request, Reservation, Terms};

/// The most requests in one set, and the most times that they are placed.
const MAX_REQUESTS: usize = 16;
const MAX_ATTEMPTS: usize = 256;

/// The links that requests may not take, each with the request's place in the set.
type Bans = BTreeSet<(usize, Name)>;

/// The routes that were found before a request failed, and why it did.
type Stuck = (Vec<Route>, Denial);

impl Ledger {
    /// The routes that requests would get if all were admitted now, with no preemption, and the reservations in
    /// `instead_of` gave way to them. Nothing changes.
    ///
    /// Requests that are in one diversity group are kept apart. One with the key of a reservation stands for that.
    /// If the first routes do not leave room for the rest, others are tried, within the `search_limit`.
    pub fn routes_together(
        &mut self,
        requests: &[Request],
        instead_of: &[Key],
        now: Time,
    ) -> Result<Vec<Route>, Denial> {
        if requests.len() > MAX_REQUESTS {
            return Err(
                Fault::invalid("requests", format!("at most {MAX_REQUESTS} can be routed together")).into()
            );
        } else if requests.iter().any(|request| request.protection().is_some()) {
            return Err(
                Fault::invalid("protection", "cannot be had for requests that are routed together").into()
            );
        }
        self.catch_up(None, now);
        self.search_together(requests, instead_of, now)
    }

    /// What a reservation's path has that its diversity or its `avoid_` terms would keep it off, in words that follow
    /// its name. A strict term is broken only by a path that its router chose.
    pub fn unmet_preferences(&self, key: &Key) -> Option<String> {
        let reservation = self.get(key).filter(|found| found.terms.present().constraints.is_some())?;
        let (reservation, topology) = (self.network().renumber(reservation), self.network().topology());
        let Avoidance { barred, unwanted } = Avoidance::of(&self.books, reservation.terms.present());
        let links = &reservation.working.as_ref()?.links;
        let risks = links
            .iter()
            .flat_map(|&link| barred.run_by(topology, link).chain(unwanted.run_by(topology, link)));
        let (kind, name) = risks.min_by_key(|&(kind, _)| kind as u8)?;
        Some(format!("depends on {kind} {}, which it should avoid or not share", quoted(name)))
    }

    pub(super) fn search_together(
        &mut self,
        requests: &[Request],
        instead_of: &[Key],
        now: Time,
    ) -> Result<Vec<Route>, Denial> {
        let classes = requests
            .iter()
            .map(|request| Ok(self.check(request, now)?.1))
            .collect::<Result<Vec<_>, Fault>>()?;
        let is_asked_again =
            |old: &&Arc<Reservation>| requests.iter().any(|request| request.key == *old.key());
        let keys = BTreeSet::from_iter(instead_of.iter().chain(requests.iter().map(|request| &request.key)));
        let replaced: Vec<_> = keys.into_iter().filter_map(|key| self.get(key).cloned()).collect();
        replaced.iter().for_each(|old| self.books.count_out(old));
        replaced.iter().filter(is_asked_again).for_each(|old| self.books.diversity.remove(old));
        let routes = self.try_bans(requests, &classes);
        replaced.iter().filter(is_asked_again).for_each(|old| self.books.diversity.add(old));
        replaced.iter().for_each(|old| self.books.count_in(old));
        routes
    }

    fn try_bans(&mut self, requests: &[Request], classes: &[Arc<Class>]) -> Result<Vec<Route>, Denial> {
        let mut steps = 0;
        let (first_routes, denial) = match self.place_in_turn(requests, classes, &Bans::new(), &mut steps) {
            Ok(routes) => return Ok(routes),
            Err(stuck) => stuck,
        };
        let failed = first_routes.len();
        if failed > 0 {
            // No ban helps a request that fails by itself.
            self.place_in_turn(
                &requests[failed..=failed],
                &classes[failed..=failed],
                &Bans::new(),
                &mut steps,
            )
            .map_err(|(_, denial)| denial)?;
        }
        let mut queue: VecDeque<Bans> = self.bans_of_disjoint_pair(requests, classes).into_iter().collect();
        queue.extend(self.further_bans(&Bans::new(), &first_routes));
        let mut tried = BTreeSet::new();
        while let Some(bans) = queue
            .pop_front()
            .filter(|_| tried.len() < MAX_ATTEMPTS && steps <= self.policy.routing.search_limit)
        {
            if tried.insert(bans.clone()) {
                match self.place_in_turn(requests, classes, &bans, &mut steps) {
                    Ok(routes) => return Ok(routes),
                    Err((routes, _)) => queue.extend(self.further_bans(&bans, &routes)),
                }
            }
        }
        Err(denial)
    }

    fn link_name(&self, link: LinkId) -> Name {
        self.network().topology().link(link).name.clone()
    }

    fn further_bans(&self, bans: &Bans, routes: &[Route]) -> Vec<Bans> {
        let links = routes
            .iter()
            .enumerate()
            .flat_map(|(place, route)| route.links.iter().map(move |&link| (place, link)));
        links
            .map(|(place, link)| bans.iter().cloned().chain([(place, self.link_name(link))]).collect())
            .collect()
    }

    /// For two requests with the same ends, the search for a disjoint pair is exact. Keeping the first off one path of
    /// that pair leaves that path to the second.
    fn bans_of_disjoint_pair(&mut self, requests: &[Request], classes: &[Arc<Class>]) -> Option<Bans> {
        let [first, second] = requests else { return None };
        let term = first
            .diversity()
            .first()
            .filter(|_| (&first.source, &first.destination) == (&second.source, &second.destination))?;
        let wanted = self.resolve_request(first, first.sla, classes[0].index, Window::FROM_NOW_ON).ok()?;
        let taken = self.planner().links_left_by_pair(&wanted, term)?;
        Some(taken.into_iter().map(|link| (0, self.link_name(link))).collect())
    }

    /// Places each request as if those before it were booked. `steps` gains the work that this takes.
    fn place_in_turn(
        &mut self,
        requests: &[Request],
        classes: &[Arc<Class>],
        bans: &Bans,
        steps: &mut u64,
    ) -> Result<Vec<Route>, Stuck> {
        let (mut placed, mut denial) = (Vec::new(), None);
        for (place, (request, class)) in requests.iter().zip(classes).enumerate() {
            let mut request = request.clone();
            for (_, link) in bans.iter().filter(|(banned, _)| *banned == place) {
                Arc::make_mut(request.constraints.get_or_insert_default()).exclude_links.push(link.clone());
            }
            let route = self.route_in_free_room(&request, class);
            *steps += self.router.steps();
            let Ok(route) = route.map_err(|why| denial = Some(why)) else { break };
            let (terms, topology) = (Terms::new(request, 0, Time::ZERO), self.network().topology().clone());
            let reservation = Reservation {
                terms,
                class: class.clone(),
                working: Some(route),
                backup: None,
                conflict: None,
                topology,
            };
            self.books.count_in(&reservation);
            self.books.diversity.add(&reservation);
            placed.push(reservation);
        }
        for reservation in &placed {
            self.books.count_out(reservation);
            self.books.diversity.remove(reservation);
        }
        let routes = placed.into_iter().filter_map(|reservation| reservation.working).collect();
        match denial {
            Some(denial) => Err((routes, denial)),
            None => Ok(routes),
        }
    }

    fn route_in_free_room(&mut self, request: &Request, class: &Class) -> Result<Route, Denial> {
        let wanted = self.resolve_request(request, request.sla, class.index, Window::FROM_NOW_ON)?;
        let mut planner = self.planner();
        match planner.place(&wanted, Method::Exact) {
            Ok(placement) => Ok(placement.working),
            Err(miss) => Err(Denial::Refused(planner.refusal(&wanted, miss))),
        }
    }
}
