//! What was learned from the routers, between the file and the edits.

use std::sync::Arc;

use crm_ledger::Element;
use crm_store::Edit;
use crm_topology::learned::{Circuit, Learned};
use crm_topology::{Builder, Link, Name, Properties, Topology};

use super::{TopologyLayers, fragment};

impl TopologyLayers {
    /// These layers with what the routers now say over BGP-LS. Unlike a changed file, that overrules no edit.
    pub(crate) fn with_learned(&self, learned: Arc<Learned>) -> Self {
        let mut layers = self.clone();
        if !learned.has_shape_of(&self.layout.sensed.learned) {
            layers.base = learned.over(&self.file, self.capacity).into();
            layers
                .layout
                .edits
                .retain(|element, edit| rebase(edit, fragment(&layers.base.topology, element)));
        }
        layers.layout.sensed.learned = learned;
        layers
    }

    /// The names of the learned links that are advertised no longer.
    pub(crate) fn withdrawn(&self) -> impl Iterator<Item = &Name> {
        let links = &self.layout.sensed.learned.links;
        self.base.links.iter().filter(|(_, key)| links[*key].is_withdrawn).map(|(name, _)| name)
    }

    /// Forgets those that only the routers knew and that have gone, so that they are learned afresh if they return.
    pub(super) fn forgetting<'a>(&self, elements: impl Iterator<Item = &'a Element>) -> Self {
        if self.base.nodes.is_empty() {
            return self.clone();
        }
        let mut learned = Learned::clone(&self.layout.sensed.learned);
        for element in elements.filter(|element| element.check(&self.file).is_err()) {
            match element {
                Element::Link(name) => {
                    let is_gone =
                        |key: &_| learned.links.get(key).is_some_and(|link: &Circuit| link.is_withdrawn);
                    if let Some(key) = self.base.links.get(name).filter(|key| is_gone(key)) {
                        learned.links.remove(key);
                    }
                }
                Element::Node(name) => {
                    let is_alone = |node: &&Name| learned.links.keys().all(|key| !key.ends.contains(node));
                    if let Some(node) = self.base.nodes.get(name).filter(is_alone) {
                        learned.nodes.remove(node);
                    }
                }
            }
        }
        self.with_learned(learned.into())
    }
}

/// Moves an edit onto what is now beneath it. Gives whether it still says anything.
fn rebase(edit: &mut Edit, beneath: Option<Topology>) -> bool {
    if edit.in_file == beneath {
        return true;
    }
    if let Some(edited) = &edit.edited {
        // What the operator added ahead of the routers is theirs to describe, once they know it.
        let Some(merged) =
            edit.in_file.as_ref().zip(beneath.as_ref()).and_then(|(old, new)| merge(old, edited, new))
        else {
            return false;
        };
        edit.edited = Some(merged);
    }
    edit.in_file = beneath;
    // An edit that the routers happen to agree with for now is no edit to keep.
    edit.in_file != edit.edited
}

/// The link of `new`, with each property in which `edited` differs from `old`.
fn merge(old: &Topology, edited: &Topology, new: &Topology) -> Option<Topology> {
    fn way<'a>(topology: &'a Topology, from: &Name) -> Option<&'a Link> {
        topology.links().map(|(_, link)| link).find(|link| topology.node(link.from).name == *from)
    }
    let mut builder = Builder::default();
    for (_, node) in new.nodes() {
        builder.node(node.clone()).ok()?;
    }
    for (_, link) in new.links() {
        let (from, mut properties) = (&new.node(link.from).name, link.properties.clone());
        if let Some((old, edited)) = way(old, from).zip(way(edited, from)) {
            keep_changes(&mut properties, &old.properties, &edited.properties);
        }
        builder.one_way(link.name.clone(), link.from, link.to, properties).ok()?;
    }
    Some(builder.build())
}

fn keep_changes(new: &mut Properties, old: &Properties, edited: &Properties) {
    fn keep<T: PartialEq + Clone>(new: &mut T, old: &T, edited: &T) {
        if old != edited {
            new.clone_from(edited);
        }
    }
    keep(&mut new.capacity, &old.capacity, &edited.capacity);
    keep(&mut new.reservable, &old.reservable, &edited.reservable);
    keep(&mut new.delay, &old.delay, &edited.delay);
    keep(&mut new.jitter, &old.jitter, &edited.jitter);
    keep(&mut new.loss, &old.loss, &edited.loss);
    keep(&mut new.metric, &old.metric, &edited.metric);
    keep(&mut new.affinities, &old.affinities, &edited.affinities);
    keep(&mut new.srlgs, &old.srlgs, &edited.srlgs);
    keep(&mut new.class_limits, &old.class_limits, &edited.class_limits);
}
