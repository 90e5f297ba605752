//! What was learned from the routers, between the file and the edits.

use std::sync::Arc;

use crm_ledger::Element;
use crm_topology::Name;
use crm_topology::learned::{CircuitKey, IgpDetails, Learned};

use super::rebase::rebase;
use super::{TopologyLayers, fragment};

impl TopologyLayers {
    /// These layers with what the routers now say. Unlike a changed file, that overrules no edit.
    pub(crate) fn with_learned(&self, learned: Arc<Learned>, details: Arc<IgpDetails>) -> Self {
        let mut layers = self.clone();
        if !learned.has_shape_of(&self.layout.sensed.learned) || !details.has_shape_of(&self.details) {
            layers.base = learned.over_with(&details, &self.file, self.capacity).into();
            layers
                .layout
                .edits
                .retain(|element, edit| rebase(edit, fragment(&layers.base.topology, element)));
        }
        (layers.layout.sensed.learned, layers.details) = (learned, details);
        layers
    }

    /// The names of the learned links that are advertised no longer.
    pub(crate) fn withdrawn(&self) -> impl Iterator<Item = &Name> {
        let links = &self.layout.sensed.learned.links;
        self.base.links.iter().filter(|(_, key)| links[*key].is_withdrawn).map(|(name, _)| name)
    }

    /// The names of the learned links that one of their routers asks to be avoided.
    pub(crate) fn drained(&self) -> impl Iterator<Item = &Name> {
        let is_drained =
            |key| self.details.links.get(key).is_some_and(|link| link.drained_at.contains(&true));
        self.base.links.iter().filter(move |(_, key)| is_drained(*key)).map(|(name, _)| name)
    }

    /// Forgets the links and nodes that only the routers knew and that have gone, so that they are learned afresh if they return.
    pub(super) fn forgetting<'a>(&self, elements: impl Iterator<Item = &'a Element>) -> Self {
        if self.base.nodes.is_empty() {
            return self.clone();
        }
        let (mut learned, mut details) =
            (Learned::clone(&self.layout.sensed.learned), IgpDetails::clone(&self.details));
        for element in elements.filter(|element| element.check(&self.file).is_err()) {
            match element {
                Element::Link(name) => {
                    let is_gone = |key: &CircuitKey| {
                        learned.links.get(key).is_some_and(|link| link.is_withdrawn)
                            || details.links.get(key).is_some_and(|link| link.is_out_of_view)
                    };
                    if let Some(key) = self.base.links.get(name).filter(|key| is_gone(key)) {
                        learned.links.remove(key);
                        details.links.remove(key);
                    }
                }
                Element::Node(name) => {
                    let is_alone = |node: &&Name| learned.links.keys().all(|key| !key.ends.contains(node));
                    if let Some(node) = self.base.nodes.get(name).filter(is_alone) {
                        learned.nodes.remove(node);
                        details.nodes.remove(node);
                    }
                }
            }
        }
        self.with_learned(learned.into(), details.into())
    }
}
