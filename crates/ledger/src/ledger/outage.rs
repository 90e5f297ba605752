//! Links and nodes that go down, come up or are drained.

use std::sync::Arc;

use crm_topology::units::Time;
use crm_topology::{LinkId, Name};

use crate::{Cause, Element, Fault, Ledger, LinkState, Outages, Repair, Reservation};

impl Ledger {
    /// Sets the state of a link or node, and moves what it must. After a drain, gives those that could not leave.
    pub fn set_state(
        &mut self,
        element: Element,
        state: LinkState,
        now: Time,
    ) -> Result<Vec<Arc<Reservation>>, Fault> {
        let repair = self.change_state(element, state, now)?;
        Ok(self.finish(repair))
    }

    /// Sets the state of a link or node, and gives what [`Self::set_state`] would go on to do.
    pub fn begin_state(&mut self, element: Element, state: LinkState, now: Time) -> Result<Repair, Fault> {
        self.within_budget(|ledger| ledger.change_state(element, state, now))
    }

    /// Sets the states of many links in one step, so that nothing moves onto a link that fails with the rest.
    ///
    /// Unknown links are passed over, unless a state is kept for them, and nothing is moved off a drained one.
    pub fn set_link_states(&mut self, states: &[(Name, LinkState)], now: Time) {
        let repair = self.change_link_states(states, now);
        self.finish(repair);
    }

    /// Sets the states of many links, and gives what [`Self::set_link_states`] would go on to do.
    pub fn begin_link_states(&mut self, states: &[(Name, LinkState)], now: Time) -> Repair {
        self.within_budget(|ledger| ledger.change_link_states(states, now))
    }

    fn change_state(&mut self, element: Element, state: LinkState, now: Time) -> Result<Repair, Fault> {
        self.catch_up(None, now);
        // The state that is kept for a link or node which has left the topology can be cleared.
        if state != LinkState::Up || !self.network().outages().contains_key(&element) {
            element.check(self.network().topology())?;
        }
        let links = element.links(self.network().topology());
        self.note_states([(element.clone(), state)]);
        Ok(match state {
            LinkState::Up => {
                let mut repair = Repair::default();
                repair.then_heal(&mut self.healing);
                repair
            }
            LinkState::Down => self.evict(&links),
            LinkState::Drained => Repair::drain(element),
        })
    }

    fn change_link_states(&mut self, states: &[(Name, LinkState)], now: Time) -> Repair {
        self.catch_up(None, now);
        let topology = self.network().topology().clone();
        let network = self.network().clone();
        let known = states.iter().filter(|(name, _)| {
            topology.directions(name).next().is_some()
                || network.outages().contains_key(&Element::Link(name.clone()))
        });
        self.note_states(known.map(|(name, state)| (Element::Link(name.clone()), *state)));
        let down = states.iter().filter(|(_, state)| *state == LinkState::Down);
        let mut repair = self.evict(&Vec::from_iter(down.flat_map(|(name, _)| topology.directions(name))));
        if states.iter().any(|(_, state)| *state == LinkState::Up) {
            repair.then_heal(&mut self.healing);
        }
        repair
    }

    /// Changes the states, and moves nothing yet.
    fn note_states(&mut self, states: impl IntoIterator<Item = (Element, LinkState)>) {
        let mut outages = self.network().outages().clone();
        for (element, state) in states {
            match state {
                LinkState::Up => outages.remove(&element),
                LinkState::Drained | LinkState::Down => outages.insert(element, state),
            };
        }
        if outages != *self.network().outages() {
            // Conflicts, and the reasons why reservations are down, may have changed.
            self.healing.note_opening();
        }
        self.set_outages(outages);
    }

    pub(crate) fn set_outages(&mut self, outages: Outages) {
        for link in self.books.set_network(self.network().with(outages).into()) {
            self.router.set_open(link, self.books.network().state(link) == LinkState::Up);
        }
    }

    /// Begins to move every reservation off links that have gone down.
    pub(crate) fn evict(&mut self, links: &[LinkId]) -> Repair {
        self.begin_rerouting(self.books.holders(links), Cause::Failure)
    }
}
