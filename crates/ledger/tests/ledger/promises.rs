//! What must hold between the ledger before a step and after it. It is worked out here from the reservations alone.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crm_ledger::{Cause, Change, Event, Key, Ledger, LinkState, Network, Origin, Reservation};
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Name};

/// The ledger before a step.
pub(crate) struct Before {
    network: Arc<Network>,
    reservations: BTreeMap<Key, Arc<Reservation>>,
}

fn holds(reservation: &Reservation) -> BTreeMap<LinkId, Bandwidth> {
    let mut holds = BTreeMap::new();
    reservation.for_each_hold(|link, bandwidth| holds.extend([(link, bandwidth)]));
    holds
}

impl Before {
    pub(crate) fn of(ledger: &Ledger) -> Self {
        let reservations = ledger.reservations().map(|held| (held.key().clone(), held.clone())).collect();
        Self { network: ledger.network().clone(), reservations }
    }

    /// The ledger's events must be those of the step.
    pub(crate) fn check(&self, ledger: &Ledger, now: Time) {
        check_quotas(ledger);
        if !Arc::ptr_eq(self.network.topology(), ledger.network().topology()) {
            return;
        }
        let mut latest = self.reservations.clone();
        for (place, event) in ledger.events().iter().enumerate() {
            let old = latest.insert(event.reservation.key().clone(), event.reservation.clone());
            if event.reservation.terms.present().origin != Origin::Client {
                continue;
            }
            let had = old.as_deref().map(holds).unwrap_or_default();
            for (link, bandwidth) in holds(&event.reservation) {
                let was_closed = self.network.state(link).min(ledger.network().state(link)) != LinkState::Up;
                assert!(
                    !was_closed || had.get(&link) >= Some(&bandwidth),
                    "it grows on a closed link: {event:?}"
                );
            }
            if event.cause == Some(Cause::Reoptimization) {
                check_diversity_is_kept(ledger, old.as_ref().unwrap(), &event.reservation, &latest);
            }
            if event.change == Change::Down {
                check_loss((ledger, now), &old.unwrap(), event, &ledger.events()[..place]);
            }
        }
    }
}

/// Of two that are to share no link and shared none, one that moves of its own accord still shares none.
fn check_diversity_is_kept(
    ledger: &Ledger,
    old: &Reservation,
    new: &Reservation,
    all: &BTreeMap<Key, Arc<Reservation>>,
) {
    let names = |one: &Reservation, other: &Reservation| {
        let mut terms = one.terms.present().constraints.iter().flat_map(|rules| &rules.diverse_from);
        one.key().owner == other.key().owner
            && terms.any(|term| term.name == other.key().name && !term.by_nodes && !term.by_srlgs)
    };
    let links = |one: &Reservation| {
        BTreeSet::from_iter(one.working.iter().flat_map(|route| one.links(route)).cloned())
    };
    let could_stay = !old.is_off_waypoints()
        && holds(old).keys().all(|&link| ledger.network().state(link) == LinkState::Up);
    let is_live = |one: &Reservation| one.terms.has_started && ledger.get(one.key()).is_some();
    for peer in all
        .values()
        .filter(|peer| could_stay && is_live(old) && is_live(peer) && (names(old, peer) || names(peer, old)))
    {
        assert!(
            !links(old).is_disjoint(&links(peer)) || links(new).is_disjoint(&links(peer)),
            "{new:?} has joined {peer:?}"
        );
    }
}

/// Every command in these tests is the owner's, and no quota is ever lowered.
pub(crate) fn check_quotas(ledger: &Ledger) {
    let mut by_class = BTreeMap::<(&Name, usize), Bandwidth>::new();
    let mut held = BTreeMap::<&Name, (Bandwidth, usize)>::new();
    for reservation in ledger.reservations() {
        let Some(owner) = &reservation.key().owner else { continue };
        let counted = holds(reservation).into_values().max().unwrap_or(reservation.terms.last_bandwidth);
        let in_class = by_class.entry((owner, reservation.class.index)).or_default();
        *in_class += counted;
        let quota = ledger
            .policy()
            .tenants
            .get(owner)
            .and_then(|limits| limits.class_quotas[reservation.class.index]);
        assert!(quota.is_none_or(|quota| *in_class <= quota), "{owner} holds {in_class} in one class");
        let (bandwidth, count) = held.entry(owner).or_default();
        *bandwidth += counted;
        *count += 1;
    }
    for (owner, limits) in ledger.policy().tenants.iter() {
        let (bandwidth, count) = held.get(owner).copied().unwrap_or_default();
        assert!(limits.quota.is_none_or(|quota| bandwidth <= quota), "{owner} holds {bandwidth}");
        assert!(limits.max_reservations.is_none_or(|most| count <= most), "{owner} has {count}");
    }
}

/// An LSP goes down only if each of its routes has failed, or has a link that a stronger LSP has just taken; or if the
/// time has come up to which it was booked. One that has not started is lost only to preemption.
fn check_loss((ledger, now): (&Ledger, Time), old: &Reservation, down: &Event, earlier: &[Event]) {
    let is_stronger = |event: &&Event| {
        event.reservation.terms.present().priority.setup() < old.terms.present().priority.hold()
    };
    let taken: Vec<LinkId> =
        earlier.iter().filter(is_stronger).flat_map(|event| holds(&event.reservation).into_keys()).collect();
    if old.terms.booked_until.is_some_and(|until| until <= now) {
        return;
    }
    // A shared backup is promised only for a single failure, which other tests make.
    let is_shared = old.terms.has_started && old.terms.present().has_shared_backup();
    for route in old.working.iter().chain(old.backup.iter().filter(|_| !is_shared)) {
        let back = route.links.iter().filter_map(|&link| old.topology.link(link).reverse);
        let is_lost = |link: LinkId| {
            ledger.network().present_state(link) == LinkState::Down && old.terms.has_started
                || down.cause == Some(Cause::Preemption) && taken.contains(&link)
        };
        assert!(route.links.iter().copied().chain(back).any(is_lost), "it is lost for no reason: {down:?}");
    }
}
