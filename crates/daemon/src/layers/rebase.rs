//! Keeps an edit when the link or node beneath it changes.

use crm_store::Edit;
use crm_topology::{Builder, Link, Name, Node, Properties, Topology};

/// Moves an edit onto what is now beneath it. Gives whether it still says anything.
pub(super) fn rebase(edit: &mut Edit, beneath: Option<Topology>) -> bool {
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

/// Whether two fragments are the same but for what the IGP assigns, which no edit sets. A new dump of a router's
/// database differs so after a flap, and so does a file that an earlier release read less of.
pub(super) fn differ_only_in_igp(old: &Topology, new: &Topology) -> bool {
    let node = |(_, node): (_, &Node)| (node.name.clone(), node.router_id, node.position, node.area.clone());
    let link = |(_, link): (_, &Link)| {
        let mut link = link.clone();
        let Properties { igp_metric, interface, .. } = &mut link.properties;
        (*igp_metric, interface.adjacency_sid, interface.local_id, interface.remote_id) =
            (None, None, None, None);
        link
    };
    old.nodes().map(node).eq(new.nodes().map(node)) && old.links().map(link).eq(new.links().map(link))
}
