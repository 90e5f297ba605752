//! Turns a parsed file into a topology: names its nodes and links, fills in capacities and delays, and counts each
//! assumption.

use foldhash::HashMap;

use super::assumed::Assumed;
use super::draft::{Draft, DraftEdge, DraftNode, Outline};
use super::naming::{self, Ends};
use super::speed_label;
use crate::text::{Fault, Faults, counted, did_you_mean, quoted};
use crate::units::{Bandwidth, Ratio, Span};
use crate::{Builder, Name, Node, NodeId, Position, Properties, Topology};

/// A topology as it was read.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Import {
    /// The network.
    pub topology: Topology,
    /// The format that the file turned out to have.
    pub format: &'static str,
    /// What was assumed or dropped, a line each.
    pub warnings: Vec<String>,
    /// The counts behind the warnings.
    pub assumed: Assumed,
}

pub(super) fn finish(
    mut draft: Draft,
    format: &'static str,
    default: Option<Bandwidth>,
) -> Result<Import, Faults> {
    let edges = std::mem::take(&mut draft.edges);
    draft.may_be_degrees &= could_be_degrees(&draft.nodes);
    if draft.may_be_degrees && edges.iter().any(|edge| edge.delay.is_none() && edge.kilometres.is_none()) {
        draft.warnings.push("positions were taken as longitude and latitude".to_owned());
    }
    let outlines = edges.iter().map(DraftEdge::outline).collect();
    finish_from_outlines(draft, outlines, shrinking(edges), format, default)
}

/// For a draft that has no edges. `edges` gives one for each outline, so they need never be in memory together.
pub(super) fn finish_from_outlines(
    mut draft: Draft,
    outlines: Vec<Outline>,
    edges: impl Iterator<Item = DraftEdge>,
    format: &'static str,
    default: Option<Bandwidth>,
) -> Result<Import, Faults> {
    let format = draft.format.unwrap_or(format);
    if draft.implies_nodes {
        imply_nodes(&mut draft, &outlines)?;
    }
    if draft.nodes.is_empty() {
        return Err(Fault::whole(format!("this {format} file has no nodes or links")).into());
    }
    let mut import = Importer {
        builder: Builder::default(),
        assumed: Assumed::default(),
        warnings: std::mem::take(&mut draft.warnings),
        faults: Faults::default(),
    };
    let doubled = draft.is_list_of_links.then(|| listed_both_ways(&outlines)).flatten();
    let nodes = import.add_nodes(&draft);
    import.faults = import.faults.or(Faults::default())?;
    let ends = import.find_ends(&draft, &outlines, &nodes);
    draft.nodes = Vec::new();
    let names = import.name_links(&draft, &outlines, &ends);
    let directions = outlines.iter().map(|edge| if edge.is_directed { 1 } else { 2 }).sum();
    drop(outlines);
    import.builder.reserve_links(names.len(), directions);
    import.add_links(edges.zip(ends), names, default);
    let Importer { builder, assumed, mut warnings, faults } = import;
    let topology = faults.or(builder)?.build();
    if topology.node_count() == 0 {
        return Err(Fault::whole("no node in the file is in service").into());
    }
    warnings.extend(assumed.summary(default, draft.is_native));
    warnings.extend(doubled);
    warnings.extend(topology.lookalikes());
    let one_way = topology.links().filter(|(_, link)| link.reverse.is_none()).count();
    if one_way > 0 && !draft.is_native {
        warnings.push(format!("no edge in the opposite direction, so one-way: {}", counted(one_way, "link")));
    }
    let components = topology.components();
    if components > 1 {
        warnings.push(format!("the network is in {components} separate parts, with no path between them"));
    }
    Ok(Import { topology, format, warnings, assumed })
}

