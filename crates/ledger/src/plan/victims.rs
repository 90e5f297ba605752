//! The weaker reservations of least bandwidth whose leaving makes up every shortage.
//!
//! A greedy choice comes first, and then branch and bound improves on it. Of equal choices, the weakest go.

use std::cmp::Reverse;
use std::ops::Range;

use crm_routing::Router;
use foldhash::{HashMap, HashSet};

use super::shortage::{Shortage, held_at, places_in};
use crate::books::Hold;

/// The most candidates that branch and bound looks at, and the most victims that it combines.
const MAX_STEPS: usize = 50_000;
const MAX_DEPTH: usize = 64;
/// So many amounts are compared or changed in the time of one step.
const AMOUNTS_PER_STEP: usize = 16;

/// Bandwidth, and then importance.
type Harm = (u128, u64);

struct Candidate {
    hold: Hold,
    harm: Harm,
    /// What it frees, and at which places of [`Cover::lacking`].
    frees: Vec<(Range<usize>, i64)>,
}

struct Cover {
    candidates: Vec<Candidate>,
    /// What each counted instant of each shortage still lacks, with the chosen candidates gone.
    lacking: Vec<i64>,
    chosen: Vec<usize>,
    best: (Harm, Vec<usize>),
    steps: usize,
}

/// A hold of each victim; none if the weaker holds are too few, or the command is interrupted.
///
/// A link may lack room at each future start, and most of those are made up along with the worst. So only the worst
/// count at first, and then twice as many in each round.
pub(super) fn choose(shortages: &[Shortage], router: &mut Router) -> Option<Vec<Hold>> {
    let (mut counted, mut victims, mut most) = (vec![Vec::new(); shortages.len()], Vec::new(), 1);
    loop {
        let leaving: HashSet<u64> = victims.iter().map(|victim: &Hold| victim.serial).collect();
        let mut is_met = true;
        for (shortage, counted) in shortages.iter().zip(&mut counted) {
            let unmet = unmet(shortage, &leaving);
            is_met &= unmet.is_empty();
            counted.extend(unmet.into_iter().take(most));
            counted.sort_unstable();
        }
        if is_met {
            return Some(victims);
        }
        let mut cover = Cover::new(shortages, &counted);
        let places = cover.candidates.iter().flat_map(|one| &one.frees).map(|(places, _)| places.len());
        let holds: usize = shortages.iter().map(|shortage| shortage.weaker.len()).sum();
        router.spend((4 * holds + places.sum::<usize>() / AMOUNTS_PER_STEP) as u64);
        if router.is_interrupted() {
            return None;
        }
        victims = cover.solve()?;
        router.spend(cover.steps as u64);
        most *= 2;
    }
}

/// The places of the instants at which those that leave do not make up the shortage; the worst first.
fn unmet(shortage: &Shortage, leaving: &HashSet<u64>) -> Vec<usize> {
    let freed =
        held_at(&shortage.instants, shortage.weaker.iter().filter(|hold| leaving.contains(&hold.serial)));
    let mut places: Vec<usize> =
        (0..freed.len()).filter(|&place| shortage.amounts[place] > freed[place]).collect();
    places.sort_by_key(|&place| Reverse(shortage.amounts[place] - freed[place]));
    places
}

impl Cover {
    /// `counted` has, for each shortage, the places of the instants that are to be made up.
    fn new(shortages: &[Shortage], counted: &[Vec<usize>]) -> Self {
        let (mut candidates, mut lacking) = (Vec::<Candidate>::new(), Vec::new());
        let mut by_serial = HashMap::default();
        for (shortage, counted) in shortages.iter().zip(counted) {
            let instants: Vec<_> = counted.iter().map(|&place| shortage.instants[place]).collect();
            for &hold in &shortage.weaker {
                let Range { start, end } = places_in(&instants, hold.window);
                if start < end {
                    let candidate = *by_serial.entry(hold.serial).or_insert_with(|| {
                        let harm = (hold.size.bps().into(), 8 - u64::from(hold.priority));
                        candidates.push(Candidate { hold, harm, frees: Vec::new() });
                        candidates.len() - 1
                    });
                    let places = lacking.len() + start..lacking.len() + end;
                    candidates[candidate].frees.push((places, hold.bandwidth.bps() as i64));
                }
            }
            lacking.extend(counted.iter().map(|&place| shortage.amounts[place].bps() as i64));
        }
        Self { candidates, lacking, chosen: Vec::new(), best: Default::default(), steps: 0 }
    }

