//! Makes moves that were planned beforehand, each make-before-break, if it still keeps the rules.

use std::sync::Arc;

use crm_routing::Route;
use crm_topology::units::{Bandwidth, Time};

use crate::rules::{Breach, Prior, judge, judge_backup};
use crate::{Cause, Change, Ledger, Move, NotMoved, Reservation};

impl Ledger {
    /// Makes a move of an [`Optimization`](crate::Optimization) that was planned on a copy. That takes no search.
    ///
    /// It takes no link past `peak` utilisation, unless one that the reservation has now is as full.
    pub fn make_move(&mut self, planned: &Move, peak: f64, now: Time) -> Result<(), NotMoved> {
        self.within_budget(|ledger| ledger.catch_up(Some(planned.before.key()), now));
        let old = self.still_booked(planned).ok_or(NotMoved::Outdated)?;
        let fullest = peak.max(self.fullest_link_of(&old));
        let routes = (planned.after.working.clone(), planned.after.backup.clone());
        self.move_within(&old, routes, (fullest, Cause::Reoptimization)).map(drop)
    }

    /// The reservation, if it has the terms and the routes that the move reckoned with.
    pub(crate) fn still_booked(&self, Move { before, after }: &Move) -> Option<Arc<Reservation>> {
        let (old, network) = (self.get(before.key())?, self.network());
        let [now, then] = [old, before].map(|reservation| network.renumber(reservation));
        let is_same = now.terms.serial == then.terms.serial
            && now.terms.present() == then.terms.present()
            && now.routes().eq(then.routes());
        (is_same && Arc::ptr_eq(&after.topology, network.topology()) && !self.is_displaced(old))
            .then(|| old.clone())
    }

    /// Moves a reservation to routes that were sized for it, unless that takes a link past the given utilisation.
    pub(crate) fn move_within(
        &mut self,
        old: &Arc<Reservation>,
        (working, backup): (Option<Route>, Option<Route>),
        (most, cause): (f64, Cause),
    ) -> Result<Move, NotMoved> {
        let renumbered = self.network().renumber(old);
        let new = renumbered.on(working, backup);
        let wanted = self.resolve_reservation(old).map_err(|_| NotMoved::Outdated)?;
        let mut before = Vec::new();
        new.for_each_hold(|link, _| before.push((link, self.books.utilization(link))));
        if self.rebooking.is_under_way() && new.routes().any(|route| self.rebooking.is_on(route)) {
            return Err(NotMoved::Blocked);
        }
        self.books.without(std::slice::from_ref(old), |books| {
            let (booking, prior) = (wanted.booking(), Prior::booked(&renumbered));
            for (route, working) in new.routes().zip([None, new.working.as_ref()]) {
                let verdict = match working {
                    Some(working) => judge_backup(books, booking, [working, route], prior),
                    None => judge(books, booking, route, prior),
                };
                match verdict {
                    Ok(()) if renumbered.routes().any(|own| own == route) || wanted.suits(books, route) => {}
                    Err(Breach::Withheld(link)) if books.awaiting_removal(link) > Bandwidth::ZERO => {
                        return Err(NotMoved::AwaitingRemoval);
                    }
                    _ => return Err(NotMoved::Blocked),
                }
            }
            books.count_in(&new);
            let is_too_full = before.iter().any(|&(link, had)| books.utilization(link) > most.max(had));
            books.count_out(&new);
            if is_too_full { Err(NotMoved::Blocked) } else { Ok(()) }
        })?;
        Ok(self.replace_routes(old, new, cause))
    }

    /// Books a reservation on routes that have been judged.
    pub(crate) fn replace_routes(&mut self, old: &Arc<Reservation>, new: Reservation, cause: Cause) -> Move {
        let stays = self.network().renumber(old).working == new.working;
        self.remove(old);
        let after = self.commit(new, if stays { Change::BackupChanged } else { Change::Moved }, Some(cause));
        Move { before: old.clone(), after }
    }

    /// The highest utilisation among the links that a reservation holds.
    pub(crate) fn fullest_link_of(&self, reservation: &Reservation) -> f64 {
        let mut fullest: f64 = 0.0;
        self.network()
            .for_each_hold(reservation, |link, _| fullest = fullest.max(self.books.utilization(link)));
        fullest
    }
}
