//! Dynamic path selection: `cbr` over a few active paths, of which a poor one gives way to one in reserve.
//!
//! The source gives neither the floor nor the reserve. Here the shortest candidates start active, and the rest wait
//! in a queue, whose end a dropped path joins.

use std::collections::VecDeque;

use crm_topology::named_variants;
use crm_topology::text::{OptionError, Options};

use super::cbr::{Credits, Rules};
use super::{Candidate, Chooser, MakeChooser, Pick, Rng};

/// How a path's credits are averaged.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Average {
    /// Exponentially, over about a window of the pair's requests.
    Moving,
    /// Over the credit after each of the path's own requests since it became active: equation 5.1 of the thesis.
    Arithmetic,
}

named_variants!(Average, "average", { Moving => "moving", Arithmetic => "arithmetic" });

#[derive(Debug, Clone, Copy)]
struct ActivePath {
    candidate: usize,
    mean_credit: f64,
    /// How many credits an arithmetic mean is over.
    samples: u64,
}

impl ActivePath {
    fn new(candidate: usize, rules: Rules) -> Self {
        Self { candidate, mean_credit: rules.most_credit.into(), samples: 0 }
    }
}

#[derive(Debug, Clone)]
struct Swapping {
    average: Average,
    rules: Rules,
    floor: f32,
    candidates: Vec<Candidate>,
    credits: Credits,
    /// The path in each place of `credits`.
    active: Vec<ActivePath>,
    reserve: VecDeque<usize>,
}

pub(super) fn read(options: &mut Options<'_>) -> Result<MakeChooser, OptionError> {
    let rules = Rules::read(options)?;
    let most_active = options.within("active", 1..=1_024usize, 6)?;
    let floor = options.within("floor", 0.0..=rules.most_credit, rules.most_credit * 0.9)?;
    let average = options.or("average", Average::Moving)?;
    Ok(Box::new(move |candidates| {
        let count = most_active.min(candidates.len());
        Box::new(Swapping {
            average,
            rules,
            floor,
            candidates: candidates.to_vec(),
            credits: Credits::new(rules, &candidates[..count]),
            active: (0..count).map(|path| ActivePath::new(path, rules)).collect(),
            reserve: (count..candidates.len()).collect(),
        })
    }))
}

impl Chooser for Swapping {
    fn pick(&mut self, attempt: usize, rng: &mut Rng) -> Option<Pick> {
        self.credits.pick(attempt, rng).map(|pick| Pick::plain(self.active[pick.path].candidate))
    }

    fn learn(&mut self, path: usize, is_accepted: bool) {
        if let Some(place) = self.active.iter().position(|active| active.candidate == path) {
            self.credits.learn(place, is_accepted);
        }
        for (place, active) in self.active.iter_mut().enumerate() {
            let (credit, mean) = (self.credits.credit(place), active.mean_credit);
            match self.average {
                Average::Moving => {
                    let mean = mean as f32;
                    active.mean_credit = (mean + (credit - mean) / self.rules.window as f32).into();
                }
                Average::Arithmetic if active.candidate == path => {
                    active.samples += 1;
                    active.mean_credit += (f64::from(credit) - mean) / active.samples as f64;
                }
                Average::Arithmetic => {}
            }
            if active.mean_credit < self.floor.into()
                && let Some(next) = self.reserve.pop_front()
            {
                self.reserve.push_back(active.candidate);
                self.credits.replace(place, self.candidates[next]);
                *active = ActivePath::new(next, self.rules);
            }
        }
    }

    fn copy(&self) -> Box<dyn Chooser> {
        Box::new(self.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::super::Rig;
    use super::*;

    #[test]
    fn a_path_whose_mean_credit_falls_under_the_floor_gives_way() {
        // With a window of 1 each block costs a whole credit: 4, 3, and then 2 is under the floor.
        let mut rig = Rig::new(read, "dpslra:active=1:floor=2.5:window=1", 3, 0);
        assert_eq!(rig.requests(10, |_| false), [0, 0, 0, 1, 1, 1, 2, 2, 2, 0]);
    }

    #[test]
    fn the_arithmetic_mean_remembers_every_credit() {
        let mut rig = Rig::new(read, "dpslra:active=1:floor=3.6:window=1:average=arithmetic", 2, 0);
        assert_eq!(rig.requests(4, |_| true), [0; 4]);
        // After 5, 5, 5, 5 come 4, 3, 2 and 1, for a mean of 3.75. With 0 it is 3.33.
        assert_eq!(rig.requests(6, |_| false), [0, 0, 0, 0, 0, 1]);
    }
}