    fn solve(&mut self) -> Option<Vec<Hold>> {
        // The most of use for its size comes first; then the largest, the weakest and the newest.
        self.candidates.sort_by_cached_key(|Candidate { hold, harm, frees }| {
            let useful = frees.iter().flat_map(|(places, freed)| {
                self.lacking[places.clone()].iter().map(move |lacks| *lacks.min(freed) as u128)
            });
            (Reverse(useful.sum::<u128>() * 1_024 / harm.0), Reverse(harm.0), harm.1, Reverse(hold.serial))
        });
        self.best = self.greedy()?;
        self.improve(0, (0, 0));
        Some(self.best.1.iter().map(|&victim| self.candidates[victim].hold).collect())
    }

    fn helps(&self, candidate: usize) -> bool {
        let frees = &self.candidates[candidate].frees;
        frees.iter().any(|(places, _)| self.lacking[places.clone()].iter().any(|&lacks| lacks > 0))
    }

    /// `sign` is 1 to take the candidate's bandwidth, and -1 to give it back.
    fn take(&mut self, candidate: usize, sign: i64) {
        for (places, freed) in &self.candidates[candidate].frees {
            self.lacking[places.clone()].iter_mut().for_each(|lacks| *lacks -= sign * freed);
        }
    }

    /// Takes what helps, and then gives back what turned out not to be needed. None if all together are too little.
    fn greedy(&mut self) -> Option<(Harm, Vec<usize>)> {
        let lacking = self.lacking.clone();
        let mut taken: Vec<usize> = (0..self.candidates.len()).collect();
        taken.retain(|&candidate| self.helps(candidate).then(|| self.take(candidate, 1)).is_some());
        taken.sort_by_key(|&candidate| Reverse(self.candidates[candidate].harm));
        taken.retain(|&candidate| {
            self.take(candidate, -1);
            self.helps(candidate).then(|| self.take(candidate, 1)).is_some()
        });
        let is_enough = std::mem::replace(&mut self.lacking, lacking).iter().all(|&lacks| lacks <= 0);
        let harms = taken.iter().map(|&candidate| self.candidates[candidate].harm);
        is_enough.then_some((harms.fold((0, 0), |sum, harm| (sum.0 + harm.0, sum.1 + harm.1)), taken))
    }

    fn improve(&mut self, first: usize, harm: Harm) {
        self.steps += self.lacking.len() / AMOUNTS_PER_STEP;
        let most_lacking = self.lacking.iter().copied().fold(0, i64::max) as u128;
        if (harm.0 + most_lacking, harm.1) >= self.best.0 {
            return;
        }
        if most_lacking == 0 {
            self.best = (harm, self.chosen.clone());
            return;
        }
        for next in first..self.candidates.len() {
            self.steps += 1;
            if self.steps > MAX_STEPS || self.chosen.len() == MAX_DEPTH {
                return;
            }
            let Candidate { harm: own, frees, .. } = &self.candidates[next];
            let is_twin = next > first
                && (own, frees) == (&self.candidates[next - 1].harm, &self.candidates[next - 1].frees);
            if !is_twin && self.helps(next) {
                let harm = (harm.0 + own.0, harm.1 + own.1);
                self.take(next, 1);
                self.chosen.push(next);
                self.improve(next + 1, harm);
                self.chosen.pop();
                self.take(next, -1);
            }
        }
    }
}
