//! Lowers the peak utilisation step by step, for as few moves as it can.

use super::relief::TOLL;
use super::{Balancer, Bound};

/// The smallest step, as a share of the peak.
const LEAST_STEP: f64 = 0.0005;
/// More than the usual number of moves must lower the peak by this factor.
const WORTH_MORE_MOVES: f64 = 1.02;
/// The rounds with no progress after which a lower peak, or the same peak with fewer moves, is given up.
const PATIENCE: u32 = 40;
const PATIENCE_FOR_FEWER: u32 = 8;
/// The search for fewer moves ends after so many failures.
const MAX_FAILURES: u32 = 12;

impl Balancer<'_> {
    /// Leaves the flows on the routes with the lowest peak that it finds, or with `target` if that is higher.
    ///
    /// It makes more than the `usual` number of moves, up to `most`, only if that lowers the peak by much.
    pub(crate) fn lower_peak(&mut self, (bound, target): (&Bound, f64), [usual, most]: [usize; 2]) {
        self.tolls = bound.prices.iter().map(|price| TOLL * (1.0 + 3.0 * price)).collect();
        self.descend(bound.peak, target, usual);
        let (mark, peak) = (self.loads.mark(), self.loads.peak());
        if most > usual
            && self.loads.moved >= usual * 3 / 4
            && peak > WORTH_MORE_MOVES * bound.peak.max(target)
        {
            self.descend(bound.peak, target, most);
            if WORTH_MORE_MOVES * self.loads.peak() > peak {
                self.loads.undo_to(mark);
            }
        }
    }

    /// Aims part of the way to the bound. If that fails, it goes back and tries half the step.
    fn descend(&mut self, bound: f64, enough: f64, most_moved: usize) {
        let (lowest, mut peak) = (enough.max(bound * (1.0 + LEAST_STEP)), self.loads.peak());
        let close_enough = (enough * (1.0 + 1e-9)).max(bound * (1.0 + 2.0 * LEAST_STEP));
        let mut step = (peak - lowest) / 2.0 + LEAST_STEP * peak;
        while peak > close_enough && step > LEAST_STEP * peak && !self.is_spent() {
            let mark = self.loads.mark();
            self.set_target((peak - step).max(lowest));
            if self.relieve(most_moved, PATIENCE) {
                self.take_back_needless_moves();
                peak = self.loads.peak();
                step = step.min(0.7 * (peak - lowest)).max(1.01 * LEAST_STEP * peak);
            } else {
                self.loads.undo_to(mark);
                step /= 2.0;
                if self.loads.moved > most_moved / 5 * 4 {
                    self.save_moves(peak);
                }
                self.reset_penalties();
            }
        }
        self.save_moves(peak.max(enough));
    }

    fn set_target(&mut self, peak: f64) {
        // The margin keeps the link that sets the peak within it, whatever the rounding.
        self.limits = self
            .loads
            .capacity
            .iter()
            .zip(&self.loads.load)
            .map(|(&capacity, &load)| if capacity > 0.0 { capacity * peak * (1.0 + 1e-12) } else { load })
            .collect();
    }

    /// Takes back the smallest moves, and tries to keep the peak with fewer in their place.
    fn save_moves(&mut self, peak: f64) {
        self.set_target(peak);
        self.take_back_needless_moves();
        let (mut batch, mut skipped, mut failures) = (self.loads.moved / 4 + 1, 0, 0);
        while failures < MAX_FAILURES && skipped < self.loads.moved && !self.is_spent() {
            let (mark, mut moved) = (self.loads.mark(), self.loads.moved_flows());
            moved.sort_by_key(|&flow| self.loads.flows[flow].route.bandwidth);
            for &flow in moved.iter().skip(skipped).take(batch) {
                self.way_back(flow).into_iter().for_each(|booked| self.loads.set_route(flow, booked));
            }
            self.reset_penalties();
            if self.relieve(moved.len() - 1, PATIENCE_FOR_FEWER) && self.loads.moved < moved.len() {
                self.take_back_needless_moves();
            } else {
                self.loads.undo_to(mark);
                skipped += usize::from(batch == 1);
                (batch, failures) = (batch.div_ceil(2), failures + 1);
            }
        }
    }
}
