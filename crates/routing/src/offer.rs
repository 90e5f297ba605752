//! Counter-offers: the most traffic, and the least latency, for which a refused request would have a path.
//!
//! Each path that is found shows by arithmetic alone the best offer that it could carry. The next search then asks for
//! a little better than that, and most often proves that there is none.

use crm_topology::LinkId;
use crm_topology::units::{Bandwidth, Span};

use crate::graph::Graph;
use crate::search::{Decision, Search};
use crate::{Ask, Room, Sizer, Sla, Traffic};

/// A latency bound that is as good as none, in microseconds.
const LOOSEST: u64 = 3_600_000_000;
/// On a large network, a latency that is less by under one part in this many is not looked for.
const LATENCY_PARTS: u64 = 25;

/// Only the label search could tell whether a request has a path.
pub(crate) struct Undecided;

pub(crate) struct Offers<'a> {
    pub(crate) search: &'a mut Search,
    pub(crate) graph: &'a Graph,
    pub(crate) ask: &'a Ask,
    pub(crate) room: &'a Room<'a>,
}

impl Offers<'_> {
    /// The largest amount under that of `traffic` that has a path.
    pub(crate) fn amount(&mut self, sizer: &mut Sizer, traffic: Traffic) -> Result<Option<u64>, Undecided> {
        let ask = self.ask;
        let mut asking = |amount| {
            let sla = Sla { traffic: traffic.with_amount(amount), bounds: *ask.need.bounds() };
            Ask { need: sizer.need(&sla), ..*ask }
        };
        self.nearest([1, traffic.amount()], None, &mut asking, |amount| amount + 1)
    }

    /// The least latency bound over that of the request with which it has a path.
    pub(crate) fn latency(&mut self) -> Result<Option<Span>, Undecided> {
        let (ask, is_small) = (self.ask, self.graph.is_small());
        let refused = ask.need.bounds().latency.map(|latency| latency.nanos() / 1_000);
        let Some(refused) = refused.filter(|&refused| refused < LOOSEST) else { return Ok(None) };
        let mut asking = |micros| Ask { need: ask.need.within(Span::from_micros(micros)), ..*ask };
        let better = |micros: u64| micros - if is_small { 1 } else { (micros / LATENCY_PARTS).max(1) };
        let (graph, room, loosest) = (self.graph, self.room, asking(LOOSEST));
        let guess = self.search.quickest(graph, &loosest, room);
        let guess = guess.filter(|links| graph.fit(&loosest, room, links, Bandwidth::ZERO).is_ok());
        Ok(self.nearest([LOOSEST, refused], guess, &mut asking, better)?.map(Span::from_micros))
    }

    /// A value that has a path, if even `easiest` does, and for which the `better` one has none or is `refused`.
    ///
    /// `known` is a path for `easiest`, if one is known.
    fn nearest(
        &mut self,
        [easiest, mut refused]: [u64; 2],
        mut known: Option<Vec<LinkId>>,
        asking: &mut dyn FnMut(u64) -> Ask,
        better: impl Fn(u64) -> u64,
    ) -> Result<Option<u64>, Undecided> {
        let (mut admitted, mut trial) = (None, easiest);
        for round in 1.. {
            if trial.abs_diff(easiest) >= refused.abs_diff(easiest) {
                break;
            }
            match if known.is_some() { known.take() } else { self.path(&asking(trial))? } {
                Some(links) => admitted = Some(self.nearest_on(&links, [trial, refused], asking)),
                None => refused = trial,
            }
            let Some(admitted) = admitted else { break };
            // Small gains could go on for long, so every third round halves the range.
            let (next, middle) = (better(admitted), admitted.midpoint(refused));
            trial = if round % 3 == 0 && middle.abs_diff(easiest) > next.abs_diff(easiest) {
                middle
            } else {
                next
            };
        }
        Ok(admitted)
    }

    /// The value nearest to `refused` for which this path fits.
    fn nearest_on(
        &self,
        links: &[LinkId],
        [mut admitted, mut refused]: [u64; 2],
        asking: &mut dyn FnMut(u64) -> Ask,
    ) -> u64 {
        let totals = self.graph.totals(links, self.ask.two_way);
        let narrowest = links.iter().map(|&link| self.room.on(link)).min().unwrap_or(Bandwidth::ZERO);
        while admitted.abs_diff(refused) > 1 {
            let middle = admitted.midpoint(refused);
            let fits = asking(middle).need.bandwidth(&totals).is_ok_and(|needed| needed <= narrowest);
            *(if fits { &mut admitted } else { &mut refused }) = middle;
        }
        admitted
    }

    fn path(&mut self, ask: &Ask) -> Result<Option<Vec<LinkId>>, Undecided> {
        match self.search.decide(self.graph, ask, self.room) {
            Decision::Fits(links) => Ok(Some(links)),
            Decision::Refused => Ok(None),
            Decision::Open(_) => Err(Undecided),
        }
    }
}