/// Warns if a list of circuits has one from both of its ends, which would double its capacity.
fn listed_both_ways(edges: &[Outline]) -> Option<String> {
    let mut seen = foldhash::HashSet::default();
    let mut second_rows = edges.iter().filter(|edge| {
        let (source, target) = (&edge.source, &edge.target);
        !edge.is_directed
            && edge.port.is_none()
            && source != target
            && seen.insert((source, target))
            && seen.contains(&(target, source))
    });
    let example = second_rows.next()?;
    Some(format!(
        "listed in both directions, as {} and {} are: {} of nodes; each row is a two-way link, so if these are \
         one link, keep one row, or add a CSV column one_way",
        quoted(&example.target),
        quoted(&example.source),
        counted(1 + second_rows.count(), "pair"),
    ))
}

fn imply_nodes(draft: &mut Draft, edges: &[Outline]) -> Result<(), Fault> {
    let mut seen = foldhash::HashSet::default();
    for (end, line) in edges.iter().flat_map(|edge| [(&edge.source, edge.line), (&edge.target, edge.line)]) {
        if seen.insert(end) {
            draft.add_node(DraftNode::new(end.as_str(), line))?;
        }
    }
    Ok(())
}

struct Importer {
    builder: Builder,
    assumed: Assumed,
    warnings: Vec<String>,
    faults: Faults,
}

impl Importer {
    /// Gives the place of each node in the topology, or `None` for one that is left out.
    fn add_nodes(&mut self, draft: &Draft) -> Vec<Option<NodeId>> {
        let names = naming::node_names(&draft.nodes, &mut self.warnings);
        self.builder.reserve_nodes(draft.nodes.len());
        let mut lines: HashMap<&str, usize> = HashMap::default();
        let mut places = Vec::with_capacity(draft.nodes.len());
        for (node, name) in draft.nodes.iter().zip(names) {
            if let Some(first) = lines.insert(&node.id, node.line) {
                self.faults.push(Fault::at(
                    node.line,
                    format!("node {} is already on line {first}", quoted(&node.id)),
                ));
            }
            if node.is_out_of_service {
                places.push(None);
                continue;
            }
            let position = match (node.latitude.zip(node.longitude), node.x.zip(node.y)) {
                (Some((latitude, longitude)), _) => Some(Position::Globe { latitude, longitude }),
                (_, Some((longitude, latitude))) if draft.may_be_degrees => {
                    Some(Position::Globe { latitude, longitude })
                }
                (_, plane) => plane.map(|(x, y)| Position::Plane { x, y }),
            };
            let added = self.builder.node(Node {
                node_sid: node.node_sid,
                max_sid_depth: node.max_sid_depth,
                name,
                router_id: node.router_id,
                position,
                area: node.area.clone(),
                other_router_ids: node.details.other_router_ids.clone(),
                node_sid_index: node.details.node_sid_index,
                srgb: node.details.srgb.clone(),
                is_overloaded: node.details.is_overloaded,
                has_unknown_igp_paths: node.details.has_unknown_igp_paths,
            });
            places.push(self.faults.keep(added.map_err(|problem| Fault::at(node.line, problem))));
        }
        let hyperedges = draft.nodes.iter().filter(|node| node.is_hyperedge).count();
        if hyperedges > 0 {
            self.warnings.push(format!("hyperedges kept as ordinary nodes: {hyperedges}"));
        }
        places
    }

