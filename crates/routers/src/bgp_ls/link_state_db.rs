//! The link-state database: the nodes and half-links in all the peers' tables together. A half-link is one direction
//! of a link (RFC 9552, section 5.2.2).

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::advertised_node::{AdvertisedNode, drop_anycast};
use super::half_link::HalfLink;
use super::nlri::{NodeKey, Subject};
use super::options::LearnOptions;
use super::table::{Feed, Route};

#[derive(Default)]
pub(super) struct LinkStateDb<'a> {
    pub(super) nodes: BTreeMap<&'a NodeKey, AdvertisedNode<'a>>,
    /// The half-links between routers.
    pub(super) halves: Vec<HalfLink<'a>>,
    /// The half-links that were withdrawn explicitly, without their node. These may lead to a pseudonode.
    pub(super) withdrawn: Vec<HalfLink<'a>>,
    /// The half-links that each feed had when it was last quiet or later, and has no longer.
    pub(super) just_removed: Vec<HalfLink<'a>>,
    /// LANs of more than two routers, which share their bandwidth in a way that links cannot express.
    pub(super) shared_lans: usize,
}

impl<'a> LinkStateDb<'a> {
    pub(super) fn of(feeds: &'a [Feed], options: &LearnOptions) -> Self {
        let (mut database, mut lans) = (Self::default(), BTreeMap::<_, Vec<HalfLink<'a>>>::new());
        for (place, feed) in feeds.iter().enumerate() {
            for route in feed.routes.iter().filter(|route| is_used(route, feed, options)) {
                database.nodes.entry(&route.nlri.node).or_default().take(route, place, feed.is_complete);
                match HalfLink::of(route, place) {
                    Some(half) if half.to.is_pseudonode() => lans.entry(half.to).or_default().push(half),
                    half => database.halves.extend(half),
                }
            }
            database.add_withdrawals(feed, place, options);
        }
        lans.into_values().for_each(|members| database.add_lan(&members));
        drop_anycast(&mut database.nodes);
        database
    }

    /// A node whose Node NLRI is withdrawn is out of the feed's reach, even if its links are yet to follow.
    fn add_withdrawals(&mut self, feed: &'a Feed, place: usize, options: &LearnOptions) {
        let used =
            |routes: &'a [Arc<Route>]| routes.iter().filter(move |route| is_used(route, feed, options));
        let nodes = |routes| {
            used(routes).filter(|route| route.nlri.subject == Subject::Node).map(|route| &route.nlri.node)
        };
        let halves = |routes| used(routes).filter_map(move |route| HalfLink::of(route, place));
        let mut unreachable: BTreeSet<_> = nodes(&feed.just_removed).collect();
        if !unreachable.is_empty() {
            // It may still be in another area or level.
            let present: BTreeSet<_> = nodes(&feed.routes).collect();
            unreachable.retain(|node| !present.contains(node));
        }
        for &key in &unreachable {
            if let Some(node) = self.nodes.get_mut(key) {
                node.feeds.retain(|&other| other != place);
            }
        }
        self.withdrawn.extend(halves(&feed.withdrawn).filter(|half| !unreachable.contains(half.from)));
        self.just_removed.extend(halves(&feed.just_removed));
    }

    /// A LAN of two routers is a link between them.
    fn add_lan(&mut self, members: &[HalfLink<'a>]) {
        let first = members[0];
        let Some(&second) = members.iter().find(|half| half.from != first.from) else { return };
        if members.iter().any(|half| half.from != first.from && half.from != second.from) {
            self.shared_lans += 1;
            members
                .iter()
                .for_each(|half| self.nodes.entry(half.from).or_default().has_unknown_igp_paths = true);
            return;
        }
        self.halves.extend(members.iter().map(|&half| {
            let other = if half.from == first.from { second } else { first };
            let mut half = HalfLink { to: other.from, ..half };
            half.ends.remote = other.ends.local;
            half
        }));
    }
}

fn is_used(Route { nlri, .. }: &Route, feed: &Feed, options: &LearnOptions) -> bool {
    let is_chosen = options.igp.is_none_or(|igp| igp == nlri.node.igp)
        && (nlri.subject == Subject::Node || nlri.multi_topology == options.multi_topology);
    // A TE database has one IGP and one topology, so the operator has chosen already.
    (is_chosen || feed.is_te_database) && !nlri.node.is_pseudonode()
}
