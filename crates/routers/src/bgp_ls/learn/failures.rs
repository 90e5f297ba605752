//! Which of the links that are no longer advertised have failed.
//!
//! A link has failed only if a peer that advertised it, and that can still see it, has withdrawn it explicitly or has a
//! complete table without it.

use std::cell::OnceCell;

use crm_topology::Name;
use crm_topology::learned::{Circuit, CircuitKey, IgpDetails, Learned};
use foldhash::HashMap;

use super::links::FoundLinks;
use super::nodes::Names;
use crate::bgp_ls::half_link::HalfLink;
use crate::bgp_ls::link_identity::{Likeness, LinkEnds};
use crate::bgp_ls::link_state_db::LinkStateDb;
use crate::bgp_ls::peer_view::PeerView;
use crate::bgp_ls::table::Feed;

#[derive(Clone, Copy, PartialEq)]
enum Status {
    Advertised,
    Failed,
    OutOfView,
    /// No peer that had it has yet said whether it still does, or more routes may be on their way.
    Unchanged,
}

/// Withdrawn half-links by the node that they leave, each with the node that it enters unless that is a LAN.
struct Withdrawals<'a>(HashMap<&'a Name, Vec<(Option<&'a Name>, &'a HalfLink<'a>)>>);

impl<'a> Withdrawals<'a> {
    fn of(halves: &'a [HalfLink<'a>], names: &'a Names) -> Self {
        let mut by_node = HashMap::<_, Vec<_>>::default();
        for half in halves {
            let [from, to] = [half.from, half.to].map(|end| names.get(&end.identity()));
            if let Some(from) = from.filter(|_| to.is_some() || half.to.is_pseudonode()) {
                by_node.entry(from).or_default().push((to, half));
            }
        }
        Self(by_node)
    }

    /// The places of the feeds that have withdrawn one direction of a link.
    fn feeds(&self, key: &CircuitKey, link: &Circuit, side: usize) -> Vec<usize> {
        let Some(ends) = link.ways[side].as_ref().map(LinkEnds::of) else { return Vec::new() };
        let halves = self.0.get(&key.ends[side]).into_iter().flatten().filter(|(to, half)| {
            to.is_none_or(|to| *to == key.ends[1 - side]) && ends.likeness(half.ends) == Some(Likeness::Same)
        });
        halves.map(|(_, half)| half.feed).collect()
    }
}

struct Evidence<'a> {
    learned: &'a Learned,
    database: &'a LinkStateDb<'a>,
    names: &'a Names,
    feeds: &'a [Feed],
    found: &'a FoundLinks,
    /// Those of tables that are not yet complete.
    withdrawals: Withdrawals<'a>,
    just_removed: Withdrawals<'a>,
    /// One for each feed, made only if a link is missing.
    views: Vec<OnceCell<PeerView<'a>>>,
}

pub(super) fn update(
    learned: &mut Learned,
    details: &mut IgpDetails,
    database: &LinkStateDb<'_>,
    names: &Names,
    feeds: &[Feed],
    found: &FoundLinks,
) {
    let [withdrawals, just_removed] =
        [&database.withdrawn, &database.just_removed].map(|halves| Withdrawals::of(halves, names));
    let views = feeds.iter().map(|_| OnceCell::new()).collect();
    let evidence = Evidence { learned, database, names, feeds, found, withdrawals, just_removed, views };
    let was_out_of_view = |key| details.links.get(key).is_some_and(|link| link.is_out_of_view);
    let statuses: Vec<_> =
        learned.links.iter().map(|(key, link)| evidence.status(key, link, was_out_of_view(key))).collect();
    drop(evidence);
    for ((key, link), status) in
        learned.links.iter_mut().zip(statuses).filter(|(_, status)| *status != Status::Unchanged)
    {
        link.is_withdrawn = status == Status::Failed;
        details.links.entry(key.clone()).or_default().is_out_of_view = status == Status::OutOfView;
    }
}

impl<'a> Evidence<'a> {
    fn status(&self, key: &CircuitKey, link: &Circuit, was_out_of_view: bool) -> Status {
        let carriers = self.found.feeds_with(key);
        let missing = || (0..2).filter(|&side| link.ways[side].is_some() && carriers[side].is_empty());
        if missing().next().is_none() {
            return Status::Advertised;
        }
        let own = || (0..self.feeds.len()).filter(|&place| link.peers.contains(&self.feeds[place].peer));
        let complete = || own().filter(|&place| self.feeds[place].is_complete);
        let is_confirmed = |side| {
            self.is_withdrawn_explicitly(key, link, side)
                || complete().any(|place| self.view(place).confirms_failure(&key.ends, side, was_out_of_view))
        };
        // If no peer that had it is still configured, the others decide together.
        let is_abandoned = own().next().is_none() && self.feeds.iter().all(|feed| feed.is_complete);
        // Its withdrawal looked like a failure, and has turned out to be the start of a loss of view.
        let was_mistaken = link.is_withdrawn
            && (0..2).all(|side| {
                link.ways[side].is_none() || !self.just_removed.feeds(key, link, side).is_empty()
            })
            && own().all(|place| !self.view(place).can_see(&key.ends));
        if was_mistaken {
            Status::OutOfView
        } else if link.is_withdrawn || is_abandoned || missing().any(is_confirmed) {
            Status::Failed
        } else if complete().next().is_some() && carriers.iter().all(|feeds| feeds.is_empty()) {
            Status::OutOfView
        } else {
            Status::Unchanged
        }
    }

    /// By a peer whose table is not yet complete, and which therefore may not have mentioned the node.
    fn is_withdrawn_explicitly(&self, key: &CircuitKey, link: &Circuit, side: usize) -> bool {
        let mut views = self.withdrawals.feeds(key, link, side).into_iter().map(|place| self.view(place));
        views.any(|view| !view.has(&key.ends[side]) || view.confirms_failure(&key.ends, side, false))
    }

    fn view(&self, place: usize) -> &PeerView<'a> {
        self.views[place].get_or_init(|| {
            let (feed, names) = (&self.feeds[place], self.names);
            let nodes = self.database.nodes.iter().filter(|(_, node)| node.feeds.contains(&place));
            let known = || self.learned.links.iter().filter(|(_, link)| link.peers.contains(&feed.peer));
            let present = known().filter(|(key, link)| {
                link.ways
                    .iter()
                    .zip(self.found.feeds_with(key))
                    .all(|(way, feeds)| way.is_none() || feeds.contains(&place))
            });
            PeerView::new(
                nodes.filter_map(|(key, _)| names.get(&key.identity())).collect(),
                [present.map(|(key, _)| &key.ends).collect(), known().map(|(key, _)| &key.ends).collect()],
                self.database.halves.iter().any(|half| half.feed == place),
                feed.is_quiet,
            )
        })
    }
}
