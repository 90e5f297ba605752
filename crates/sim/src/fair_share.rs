//! Max-min fair rates, by filling the tightest link first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crm_topology::LinkId;
use crm_topology::units::Bandwidth;

/// One flow's path and remaining size, and the rate that it is allocated.
#[derive(Debug, Clone)]
pub(crate) struct Share {
    pub(crate) links: Vec<LinkId>,
    pub(crate) bits_left: f64,
    /// In bit/s; zero once it is shut down.
    pub(crate) rate: f64,
}

#[derive(Clone, Default)]
struct LinkShare {
    flows: Vec<usize>,
    /// The flows that have no rate yet, and the capacity that is left for them.
    open: usize,
    left: f64,
}

impl LinkShare {
    fn share(&self) -> f64 {
        self.left.max(0.0) / self.open as f64
    }
}

pub(crate) struct MaxMinAllocator {
    link_shares: Vec<LinkShare>,
    peak: f64,
    floor: f64,
}

impl MaxMinAllocator {
    pub(crate) fn new(links: usize, peak: Bandwidth, floor: Bandwidth) -> Self {
        Self { link_shares: vec![LinkShare::default(); links], peak: peak.as_f64(), floor: floor.as_f64() }
    }

    /// Gives each flow its rate. Where flows would get less than the floor, the one with most left is shut down.
    pub(crate) fn share(&mut self, capacities: &[Bandwidth], flows: &mut [impl AsMut<Share>]) {
        for (link_share, capacity) in self.link_shares.iter_mut().zip(capacities) {
            link_share.flows.clear();
            (link_share.open, link_share.left) = (0, capacity.as_f64());
        }
        for (place, flow) in flows.iter_mut().map(AsMut::as_mut).enumerate() {
            flow.rate = f64::NAN;
            for link in &flow.links {
                self.link_shares[link.index()].flows.push(place);
                self.link_shares[link.index()].open += 1;
            }
        }
        // A link's share only rises, so an entry that is out of date is put back under its new share.
        let tight =
            self.link_shares.iter().enumerate().filter(|(_, link_share)| link_share.share() < self.peak);
        let mut tightest: BinaryHeap<_> =
            tight.map(|(link, link_share)| Reverse((link_share.share().to_bits(), link))).collect();
        while let Some(Reverse((known, link))) = tightest.pop() {
            let share = self.link_shares[link].share();
            if self.link_shares[link].open == 0 || share >= self.peak {
                continue;
            }
            let members = std::mem::take(&mut self.link_shares[link].flows);
            if share.to_bits() == known && share < self.floor {
                let mut backlog = |place: usize| {
                    Some(flows[place].as_mut())
                        .filter(|flow| flow.rate.is_nan())
                        .map(|flow| flow.bits_left.to_bits())
                };
                if let Some(largest) = members.iter().copied().max_by_key(|&place| backlog(place)) {
                    self.fix(flows[largest].as_mut(), 0.0);
                }
            } else if share.to_bits() == known {
                members.iter().for_each(|&place| self.fix(flows[place].as_mut(), share));
            }
            self.link_shares[link].flows = members;
            if self.link_shares[link].open > 0 {
                tightest.push(Reverse((self.link_shares[link].share().to_bits(), link)));
            }
        }
        flows.iter_mut().for_each(|flow| self.fix(flow.as_mut(), self.peak));
    }

    /// What a link has left after the last sharing, and how many flows were on it.
    pub(crate) fn state(&self, link: usize) -> (f64, usize) {
        (self.link_shares[link].left, self.link_shares[link].flows.len())
    }

    fn fix(&mut self, flow: &mut Share, rate: f64) {
        if flow.rate.is_nan() {
            flow.rate = rate;
            for link in &flow.links {
                self.link_shares[link.index()].open -= 1;
                self.link_shares[link.index()].left -= rate;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    impl AsMut<Share> for Share {
        fn as_mut(&mut self) -> &mut Share {
            self
        }
    }

    fn rates(capacities: &[u64], floor: u64, paths: &[&[u32]]) -> Vec<f64> {
        let flow = |(path, size): (&&[u32], u32)| Share {
            links: path.iter().copied().map(LinkId).collect(),
            bits_left: size.into(),
            rate: 0.0,
        };
        let mut flows: Vec<Share> = paths.iter().zip(1..).map(flow).collect();
        let capacities: Vec<_> = capacities.iter().copied().map(Bandwidth::from_bps).collect();
        MaxMinAllocator::new(capacities.len(), Bandwidth::from_bps(100), Bandwidth::from_bps(floor))
            .share(&capacities, &mut flows);
        flows.iter().map(|flow| flow.rate).collect()
    }

    #[test]
    fn what_a_flow_cannot_use_goes_to_the_others_up_to_their_peak() {
        assert_eq!(
            rates(&[30, 90, 500], 1, &[&[0], &[0], &[0, 1], &[1], &[1, 2], &[2]]),
            [10.0, 10.0, 10.0, 40.0, 40.0, 100.0]
        );
    }

    #[test]
    fn the_most_backlogged_flow_is_shut_down_until_the_rest_are_over_the_floor() {
        assert_eq!(rates(&[30], 12, &[&[0], &[0], &[0], &[0]]), [15.0, 15.0, 0.0, 0.0]);
    }
}
