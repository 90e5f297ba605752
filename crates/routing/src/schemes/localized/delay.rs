//! `mode=delay`: a flow must meet its latency bound under load, and may push no live flow past its own.
//!
//! A link's delay is its own, plus the M/M/1 time `packet / (capacity - booked)`.

use std::collections::{BTreeMap, BTreeSet};

use crm_topology::text::{OptionError, Options};
use crm_topology::units::{Bandwidth, Span};
use crm_topology::{LinkId, named_variants};

use crate::graph::Measure;
use crate::schemes::PathRequest;
use crate::{Miss, Traffic};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Metric {
    Bandwidth,
    Delay,
}

named_variants!(Metric, "mode", { Bandwidth => "bandwidth", Delay => "delay" });

/// The live flows that have a latency bound.
pub(super) struct Watch {
    packet_bits: f64,
    flows: foldhash::HashMap<u64, (Vec<LinkId>, Span)>,
    on_link: BTreeMap<LinkId, BTreeSet<u64>>,
}

impl Watch {
    pub(super) fn read(options: &mut Options<'_>) -> Result<Option<Self>, OptionError> {
        let metric = options.or("mode", Metric::Bandwidth)?;
        let packet_bits =
            f64::from(options.within("packet", 1..=1_000_000, Traffic::DEFAULT_PACKET_BYTES)?) * 8.0;
        Ok((metric == Metric::Delay).then(|| Self {
            packet_bits,
            flows: Default::default(),
            on_link: BTreeMap::new(),
        }))
    }

    pub(super) fn booked(&mut self, id: u64, links: &[LinkId], latency: Span) {
        for &link in links {
            self.on_link.entry(link).or_default().insert(id);
        }
        self.flows.insert(id, (links.to_vec(), latency));
    }

    pub(super) fn released(&mut self, id: u64) {
        for link in self.flows.remove(&id).into_iter().flat_map(|(links, _)| links) {
            self.on_link.entry(link).or_default().remove(&id);
        }
    }

    pub(super) fn check(
        &self,
        request: &PathRequest<'_>,
        path: &[LinkId],
        added: Bandwidth,
    ) -> Result<(), Miss> {
        let graph = request.graph;
        let delay = |link: &LinkId| {
            let booked = graph.limits[link.index()].saturating_sub(request.room.free[link.index()]);
            let booked = if path.contains(link) { booked + added } else { booked };
            let spare = graph.step(*link, false).slowest.saturating_sub(booked);
            graph.length(Measure::Delay, *link) + self.packet_bits * 1e9 / spare.as_f64()
        };
        let is_late =
            |links: &[LinkId], bound: Span| links.iter().map(delay).sum::<f64>() > bound.nanos() as f64;
        if request.ask.need.bounds().latency.is_some_and(|bound| is_late(path, bound)) {
            return Err(Miss::Declined("under the present load its path would break the latency bound"));
        }
        let mut sharing =
            path.iter().filter_map(|link| self.on_link.get(link)).flatten().map(|id| &self.flows[id]);
        if sharing.any(|(links, bound)| is_late(links, *bound)) {
            return Err(Miss::Declined("its path would push another flow past its latency bound"));
        }
        Ok(())
    }
}