    /// `names` has one for each edge that has ends.
    fn add_links(
        &mut self,
        edges: impl Iterator<Item = (DraftEdge, Option<[NodeId; 2]>)>,
        names: Vec<Name>,
        default: Option<Bandwidth>,
    ) {
        let (mut names, mut lacking, mut limited_twice) = (names.into_iter(), Vec::new(), Vec::new());
        for (mut edge, ends) in edges {
            if let Some(capacity) = edge.stated_capacity() {
                self.assumed.stated_capacities += 1;
                self.assumed.stated_capacity_sum = self.assumed.stated_capacity_sum.saturating_add(capacity);
            }
            limited_twice.extend(edge.properties.drop_repeated_limits().map(|class| (edge.line, class)));
            let named = ends.and_then(|ends| Some((ends, names.next()?)));
            let Some(([from, to], name)) = named.filter(|_| !edge.is_out_of_service) else { continue };
            let edge = &edge;
            let Some(capacity) = self.capacity_of(edge, default) else {
                lacking.push((edge.line, name));
                continue;
            };
            self.assumed.weight_metrics += usize::from(edge.metric.is_none() && edge.weight.is_some());
            let metric = edge.metric.or(edge.weight).or(edge.properties.igp_metric).unwrap_or(1);
            let properties = Properties {
                capacity,
                reservable: (edge
                    .reservable_rate
                    .and_then(|most| Ratio::from_f64(most.fraction_of(capacity))))
                .or(edge.properties.reservable),
                delay: self.delay_of(edge, from, to),
                metric,
                ..edge.properties.clone()
            };
            let added = self.add_directions(edge, name, [from, to], properties);
            self.faults.keep(added);
        }
        if let Some((line, class)) = limited_twice.first() {
            self.warnings.push(format!(
                "a class is limited twice, as {} is on line {line}, so only the first limit counts: {}",
                quoted(class),
                counted(limited_twice.len(), "link"),
            ));
        }
        if let Some((line, name)) = lacking.first() {
            let others = if lacking.len() > 1 {
                format!(", and nor have {} more", lacking.len() - 1)
            } else {
                String::new()
            };
            let advice = "pass --capacity (such as --capacity 10G) for links whose file gives none";
            self.faults
                .push(Fault::at(*line, format!("link {} has no capacity{others}; {advice}", quoted(name))));
        }
    }

    fn name_links(&mut self, draft: &Draft, outlines: &[Outline], ends: &[Option<[NodeId; 2]>]) -> Vec<Name> {
        let edges: Vec<_> =
            outlines.iter().zip(ends).filter_map(|(edge, &ends)| Some((edge, ends?))).collect();
        let name_of = |id: NodeId| (id, &self.builder.node_at(id).name);
        let ends = edges.iter().map(|&(edge, [from, to])| Ends {
            name: edge.name.as_ref(),
            port: edge.port.as_deref(),
            from: name_of(from),
            to: name_of(to),
            is_directed: edge.is_directed,
        });
        let mut ends: Vec<_> = ends.collect();
        let renamed =
            if draft.is_native || draft.is_list_of_links { Vec::new() } else { naming::disambiguate(&ends) };
        ends.iter_mut().zip(&renamed).for_each(|(ends, name)| ends.name = name.as_ref().or(ends.name));
        let by_port = naming::by_port(&ends);
        ends.iter_mut().zip(&by_port).for_each(|(ends, name)| ends.name = name.as_ref().or(ends.name));
        let (names, numbered) = naming::link_names(&ends);
        if let Some(example) = renamed.iter().flatten().next() {
            let count = counted(renamed.iter().flatten().count(), "link");
            self.warnings
                .push(format!("{count} share a name, so each has its ends added, as in {}", quoted(example)));
        }
        self.report_parallel(draft, numbered.iter().map(|&index| (edges[index].0, &names[index])));
        names
    }

    fn add_directions(
        &mut self,
        edge: &DraftEdge,
        name: Name,
        [from, to]: [NodeId; 2],
        forward: Properties,
    ) -> Result<(), Fault> {
        let fault = |problem| Fault::at(edge.line, problem);
        if edge.is_directed {
            if edge.reverse_interface.is_some() || edge.reverse_adjacency_sid.is_some() {
                let problem = "is one-way, so it has no reverse_interface or reverse_adjacency_sid";
                return Err(Fault::at(edge.line, format!("link {} {problem}", quoted(&name))));
            }
            return self.builder.one_way(name, from, to, forward).map_err(fault);
        }
        let backward = Properties { interface: edge.interface_back(), ..forward.clone() };
        self.builder.one_way(name.clone(), from, to, forward).map_err(fault)?;
        self.builder.one_way(name, to, from, backward).map_err(fault)
    }

