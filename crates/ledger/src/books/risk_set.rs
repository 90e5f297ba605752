//! Sets of risks, and an amount for each risk.

use std::hash::BuildHasher;

use crm_routing::{Disjoint, Risk};
use crm_topology::units::Bandwidth;
use crm_topology::{LinkId, Topology};

/// A hash of a risk's kind and name, so it outlasts a change of topology. Two risks with one hash count as one that
/// takes down the LSPs of both, which can only hold more bandwidth than is needed.
type RiskId = u64;

/// Links, nodes and shared-risk groups.
pub(crate) struct RiskSet(Box<[RiskId]>);

impl RiskSet {
    /// The failures that a backup of this kind protects a working path against.
    pub(crate) fn of(topology: &Topology, kind: Disjoint, working: &[LinkId]) -> Self {
        Self::new(topology, kind.risks(topology, working))
    }

    /// The failures of every kind that would take one of the links down.
    pub(crate) fn taking_down(topology: &Topology, links: &[LinkId]) -> Self {
        let ends = links.iter().map(|&link| topology.link(link)).flat_map(|link| [link.from, link.to]);
        Self::new(topology, ends.map(Risk::Node).chain(Disjoint::Srlg.risks(topology, links)))
    }

    pub(crate) fn new(topology: &Topology, risks: impl IntoIterator<Item = Risk>) -> Self {
        let hasher = foldhash::quality::FixedState::with_seed(0);
        let mut ids = Vec::from_iter(risks.into_iter().map(|risk| hasher.hash_one(risk.describe(topology))));
        ids.sort_unstable();
        ids.dedup();
        Self(ids.into())
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    pub(crate) fn intersects(&self, other: &Self) -> bool {
        self.0.iter().any(|risk| other.0.binary_search(risk).is_ok())
    }
}

/// A bandwidth for each risk. It is a sorted list with no zeros, so a copy is one allocation.
#[derive(Clone, Default)]
pub(super) struct RiskLoads(Vec<(RiskId, Bandwidth)>);

impl RiskLoads {
    pub(super) fn add(&mut self, risks: &RiskSet, bandwidth: Bandwidth) {
        for &risk in &risks.0 {
            match self.find(risk) {
                Ok(place) => self.0[place].1 += bandwidth,
                Err(place) => self.0.insert(place, (risk, bandwidth)),
            }
        }
    }

    pub(super) fn subtract(&mut self, risks: &RiskSet, bandwidth: Bandwidth) {
        for &risk in &risks.0 {
            let Ok(place) = self.find(risk) else { continue };
            self.0[place].1 -= bandwidth;
            if self.0[place].1 == Bandwidth::ZERO {
                self.0.remove(place);
            }
        }
    }

    pub(super) fn largest(&self) -> Bandwidth {
        self.0.iter().map(|&(_, load)| load).max().unwrap_or_default()
    }

    pub(super) fn largest_of(&self, risks: &RiskSet) -> Bandwidth {
        let loads = risks.0.iter().filter_map(|&risk| Some(self.0[self.find(risk).ok()?].1));
        loads.max().unwrap_or_default()
    }

    fn find(&self, risk: RiskId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&risk, |&(risk, _)| risk)
    }
}
