//! A copy of a ledger, on which commands and failures are tried.

use std::sync::Arc;

use crm_routing::Router;

use crate::{Ended, Ledger, LinkState, Network, Policy, Reservation, Withheld};

/// What bears on a ledger's answers beside its reservations and what it withholds: the names that have just ended, and
/// what its scheme has learnt.
pub struct RehearsalState {
    ended: Vec<Ended>,
    /// With the network whose links it numbers. None for a localized scheme, which has too much state to be copied.
    router: Option<(Router, Arc<Network>)>,
}

impl Ledger {
    /// A ledger with all the reservations of one moment on this network. Its scheme has learnt nothing, and it
    /// remembers no end: see [`Self::restore_rehearsal_state`].
    pub fn copy(
        network: Arc<Network>,
        policy: Policy,
        reservations: impl Iterator<Item = Arc<Reservation>>,
        withheld: &Withheld,
    ) -> Self {
        let mut ledger = Self::on(network, policy);
        ledger.room_making.never_waits = true;
        for reservation in reservations {
            ledger.next_serial = ledger.next_serial.max(reservation.terms.serial + 1);
            ledger.insert(reservation);
        }
        ledger.withhold(withheld);
        ledger
    }

    /// What a [copy](Self::copy) needs to answer commands as this ledger would.
    pub fn rehearsal_state(&self) -> RehearsalState {
        RehearsalState {
            ended: self.ended.since(0).map(|(_, ended)| ended.clone()).collect(),
            router: self.router.can_fork_scheme().then(|| (self.router.fork(), self.network().clone())),
        }
    }

    /// Gives a [copy](Self::copy) the state of its original.
    pub fn restore_rehearsal_state(&mut self, RehearsalState { ended, router }: RehearsalState) {
        ended.into_iter().for_each(|ended| self.ended.push(ended));
        let network = self.network().clone();
        if let Some((mut router, _)) = router.filter(|(_, then)| then.has_same_topology(&network)) {
            for (link, _) in network.topology().links() {
                router.set_open(link, network.state(link) == LinkState::Up);
            }
            self.router = router;
        }
    }
}
