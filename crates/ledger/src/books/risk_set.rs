//! Sets of risks, and the load that each would send over a link.

use std::hash::BuildHasher;

use crm_routing::{Disjoint, Risk};
use crm_topology::units::{Bandwidth, Time};
use crm_topology::{LinkId, Topology};

use super::Timeline;
use crate::window::Window;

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

/// A bandwidth for each risk, from now on. None ever rises with time. It is a sorted list with no zeros, so a copy is
/// one allocation.
#[derive(Clone, Default)]
pub(super) struct RiskLoads(Vec<(RiskId, Timeline)>);

impl RiskLoads {
    /// Adds `bps` to each of the risks until `end`. A negative amount takes that away again.
    pub(super) fn add(&mut self, risks: &RiskSet, bps: i64, end: Time) {
        for &risk in &risks.0 {
            let place = self.find(risk).unwrap_or_else(|place| {
                self.0.insert(place, (risk, Timeline::default()));
                place
            });
            self.0[place].1.add(Window { start: Time::ZERO, end }, bps);
            if self.0[place].1.present() == Bandwidth::ZERO {
                self.0.remove(place);
            }
        }
    }

    /// The largest load at an instant, among some risks or all.
    pub(super) fn largest(&self, among: Option<&RiskSet>, instant: Time) -> Bandwidth {
        let larger = |most: Bandwidth, load: &Timeline| match load.present() {
            present if present <= most || instant == Time::ZERO => present.max(most),
            _ => load.at(instant).max(most),
        };
        match among {
            Some(risks) => {
                let loads = risks.0.iter().filter_map(|&risk| Some(&self.0[self.find(risk).ok()?].1));
                loads.fold(Bandwidth::ZERO, larger)
            }
            None => self.0.iter().map(|(_, load)| load).fold(Bandwidth::ZERO, larger),
        }
    }

    /// Those of some risks, or of all, whose load at an instant is over a level.
    pub(super) fn over(&self, level: Bandwidth, among: Option<&RiskSet>, instant: Time) -> RiskSet {
        let is_over = |(risk, load): &&(RiskId, Timeline)| {
            load.present() > level
                && among.is_none_or(|risks| risks.0.binary_search(risk).is_ok())
                && (instant == Time::ZERO || load.at(instant) > level)
        };
        RiskSet(self.0.iter().filter(is_over).map(|&(risk, _)| risk).collect())
    }

    fn find(&self, risk: RiskId) -> Result<usize, usize> {
        self.0.binary_search_by_key(&risk, |&(risk, _)| risk)
    }
}
