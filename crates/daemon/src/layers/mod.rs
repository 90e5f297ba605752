//! The topology in force: its file, then what was learned from the routers, then the edits made through the API.
//!
//! An edit stands until the file itself changes the same link or node. Then the file wins. A change that is learned
//! from the routers drops no edit.

mod change;
mod edit;
mod learned;
mod rebase;

use std::collections::BTreeMap;
use std::sync::Arc;

use crm_ledger::{Element, Fault};
use crm_store::TopologyState;
use crm_topology::learned::{IgpDetails, Overlay};
use crm_topology::text::quoted;
use crm_topology::units::Bandwidth;
use crm_topology::{BuildError, Builder, Link, Node, Topology};

pub(crate) use change::{LayerChange, PreparedChange};
pub(crate) use edit::{LinkPatch, TopologyEdit};

/// A file, and what is laid over it.
#[derive(Clone)]
pub(crate) struct TopologyLayers {
    pub(crate) file: Arc<Topology>,
    /// The capacity of learned links that advertise none.
    pub(crate) capacity: Option<Bandwidth>,
    /// Goes with what `layout` has of the learned topology, and changes only together with that.
    pub(crate) details: Arc<IgpDetails>,
    /// The file, merged with what was learned from the routers.
    pub(crate) base: Arc<Overlay>,
    pub(crate) layout: TopologyState,
}

impl TopologyLayers {
    /// Lays stored edits over a file that may have changed since, and returns warnings about dropped edits and
    /// renumbered parallel links.
    pub(crate) fn new(
        file: Arc<Topology>,
        capacity: Option<Bandwidth>,
        mut layout: TopologyState,
        details: Arc<IgpDetails>,
    ) -> (Self, Vec<String>) {
        let base = Arc::new(layout.sensed.learned.over_with(&details, &file, capacity));
        let mut warnings = base.warnings.clone();
        layout.edits.retain(|element, edit| {
            let beneath = fragment(&base.topology, element);
            if edit
                .in_file
                .as_ref()
                .zip(beneath.as_ref())
                .is_some_and(|(old, new)| rebase::differ_only_in_igp(old, new))
            {
                return rebase::rebase(edit, beneath);
            }
            let (stands, name) = (edit.in_file == beneath, element.name());
            warnings.extend(
                (!stands)
                    .then(|| format!("the file has changed {}, so the edit to it is dropped", quoted(name))),
            );
            stands
        });
        let parallel = parallel_groups(&file);
        for (name, was) in layout.parallel.iter().filter(|(name, was)| parallel.get(*name) != Some(was)) {
            warnings.push(format!(
                "there are no longer {was} parallel links {}, and they are told apart only by their order; name them, \
                 and check the LSPs on them",
                quoted(name)
            ));
        }
        layout.parallel = parallel;
        (Self { file, capacity, details, base, layout }, warnings)
    }

    /// The base with the edits. Removing a node removes its links.
    pub(crate) fn topology(&self) -> Result<Arc<Topology>, Fault> {
        if self.layout.edits.is_empty() {
            return Ok(self.base.topology.clone());
        }
        self.merged().map(Arc::new).map_err(|problem| Fault::invalid("topology", problem))
    }

    fn merged(&self) -> Result<Topology, BuildError> {
        let (mut builder, base, edits) = (Builder::default(), &*self.base.topology, &self.layout.edits);
        let added =
            || edits.iter().filter(|(_, edit)| edit.in_file.is_none()).map(|(element, _)| element.clone());
        let source = |element: &Element| edits.get(element).map_or(Some(base), |edit| edit.edited.as_ref());
        for element in base.nodes().map(|(_, node)| Element::Node(node.name.clone())).chain(added()) {
            if let (Some(topology), Element::Node(name)) = (source(&element), &element) {
                topology.find_node(name).map(|node| builder.node(topology.node(node).clone())).transpose()?;
            }
        }
        for element in
            base.first_directions().map(|(_, link)| Element::Link(link.name.clone())).chain(added())
        {
            if let (Some(topology), Element::Link(name)) = (source(&element), &element) {
                topology
                    .directions(name)
                    .try_for_each(|link| copy_link(&mut builder, topology, topology.link(link)))?;
            }
        }
        Ok(builder.build())
    }
}

/// Adds one direction of another topology's link, if the builder has its ends.
fn copy_link(builder: &mut Builder, topology: &Topology, link: &Link) -> Result<(), BuildError> {
    match [link.from, link.to].map(|end| builder.find_node(&topology.node(end).name)) {
        [Some(from), Some(to)] => builder.one_way(link.name.clone(), from, to, link.properties.clone()),
        _ => Ok(()),
    }
}

/// A topology of just the node, or of just the link and the names of its ends.
fn fragment(topology: &Topology, element: &Element) -> Option<Topology> {
    let mut builder = Builder::default();
    match element {
        Element::Node(name) => drop(builder.node(topology.node(topology.find_node(name)?).clone()).ok()?),
        Element::Link(name) => {
            let first = topology.link(topology.directions(name).next()?);
            for end in [first.from, first.to] {
                builder.node(Node::new(topology.node(end).name.clone())).ok()?;
            }
            topology
                .directions(name)
                .try_for_each(|link| copy_link(&mut builder, topology, topology.link(link)))
                .ok()?;
        }
    }
    Some(builder.build())
}

/// The links that an importer numbered, since they join the same nodes and have no names.
fn parallel_groups(topology: &Topology) -> BTreeMap<String, u32> {
    let mut groups = BTreeMap::new();
    for (_, link) in topology.first_directions() {
        let Some((name, number)) = link.name.rsplit_once('#') else { continue };
        let [from, to] = [link.from, link.to].map(|end| &topology.node(end).name);
        if number.parse::<u32>().is_ok() && (name == format!("{from}-{to}") || name == format!("{to}-{from}"))
        {
            *groups.entry(name.to_owned()).or_default() += 1;
        }
    }
    groups
}