    /// The ends of each edge, or `None` for a self-loop and for one whose node is left out.
    fn find_ends(
        &mut self,
        draft: &Draft,
        outlines: &[Outline],
        nodes: &[Option<NodeId>],
    ) -> Vec<Option<[NodeId; 2]>> {
        let ids: HashMap<&str, Option<NodeId>> =
            draft.nodes.iter().map(|node| &*node.id).zip(nodes.iter().copied()).collect();
        let mut edges = Vec::with_capacity(outlines.len());
        for edge in outlines {
            let find = |id: &str| {
                ids.get(id).copied().ok_or_else(|| {
                    let link = edge
                        .name
                        .as_ref()
                        .map_or("a link".to_owned(), |name| format!("link {}", quoted(name)));
                    let hint = did_you_mean(id, draft.nodes.iter().map(|node| &*node.id));
                    Fault::at(edge.line, format!("{link} ends at unknown node {}{hint}", quoted(id)))
                })
            };
            let [from, to] = [&edge.source, &edge.target].map(|end| self.faults.keep(find(end)).flatten());
            self.assumed.self_loops += usize::from(from.is_some() && from == to);
            edges.push(from.zip(to).filter(|(from, to)| from != to).map(Into::into));
            if self.faults.is_full() {
                break;
            }
        }
        edges
    }

    fn report_parallel<'a>(
        &mut self,
        draft: &Draft,
        numbered: impl Iterator<Item = (&'a Outline, &'a Name)>,
    ) {
        let mut numbered = numbered.peekable();
        if draft.is_native {
            for (edge, _) in numbered {
                let ends = format!("{} and {}", quoted(&edge.source), quoted(&edge.target));
                self.faults.push(Fault::at(
                    edge.line,
                    format!("the links between {ends} are parallel, so each needs a name"),
                ));
            }
        } else if let Some(&(_, example)) = numbered.peek() {
            self.warnings.push(format!(
                "{} parallel links have no names and are numbered in file order, as in {}; removing or reordering \
                 one renumbers the rest",
                numbered.count(),
                quoted(example)
            ));
        }
    }

    fn capacity_of(&mut self, edge: &DraftEdge, default: Option<Bandwidth>) -> Option<Bandwidth> {
        if let Some(capacity) = edge.stated_capacity() {
            if edge.capacity_lacked_unit {
                self.assumed.unitless_capacities += 1;
                self.assumed.unitless_capacity_line.get_or_insert(edge.line);
            }
            return Some(capacity);
        }
        let labelled = edge.label.as_deref().and_then(speed_label::speed);
        self.assumed.labelled_capacities += usize::from(labelled.is_some());
        self.assumed.default_capacities += usize::from(labelled.is_none());
        labelled.or(default)
    }

    fn delay_of(&mut self, edge: &DraftEdge, from: NodeId, to: NodeId) -> Span {
        self.assumed.unitless_delays += usize::from(edge.delay_lacked_unit);
        edge.delay.unwrap_or_else(|| {
            let apart =
                || self.builder.node_at(from).position?.kilometres_to(self.builder.node_at(to).position?);
            let kilometres = edge.kilometres.or_else(apart);
            self.assumed.unitless_lengths += usize::from(edge.length_lacked_unit);
            self.assumed.distance_delays += usize::from(kilometres.is_some());
            if kilometres.is_none() {
                self.assumed.zero_delays += 1;
                self.assumed.zero_delay_line.get_or_insert(edge.line);
            }
            kilometres.map_or(Span::ZERO, Properties::fibre_delay)
        })
    }
}

/// The items in order. The list's memory is given back as they are taken, for the topology to grow into.
fn shrinking<T>(mut items: Vec<T>) -> impl Iterator<Item = T> {
    items.reverse();
    std::iter::from_fn(move || {
        if items.len() > 1_024 && items.len() < items.capacity() / 8 * 7 {
            items.shrink_to_fit();
        }
        items.pop()
    })
}

/// Whether `x` and `y` look like longitude and latitude. Graph layouts stay within the unit square, and pixels exceed
/// the range of degrees.
fn could_be_degrees(nodes: &[DraftNode]) -> bool {
    let points = || nodes.iter().filter_map(|node| node.x.zip(node.y));
    points().all(|(x, y)| x.abs() <= 180.0 && y.abs() <= 90.0)
        && points().any(|(x, y)| x.abs().max(y.abs()) > 1.0)
}
