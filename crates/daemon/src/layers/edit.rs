//! One change to the topology.

use crm_ledger::{Element, Fault};
use crm_store::Edit;
use crm_topology::text::quoted;
use crm_topology::units::{Bandwidth, Ratio, Span};
use crm_topology::{BuildError, Builder, Name, Node, NodeId, Properties, Topology};

use super::{TopologyLayers, fragment};

/// All edits are stored together, so there is a limit to them.
const MAX_EDITS: usize = 10_000;

/// The properties that are to change.
#[derive(Debug, Clone, Default)]
pub(crate) struct LinkPatch {
    pub(crate) capacity: Option<Bandwidth>,
    pub(crate) reservable: Option<Ratio>,
    pub(crate) delay: Option<Span>,
    pub(crate) jitter: Option<Span>,
    pub(crate) loss: Option<Ratio>,
    pub(crate) metric: Option<u32>,
    pub(crate) affinities: Option<Vec<Name>>,
    pub(crate) srlgs: Option<Vec<Name>>,
    pub(crate) class_limits: Vec<(Name, Ratio)>,
}

#[derive(Debug, Clone)]
pub(crate) enum TopologyEdit {
    AddNode(Node),
    AddLink { name: Name, ends: [Name; 2], is_one_way: bool, patch: LinkPatch },
    UpdateLink { name: Name, source: Option<Name>, patch: LinkPatch },
    Remove(Element),
}

impl LinkPatch {
    fn applied_to(&self, mut link: Properties) -> Properties {
        link.capacity = self.capacity.unwrap_or(link.capacity);
        link.reservable = self.reservable.or(link.reservable);
        link.delay = self.delay.unwrap_or(link.delay);
        link.jitter = self.jitter.unwrap_or(link.jitter);
        link.loss = self.loss.unwrap_or(link.loss);
        link.metric = self.metric.unwrap_or(link.metric);
        link.affinities = self.affinities.clone().unwrap_or(link.affinities);
        link.srlgs = self.srlgs.clone().unwrap_or(link.srlgs);
        link.class_limits
            .retain(|(class, _)| !self.class_limits.iter().any(|(new, _)| new.eq_ignore_ascii_case(class)));
        link.class_limits.extend(self.class_limits.iter().cloned());
        link
    }
}

impl TopologyLayers {
    /// These layers after an edit to `current`, their topology. Repeating an addition changes nothing.
    pub(crate) fn edited(&self, current: &Topology, edit: TopologyEdit) -> Result<Self, Fault> {
        let is_addition = matches!(edit, TopologyEdit::AddNode(_) | TopologyEdit::AddLink { .. });
        let changes = changes(current, edit)?;
        let mut layers =
            self.forgetting(changes.iter().filter(|(_, edited)| edited.is_none()).map(|(gone, _)| gone));
        for (element, edited) in changes {
            if is_addition && fragment(current, &element).is_some_and(|existing| Some(existing) != edited) {
                return Err(Fault::invalid("name", format!("{} exists already", quoted(element.name()))));
            }
            match fragment(&layers.base.topology, &element) {
                in_file if in_file == edited => layers.layout.edits.remove(&element),
                in_file => {
                    let edit = Edit { in_file, edited };
                    edit.check_storable()?;
                    layers.layout.edits.insert(element, edit)
                }
            };
        }
        if layers.layout.edits.len() > MAX_EDITS {
            return Err(Fault::invalid(
                "edit",
                format!("there are {MAX_EDITS} edits, which is the limit; put them in the file"),
            ));
        }
        Ok(layers)
    }
}

/// The fragment that each element is to have.
fn changes(current: &Topology, edit: TopologyEdit) -> Result<Vec<(Element, Option<Topology>)>, Fault> {
    let node =
        |field, name: &Name| current.require_node(name).map_err(|unknown| Fault::invalid(field, unknown));
    let (element, built) = match edit {
        TopologyEdit::AddNode(node) => {
            let mut builder = Builder::default();
            (Element::Node(node.name.clone()), builder.node(node).map(|_| builder.build()))
        }
        TopologyEdit::AddLink { name, ends, is_one_way, patch } => {
            let (from, to) = (node("source", &ends[0])?, node("destination", &ends[1])?);
            let capacity =
                patch.capacity.ok_or_else(|| Fault::invalid("capacity", "a new link needs one"))?;
            let ways =
                [(from, to), (to, from)].map(|ends| (ends, patch.applied_to(Properties::new(capacity))));
            (
                Element::Link(name.clone()),
                link_fragment(current, &name, &ways[..if is_one_way { 1 } else { 2 }]),
            )
        }
        TopologyEdit::UpdateLink { name, source, patch } => {
            current.require_link(&name).map_err(|unknown| Fault::invalid("link", unknown))?;
            let source = source.map(|source| node("source", &source)).transpose()?;
            let directions = || current.directions(&name).map(|link| current.link(link));
            let is_chosen = |from| source.is_none_or(|source| source == from);
            if !directions().any(|link| is_chosen(link.from)) {
                return Err(Fault::invalid(
                    "source",
                    format!("no direction of link {} leaves that node", quoted(&name)),
                ));
            }
            let patched = |from, old: &Properties| {
                if is_chosen(from) { patch.applied_to(old.clone()) } else { old.clone() }
            };
            let ways: Vec<_> = directions()
                .map(|link| ((link.from, link.to), patched(link.from, &link.properties)))
                .collect();
            (Element::Link(name.clone()), link_fragment(current, &name, &ways))
        }
        TopologyEdit::Remove(element) => {
            element.check(current)?;
            let gone = if let Element::Node(name) = &element { current.find_node(name) } else { None };
            let links = current
                .first_directions()
                .filter(|(_, link)| [Some(link.from), Some(link.to)].contains(&gone));
            return Ok(links
                .map(|(_, link)| Element::Link(link.name.clone()))
                .chain([element])
                .map(|gone| (gone, None))
                .collect());
        }
    };
    Ok(vec![(element, Some(built.map_err(|problem| Fault::invalid("edit", problem))?))])
}

fn link_fragment(
    current: &Topology,
    name: &Name,
    ways: &[((NodeId, NodeId), Properties)],
) -> Result<Topology, BuildError> {
    let mut builder = Builder::default();
    for ((from, to), properties) in ways {
        let [from, to] = [from, to].map(|end| {
            let name = &current.node(*end).name;
            builder.find_node(name).map_or_else(|| builder.node(Node::new(name.clone())), Ok)
        });
        builder.one_way(name.clone(), from?, to?, properties.clone())?;
    }
    Ok(builder.build())
}
