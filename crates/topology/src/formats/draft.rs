//! The nodes and edges of a topology file as parsed, before names, capacities and delays are filled in.

use std::net::IpAddr;

use compact_str::CompactString;

use crate::learned::NodeDetails;
use crate::text::Fault;
use crate::units::{Bandwidth, Span};
use crate::{Interface, MAX_LINKS, MAX_NODES, Name, Properties};

#[derive(Default)]
pub(crate) struct Draft {
    pub(super) nodes: Vec<DraftNode>,
    pub(super) edges: Vec<DraftEdge>,
    pub(super) warnings: Vec<String>,
    /// Whether the file is native TOML, whose names are never changed or numbered.
    pub(super) is_native: bool,
    /// The name of the format, if reading has shown it to be a special one.
    pub(super) format: Option<&'static str>,
    /// The format lists no nodes, so the ends of edges make them.
    pub(super) implies_nodes: bool,
    /// The file is a spreadsheet with a row for each link.
    pub(super) is_list_of_links: bool,
    /// The format does not say whether `x` and `y` are degrees.
    pub(super) may_be_degrees: bool,
    /// The file is a dump of a running network, in which a link may have no bandwidth for a moment.
    pub(super) may_lack_bandwidths: bool,
}

#[derive(Default)]
pub(super) struct DraftNode {
    pub(super) id: String,
    pub(super) line: usize,
    pub(super) label: Option<String>,
    pub(super) latitude: Option<f64>,
    pub(super) longitude: Option<f64>,
    pub(super) x: Option<f64>,
    pub(super) y: Option<f64>,
    pub(super) router_id: Option<IpAddr>,
    pub(super) area: Option<Name>,
    pub(super) node_sid: Option<u32>,
    pub(super) max_sid_depth: Option<u8>,
    pub(super) details: NodeDetails,
    pub(super) is_hyperedge: bool,
    /// It is left out, and its links with it.
    pub(super) is_out_of_service: bool,
}

#[derive(Clone)]
pub(super) struct DraftEdge {
    pub(super) source: String,
    pub(super) target: String,
    pub(super) line: usize,
    pub(super) is_directed: bool,
    pub(super) name: Option<Name>,
    /// What tells it from parallel links if it has no name, the same for both directions: an interface or an address.
    pub(super) port: Option<String>,
    /// It is left out, but counts when parallel links are numbered, so that the others keep their names.
    pub(super) is_out_of_service: bool,
    pub(super) capacity: Option<Bandwidth>,
    /// The most that may be booked, which becomes a share once the capacity is known.
    pub(super) reservable_rate: Option<Bandwidth>,
    /// Free text that may hold a speed.
    pub(super) label: Option<String>,
    /// The Topology Zoo's `LinkSpeed` and `LinkSpeedUnits`.
    pub(super) zoo_speed: (Option<String>, Option<String>),
    pub(super) delay: Option<Span>,
    pub(super) kilometres: Option<f64>,
    pub(super) metric: Option<u32>,
    /// A `weight` or `cost`, which stands in for a missing metric.
    pub(super) weight: Option<u32>,
    pub(super) capacity_lacked_unit: bool,
    pub(super) delay_lacked_unit: bool,
    pub(super) length_lacked_unit: bool,
    /// Everything but the capacity, the delay and the metric.
    pub(super) properties: Properties,
    /// The interface and the adjacency SID at the target, which only an undirected edge may have.
    pub(super) reverse_interface: Option<Name>,
    pub(super) reverse_adjacency_sid: Option<u32>,
}

/// As much of an edge as it takes to find its ends and to name it. It is a quarter of the size.
pub(super) struct Outline {
    pub(super) source: CompactString,
    pub(super) target: CompactString,
    pub(super) line: usize,
    pub(super) is_directed: bool,
    pub(super) name: Option<Name>,
    pub(super) port: Option<Box<str>>,
}

