//! The maintenance windows, and the links that they close.

use std::sync::Arc;

use crm_topology::units::Time;
use crm_topology::{LinkId, Topology};
use foldhash::HashMap;

use super::{Element, LinkState, Network};
use crate::Maintenance;
use crate::window::Window;

#[derive(Debug, Default)]
pub(super) struct Closures {
    /// The soonest to start first.
    windows: Vec<Maintenance>,
    /// For each link that any closes, their places in `windows`, in order.
    by_link: HashMap<LinkId, Vec<usize>>,
}

impl Closures {
    /// A link or node that the topology does not have is passed over, and counts again if it returns.
    pub(super) fn new(topology: &Topology, mut windows: Vec<Maintenance>) -> Arc<Self> {
        windows.sort_by(|a, b| (a.start, &a.name).cmp(&(b.start, &b.name)));
        let mut by_link = HashMap::<_, Vec<_>>::default();
        for (place, window) in windows.iter().enumerate() {
            window
                .closed_links(topology)
                .into_iter()
                .for_each(|link| by_link.entry(link).or_default().push(place));
        }
        Self { windows, by_link }.into()
    }
}

impl Maintenance {
    pub(crate) fn elements(&self) -> impl Iterator<Item = Element> {
        let links = self.links.iter().cloned().map(Element::Link);
        links.chain(self.nodes.iter().cloned().map(Element::Node))
    }

    pub(crate) fn closed_links(&self, topology: &Topology) -> Vec<LinkId> {
        let mut links: Vec<_> = self.links.iter().flat_map(|name| topology.directions(name)).collect();
        if !self.nodes.is_empty() {
            let mut is_closed = vec![false; topology.node_count()];
            self.nodes
                .iter()
                .filter_map(|name| topology.find_node(name))
                .for_each(|node| is_closed[node.index()] = true);
            let at_nodes = topology
                .links()
                .filter(|(_, link)| is_closed[link.from.index()] || is_closed[link.to.index()]);
            links.extend(at_nodes.map(|(link, _)| link));
        }
        links.sort_unstable();
        links.dedup();
        links
    }
}

impl Network {
    /// The maintenance windows that have not ended, the soonest to start first.
    pub fn maintenance(&self) -> &[Maintenance] {
        &self.closures.windows
    }

    /// Those of them that close a link.
    #[inline]
    pub fn maintenance_of(&self, link: LinkId) -> impl Iterator<Item = &Maintenance> {
        self.closures.by_link.get(&link).into_iter().flatten().map(|&place| &self.closures.windows[place])
    }

    /// The state of a link as readers are shown it: down while a maintenance window closes it.
    pub fn present_state(&self, link: LinkId) -> LinkState {
        self.state_during(link, Window::PRESENT)
    }

    /// The same network with other maintenance windows.
    pub fn with_maintenance(&self, windows: Vec<Maintenance>) -> Self {
        Self { closures: Closures::new(self.topology(), windows), ..self.clone() }
    }

    #[inline]
    pub(crate) fn has_maintenance(&self) -> bool {
        !self.closures.windows.is_empty()
    }

    /// The first maintenance that closes the link at some time of the window.
    #[inline]
    pub(crate) fn closure(&self, link: LinkId, window: Window) -> Option<&Maintenance> {
        self.maintenance_of(link).find(|maintenance| maintenance.window().overlaps(window))
    }

    /// The worst state that the link is known to have in the window. An outage has no known end.
    #[inline]
    pub(crate) fn state_during(&self, link: LinkId, window: Window) -> LinkState {
        if self.closure(link, window).is_some() { LinkState::Down } else { self.state(link) }
    }

    /// When a maintenance window next starts or ends.
    pub(crate) fn next_maintenance_change(&self) -> Time {
        let next = |window: &Maintenance| if window.has_started { window.end } else { window.start };
        self.maintenance().iter().map(next).min().unwrap_or(Time::NEVER)
    }
}
