//! Unique names for what a file left unnamed, or named twice.
//!
//! A made-up name depends as little as it can on the rest of the file, since reservations are stored by name.

use foldhash::{HashMap, HashSet};

use super::draft::DraftNode;
use crate::text::{counted, quoted};
use crate::{Name, NodeId};

/// Leaves room for a link's name to hold both of its ends.
const MAX_LABEL_BYTES: usize = 100;

/// A name for each node: its label, with `#` and its id if the label repeats, or its id if it has no label.
pub(super) fn node_names(nodes: &[DraftNode], warnings: &mut Vec<String>) -> Vec<Name> {
    let label_of = |node: &DraftNode| {
        Name::tidied(
            node.label.as_deref().filter(|&label| label != "None" || node.id == label)?,
            Name::MAX_BYTES,
        )
    };
    let labels: Vec<Option<Name>> = nodes.iter().map(label_of).collect();
    let mut uses: HashMap<&Name, usize> = HashMap::default();
    labels.iter().flatten().for_each(|label| *uses.entry(label).or_default() += 1);
    let mut taken = UsedNames::of(labels.iter().flatten().filter(|label| uses[label] == 1));
    let (mut repeated, mut missing) = (Vec::new(), 0);
    let name_of = |(node, label): (&DraftNode, &Option<Name>)| match label {
        Some(label) if uses[label] == 1 => label.clone(),
        Some(label) => {
            let name = taken.claim(&format!("{}#{}", cut(label), cut(&node.id)));
            repeated.push(name.clone());
            name
        }
        None => {
            missing += 1;
            taken.claim(&node.id)
        }
    };
    let names = nodes.iter().zip(&labels).map(name_of).collect();
    if let Some(example) = repeated.first() {
        let count = counted(repeated.len(), "node");
        warnings.push(format!("{count} share a label, so each has its id added, as in {}", quoted(example)));
    }
    if missing > 0 && missing < nodes.len() {
        warnings.push(format!("no label, so named by id: {}", counted(missing, "node")));
    }
    names
}

/// Adds the ends to each name that edges between different nodes share, as the stretches of a street or a cable do.
pub(super) fn disambiguate(edges: &[Ends<'_>]) -> Vec<Option<Name>> {
    let (mut pairs, mut shared) = (HashMap::default(), HashSet::default());
    for (name, edge) in edges.iter().filter_map(|edge| Some((edge.name?, edge))) {
        if *pairs.entry(name).or_insert(edge.pair()) != edge.pair() {
            shared.insert(name);
        }
    }
    let renamed = |edge: &Ends<'_>| {
        let name = edge.name.filter(|name| shared.contains(name))?;
        let (first, second) = (edge.from.1.min(edge.to.1), edge.from.1.max(edge.to.1));
        Name::tidied(&format!("{}#{}-{}", cut(name), cut(first), cut(second)), Name::MAX_BYTES)
    };
    edges.iter().map(renamed).collect()
}

/// Names each parallel link that has a port for its ends and that port, which does not depend on the file's order.
pub(super) fn by_port(edges: &[Ends<'_>]) -> Vec<Option<Name>> {
    if edges.iter().all(|edge| edge.port.is_none()) {
        return Vec::new();
    }
    let mut counts: HashMap<(NodeId, NodeId), [usize; 2]> = HashMap::default();
    for edge in edges {
        let count = counts.entry(edge.pair()).or_default();
        count[0] += usize::from(!edge.is_directed || edge.from.0 < edge.to.0);
        count[1] += usize::from(!edge.is_directed || edge.from.0 > edge.to.0);
    }
    let named = |edge: &Ends<'_>| {
        let port = edge
            .port
            .filter(|_| edge.name.is_none() && counts[&edge.pair()].iter().any(|&count| count > 1))?;
        let (first, second) = (edge.from.1.min(edge.to.1), edge.from.1.max(edge.to.1));
        Name::tidied(&format!("{}-{}#{port}", cut(first), cut(second)), Name::MAX_BYTES)
    };
    edges.iter().map(named).collect()
}

/// An edge whose ends are known.
pub(super) struct Ends<'a> {
    pub(super) name: Option<&'a Name>,
    pub(super) port: Option<&'a str>,
    pub(super) from: (NodeId, &'a Name),
    pub(super) to: (NodeId, &'a Name),
    pub(super) is_directed: bool,
}

impl Ends<'_> {
    /// The same for both directions.
    fn pair(&self) -> (NodeId, NodeId) {
        (self.from.0.min(self.to.0), self.from.0.max(self.to.0))
    }
}

/// The names of the edges, and which unnamed ones had to be numbered because they are parallel.
///
/// An unnamed directed edge pairs with the next one that runs the other way: the two are one link.
pub(super) fn link_names(edges: &[Ends<'_>]) -> (Vec<Name>, Vec<usize>) {
    let mut unpaired: HashMap<(NodeId, NodeId), std::collections::VecDeque<usize>> = HashMap::default();
    let mut links_between: HashMap<(NodeId, NodeId), usize> = HashMap::default();
    let mut partners = vec![None; edges.len()];
    let mut ordinals = vec![0; edges.len()];
    for (index, edge) in edges.iter().enumerate().filter(|(_, edge)| edge.name.is_none()) {
        if edge.is_directed {
            partners[index] =
                unpaired.get_mut(&(edge.to.0, edge.from.0)).and_then(|waiting| waiting.pop_front());
            if partners[index].is_some() {
                continue;
            }
            unpaired.entry((edge.from.0, edge.to.0)).or_default().push_back(index);
        }
        let count = links_between.entry(edge.pair()).or_default();
        *count += 1;
        ordinals[index] = *count;
    }
    let mut taken = UsedNames::of(edges.iter().filter_map(|edge| edge.name));
    let (mut names, mut numbered): (Vec<Name>, _) = (Vec::with_capacity(edges.len()), Vec::new());
    for (index, edge) in edges.iter().enumerate() {
        let joined = || format!("{}-{}", cut(edge.from.1), cut(edge.to.1));
        names.push(match (edge.name, partners[index]) {
            (Some(name), _) => name.clone(),
            (None, Some(partner)) => names[partner].clone(),
            (None, None) if links_between[&edge.pair()] == 1 => taken.claim(&joined()),
            (None, None) => {
                numbered.push(index);
                taken.claim(&format!("{}#{}", joined(), ordinals[index]))
            }
        });
    }
    (names, numbered)
}

fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_LABEL_BYTES)]
}

struct UsedNames {
    names: HashSet<Name>,
    clashes: usize,
}

impl UsedNames {
    fn of<'a>(names: impl Iterator<Item = &'a Name>) -> Self {
        Self { names: names.cloned().collect(), clashes: 0 }
    }

    /// `wanted`, or if that is taken too, `wanted` with `~` and a number.
    fn claim(&mut self, wanted: &str) -> Name {
        let mut name = Name::tidied(wanted, Name::MAX_BYTES);
        loop {
            match name {
                Some(name) if self.names.insert(name.clone()) => return name,
                _ => self.clashes += 1,
            }
            name = Name::tidied(&format!("{}~{}", cut(wanted), self.clashes), Name::MAX_BYTES);
        }
    }
}