impl DraftNode {
    pub(super) fn new(id: impl Into<String>, line: usize) -> Self {
        Self { id: id.into(), line, ..Self::default() }
    }
}

impl DraftEdge {
    pub(super) fn new(source: impl Into<String>, target: impl Into<String>, line: usize) -> Self {
        Self {
            source: source.into(),
            target: target.into(),
            line,
            is_directed: false,
            name: None,
            port: None,
            is_out_of_service: false,
            capacity: None,
            reservable_rate: None,
            label: None,
            zoo_speed: (None, None),
            delay: None,
            kilometres: None,
            metric: None,
            weight: None,
            capacity_lacked_unit: false,
            delay_lacked_unit: false,
            length_lacked_unit: false,
            properties: Properties::new(Bandwidth::ZERO),
            reverse_interface: None,
            reverse_adjacency_sid: None,
        }
    }

    pub(super) fn stated_capacity(&self) -> Option<Bandwidth> {
        self.capacity.or_else(|| {
            let (speed, unit) = (self.zoo_speed.0.as_ref()?, self.zoo_speed.1.as_deref().unwrap_or_default());
            let speed = format!("{speed} {unit}");
            let has_unit = speed.trim_end().ends_with(char::is_alphabetic);
            speed.parse().ok().filter(|&parsed| parsed > Bandwidth::ZERO && has_unit)
        })
    }

    pub(super) fn outline(&self) -> Outline {
        Outline {
            source: self.source.as_str().into(),
            target: self.target.as_str().into(),
            line: self.line,
            is_directed: self.is_directed,
            name: self.name.clone(),
            port: self.port.as_deref().map(Into::into),
        }
    }

    /// The interface at the end whose id sorts first, which is the same whichever way round the file has the link.
    pub(super) fn first_interface(&self) -> Option<String> {
        let name = if self.source <= self.target {
            &self.properties.interface.name
        } else {
            &self.reverse_interface
        };
        name.as_ref().map(String::from)
    }

    /// An undirected edge as two directed ones, whose properties may then differ.
    pub(super) fn into_directions(mut self) -> [Self; 2] {
        let interface = self.interface_back();
        (self.is_directed, self.reverse_interface, self.reverse_adjacency_sid) = (true, None, None);
        let mut back = Self { source: self.target.clone(), target: self.source.clone(), ..self.clone() };
        back.properties.interface = interface;
        [self, back]
    }

    /// The interface of the way back, at the target.
    pub(super) fn interface_back(&self) -> Interface {
        Interface {
            name: self.reverse_interface.clone(),
            adjacency_sid: self.reverse_adjacency_sid,
            ..self.properties.interface.mirrored()
        }
    }

    /// Sets the direction from the arrowheads of a yEd drawing, since yEd marks every graph as directed.
    pub(super) fn follow_arrows(&mut self, [at_source, at_target]: [bool; 2]) {
        self.is_directed = at_source != at_target;
        if at_source && !at_target {
            std::mem::swap(&mut self.source, &mut self.target);
        }
    }
}

impl Draft {
    pub(super) fn add_node(&mut self, node: DraftNode) -> Result<(), Fault> {
        if self.nodes.len() == MAX_NODES {
            return Err(Fault::at(node.line, format!("the file has more than {MAX_NODES} nodes")));
        }
        self.nodes.push(node);
        Ok(())
    }

    pub(super) fn add_edge(&mut self, edge: DraftEdge) -> Result<(), Fault> {
        check_link_count(self.edges.len(), edge.line)?;
        self.edges.push(edge);
        Ok(())
    }
}

/// Refuses the link on `line` if the `count` before it is the limit.
pub(super) fn check_link_count(count: usize, line: usize) -> Result<(), Fault> {
    if count < MAX_LINKS {
        Ok(())
    } else {
        Err(Fault::at(line, format!("the file has more than {MAX_LINKS} links")))
    }
}
