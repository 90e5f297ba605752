//! Links and nodes that go down during a run, and come back.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use crm_ledger::{Element, LinkState};
use crm_topology::text::{OptionError, Options, one_of};
use crm_topology::units::Span;
use crm_topology::{Name, Topology};
use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;

use crate::Rng;
use crate::trace::{Entry, Operation};

/// Keeps the failures' random numbers apart from those of the requests with the same seed.
const SEED_MASK: u64 = 0xfa11_fa11_fa11_fa11;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Timing {
    Once(Span),
    /// A Poisson process with this mean gap.
    Every(Span),
}

/// One source of failures, such as `link:every=10m:repair=2m` or `node:name=Paris:at=1h`. It prints as it was typed.
#[derive(Debug, Clone, PartialEq)]
pub struct Failures {
    text: String,
    is_of_nodes: bool,
    /// With none, each failure draws its own.
    name: Option<Name>,
    timing: Timing,
    /// With none, what has failed stays down.
    repair: Option<Span>,
}

impl FromStr for Failures {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        let mut options = Options::parse(text, None)?;
        let is_of_nodes = one_of("kind of failure", options.name(), &[("link", false), ("node", true)])
            .map_err(OptionError)?;
        let (name, repair) = (options.get("name")?, options.get("repair")?);
        let timing = match (options.get("at")?, options.get("every")?) {
            _ if repair == Some(Span::ZERO) => Err(options.error("repair must be over zero")),
            (Some(at), None) => Ok(Timing::Once(at)),
            (None, Some(Span::ZERO)) => Err(options.error("every must be over zero")),
            (None, Some(_)) if repair.is_none() => {
                Err(options.error("with every, give how long each failure lasts, as in repair=2m"))
            }
            (None, Some(gap)) => Ok(Timing::Every(gap)),
            _ => Err(options.error("give either at=10m for one failure, or every=10m for many")),
        };
        options.finish()?;
        Ok(Self { text: text.trim().to_owned(), is_of_nodes, name, timing: timing?, repair })
    }
}

impl fmt::Display for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl Failures {
    /// The mean number of failures in a run of so many seconds, or one if there is just the one.
    pub fn expected_in(&self, seconds: f64) -> f64 {
        match self.timing {
            Timing::Once(_) => 1.0,
            Timing::Every(gap) => seconds / gap.as_secs_f64(),
        }
    }

    /// What may fail.
    fn elements(&self, topology: &Topology) -> Result<Vec<Element>, String> {
        let element = if self.is_of_nodes { Element::Node } else { Element::Link };
        let Some(name) = &self.name else {
            return Ok(if self.is_of_nodes {
                topology.nodes().map(|(_, node)| element(node.name.clone())).collect()
            } else {
                topology.first_directions().map(|(_, link)| element(link.name.clone())).collect()
            });
        };
        let named = element(name.clone());
        named.check(topology).map_err(|fault| format!("the failure {self}: {fault}"))?;
        Ok(vec![named])
    }
}

enum Pending {
    /// Of the source in this place.
    Failure(usize),
    Repair(Element),
}

/// The changes of state that some [`Failures`] make, in order of time. They do not depend on the traffic or the scheme.
pub struct FailureSchedule {
    sources: Vec<(Failures, Vec<Element>)>,
    /// By time, and then by the order in which they were planned.
    pending: BTreeMap<(Span, u64), Pending>,
    planned: u64,
    /// How many failures hold each element down, since they may overlap.
    down: BTreeMap<Element, u64>,
    rng: Rng,
}

impl FailureSchedule {
    /// Fails if a link or node is not in the topology.
    pub fn new(failures: &[Failures], topology: &Topology, seed: u64) -> Result<Self, String> {
        let sources = failures.iter().map(|source| Ok((source.clone(), source.elements(topology)?)));
        let mut schedule = Self {
            sources: sources.collect::<Result<_, String>>()?,
            pending: BTreeMap::new(),
            planned: 0,
            down: BTreeMap::new(),
            rng: Rng::seed_from_u64(seed ^ SEED_MASK),
        };
        for (place, source) in failures.iter().enumerate() {
            let at = match source.timing {
                Timing::Once(at) => at,
                Timing::Every(mean) => schedule.gap(mean),
            };
            schedule.plan(at, Pending::Failure(place));
        }
        Ok(schedule)
    }

    /// The next change, if it comes no later than `until`.
    #[inline]
    pub fn next_until(&mut self, until: Span) -> Option<Entry> {
        loop {
            let ((at, _), pending) =
                self.pending.first_entry().filter(|next| next.key().0 <= until)?.remove_entry();
            let operation = match pending {
                Pending::Failure(place) => self.fail(place, at),
                Pending::Repair(element) => self.repair(element),
            };
            if let Some(operation) = operation {
                return Some(Entry { at, operation });
            }
        }
    }

    fn fail(&mut self, place: usize, at: Span) -> Option<Operation> {
        let (Failures { timing, repair, .. }, elements) = &self.sources[place];
        let (timing, repair) = (*timing, *repair);
        let element = elements.get(self.rng.random_range(0..elements.len().max(1)))?.clone();
        if let Some(repair) = repair {
            self.plan(at + repair, Pending::Repair(element.clone()));
        }
        if let Timing::Every(mean) = timing {
            let next = at + self.gap(mean);
            self.plan(next, Pending::Failure(place));
        }
        let holding = self.down.entry(element.clone()).or_default();
        *holding += 1;
        (*holding == 1).then_some(Operation::SetState(element, LinkState::Down))
    }

    fn repair(&mut self, element: Element) -> Option<Operation> {
        let holding = self.down.get_mut(&element)?;
        *holding -= 1;
        (*holding == 0).then_some(Operation::SetState(element, LinkState::Up))
    }

    fn gap(&mut self, mean: Span) -> Span {
        Span::from_secs_f64(mean.as_secs_f64() * self.rng.sample::<f64, _>(Exp1))
    }

    fn plan(&mut self, at: Span, pending: Pending) {
        self.planned += 1;
        self.pending.insert((at, self.planned), pending);
    }
}

#[cfg(test)]
mod tests {
    use crm_topology::generate::generate;
    use crm_topology::units::Bandwidth;

    use super::*;

    /// In the first 100,000 seconds: the second of each change, and whether it is a failure.
    fn changes(failures: &[&str]) -> Vec<(u64, bool)> {
        let topology = generate("torus:10x10", Bandwidth::from_bps(1)).unwrap();
        let failures: Vec<Failures> = failures.iter().map(|text| text.parse().unwrap()).collect();
        let mut schedule = FailureSchedule::new(&failures, &topology, 1).unwrap();
        let describe = |Entry { at, operation }| {
            (at.as_secs_f64() as u64, matches!(operation, Operation::SetState(_, LinkState::Down)))
        };
        std::iter::from_fn(|| schedule.next_until(Span::from_secs(100_000))).map(describe).collect()
    }

    #[test]
    fn what_two_failures_hold_down_returns_after_both() {
        let overlapping = ["node:name=n3:at=10s:repair=20s", "node:name=n3:at=20s:repair=30s", "link:at=40s"];
        assert_eq!(changes(&overlapping), [(10, true), (40, true), (50, false)]);
    }

    #[test]
    fn random_failures_come_at_their_mean_rate() {
        // The count is Poisson, with a mean of 2,000 and a deviation of 45.
        let failures =
            changes(&["link:every=50s:repair=1s"]).iter().filter(|(_, is_failure)| *is_failure).count();
        assert!((1_850..2_150).contains(&failures), "{failures}");
    }
}
