//! SNDlib networks, native and XML (Orlowski, Pióro, Tomaszewski and Wessäly). Each holds links and demands.
//!
//! Only installed capacity counts: modules are what could be bought.

use roxmltree::Node as Element;

use super::attributes::parse;
use super::content_lines;
use super::demand::{Demand, End};
use super::draft::{Draft, DraftEdge, DraftNode};
use super::xml::{self, Xml, find_all, find_text};
use crate::text::{Fault, Faults, quoted};
use crate::units::{Bandwidth, Real};

/// What one file holds.
#[derive(Default)]
pub(crate) struct Network {
    draft: Draft,
    pub(crate) demands: Vec<Demand>,
    /// The SI prefix of every rate.
    unit: Option<&'static str>,
    has_admissible_paths: bool,
}

pub(crate) fn recognises_native(text: &str) -> bool {
    let first = content_lines(text).next().map_or("", |(_, line)| line);
    first.starts_with("?SNDlib") || ["META(", "NODES("].contains(&first.replace(' ', "").as_str())
}

pub(crate) fn recognises_xml(text: &str) -> bool {
    let head = &text[..text.floor_char_boundary(4_096)];
    xml::recognises(text) && head.contains("<network") && !head.contains("<graphml")
}

pub(super) fn read_native(text: &str) -> Result<Draft, Faults> {
    Ok(Network::from_native(text)?.into_draft())
}

pub(super) fn read_xml(text: &str) -> Result<Draft, Faults> {
    Ok(Network::from_xml(text)?.into_draft())
}

impl Network {
    pub(crate) fn from_native(text: &str) -> Result<Self, Fault> {
        let first = content_lines(text).next().map_or("", |(_, line)| line);
        if let Some(kind) = ["model", "solution"].iter().find(|kind| first.contains(&format!("type: {kind}")))
        {
            return Err(Fault::whole(format!("this is an SNDlib {kind}; give the file of the network")));
        }
        let mut network = Self::default();
        network.draft.may_be_degrees = true;
        let (mut section, mut depth) = (("", 0), 0usize);
        for (line, content) in content_lines(text).filter(|(_, content)| !content.starts_with('?')) {
            let content = content.split(" #").next().unwrap_or_default();
            if depth == 0 {
                let name = content
                    .split_once('(')
                    .ok_or_else(|| Fault::at(line, "expected a section such as \"NODES (\""))?;
                section = (name.0.trim(), line);
            } else if content != ")" {
                network.native_row(section.0, line, content).map_err(|problem| Fault::at(line, problem))?;
            }
            // Free text in META may hold any brackets.
            if section.0 != "META" || depth == 0 || content == ")" {
                depth = (depth + content.matches('(').count()).saturating_sub(content.matches(')').count());
            }
        }
        if depth > 0 {
            return Err(Fault::at(
                section.1,
                format!("section {} is never closed; is the file cut short?", quoted(section.0)),
            ));
        }
        Ok(network)
    }

    fn native_row(&mut self, section: &str, line: usize, content: &str) -> Result<(), String> {
        let words: Vec<&str> =
            content.split([' ', '\t', '(', ')', '=']).filter(|word| !word.is_empty()).take(8).collect();
        match (section, &words[..]) {
            ("META", ["unit", unit]) => self.set_unit(unit),
            ("NODES", [id]) => self.node(line, id, None),
            ("NODES", [id, x, y]) => self.node(line, id, Some((x, y))),
            ("NODES", _) => Err("expected: id ( longitude latitude )".to_owned()),
            ("LINKS", [id, from, to, installed, ..]) => self.link(line, [id, from, to], Some(installed)),
            ("LINKS", _) => Err("expected: id ( source target ) capacity ...".to_owned()),
            ("DEMANDS", [id, from, to, _, rate, hops]) => self.demand(line, [id, from, to], rate, Some(hops)),
            ("DEMANDS", _) => Err("expected: id ( source target ) unit value length".to_owned()),
            _ => {
                self.has_admissible_paths |= section == "ADMISSIBLE_PATHS";
                Ok(())
            }
        }
    }

    pub(crate) fn from_xml(text: &str) -> Result<Self, Fault> {
        let xml = Xml::parse(text, "network")?;
        let mut network = Self::default();
        let kind = find_all(xml.root(), "nodes").next().and_then(|nodes| nodes.attribute("coordinatesType"));
        network.draft.may_be_degrees = kind != Some("pixel");
        for element in xml.root().descendants() {
            network.xml_element(xml.line(element), element).map_err(|problem| xml.fault(element, problem))?;
        }
        Ok(network)
    }

    fn xml_element(&mut self, line: usize, element: Element<'_, '_>) -> Result<(), String> {
        let tag = element.tag_name().name();
        let id = || element.attribute("id").ok_or_else(|| format!("<{tag}> has no \"id\" attribute"));
        let child = |name| find_text(element, name).ok_or_else(|| format!("<{tag}> has no <{name}>"));
        match tag {
            "unit" => self.set_unit(element.text().unwrap_or_default().trim()),
            "node" => self.node(line, id()?, child("x").ok().zip(child("y").ok())),
            "link" => {
                let installed =
                    find_all(element, "preInstalledModule").find_map(|module| find_text(module, "capacity"));
                self.link(line, [id()?, child("source")?, child("target")?], installed)
            }
            "demand" => {
                let ends = [id()?, child("source")?, child("target")?];
                self.demand(line, ends, child("demandValue")?, child("maxPathLength").ok())
            }
            _ => {
                self.has_admissible_paths |= tag == "admissiblePath";
                Ok(())
            }
        }
    }

    fn set_unit(&mut self, unit: &str) -> Result<(), String> {
        let units = [("BITPERSEC", ""), ("KBITPERSEC", "k"), ("MBITPERSEC", "M"), ("GBITPERSEC", "G")];
        // The network `brain` has the plural.
        let unit = unit.to_uppercase().replace("BITSPER", "BITPER");
        self.unit = Some(crate::text::one_of("unit", &unit, &units)?);
        Ok(())
    }

    fn rate(&self, number: &str) -> Result<Bandwidth, String> {
        let (Real(value), unit) = (parse(number)?, self.unit.unwrap_or("M"));
        let bps = value * parse::<Bandwidth>(&format!("1{unit}"))?.as_f64();
        // Measured matrices hold rates under one bit a second, which are as good as none.
        if (0.0..1.0).contains(&bps) { Ok(Bandwidth::ZERO) } else { parse(&format!("{number}{unit}")) }
    }

    fn node(&mut self, line: usize, id: &str, position: Option<(&str, &str)>) -> Result<(), String> {
        let mut node = DraftNode::new(id, line);
        if let Some((x, y)) = position {
            (node.x, node.y) = (Some(parse::<Real>(x)?.0), Some(parse::<Real>(y)?.0));
        }
        self.draft.add_node(node).map_err(|fault| fault.message)
    }

    fn link(
        &mut self,
        line: usize,
        [id, from, to]: [&str; 3],
        installed: Option<&str>,
    ) -> Result<(), String> {
        let capacity =
            installed.map(|rate| self.rate(rate)).transpose()?.filter(|&rate| rate > Bandwidth::ZERO);
        let edge = DraftEdge { name: Some(parse(id)?), capacity, ..DraftEdge::new(from, to, line) };
        self.draft.add_edge(edge).map_err(|fault| fault.message)
    }

    fn demand(
        &mut self,
        line: usize,
        [id, from, to]: [&str; 3],
        rate: &str,
        hops: Option<&str>,
    ) -> Result<(), String> {
        let mut demand = Demand::new(
            line,
            Some(parse(id)?),
            End::Name(parse(from)?),
            End::Name(parse(to)?),
            self.rate(rate)?,
        );
        demand.terms.hops = hops.filter(|&hops| hops != "UNLIMITED").map(parse).transpose()?;
        self.demands.push(demand);
        Ok(())
    }

    pub(crate) fn warnings_of_demands(&self) -> impl Iterator<Item = String> {
        let paths = "the admissible paths were not read; a demand may take any path";
        self.unit_warning().into_iter().chain(self.has_admissible_paths.then(|| paths.to_owned()))
    }

    fn unit_warning(&self) -> Option<String> {
        self.unit.is_none().then(|| "the file states no unit, so rates were taken as Mbit/s".to_owned())
    }

    fn into_draft(mut self) -> Draft {
        if self.draft.edges.iter().any(|edge| edge.capacity.is_some()) {
            self.draft.warnings.extend(self.unit_warning());
        }
        let ends: foldhash::HashSet<_> =
            self.draft.edges.iter().map(|edge| (&edge.source, &edge.target)).collect();
        let both_ways =
            self.draft.edges.iter().filter(|edge| ends.contains(&(&edge.target, &edge.source))).count();
        if both_ways > 0 {
            let warning = format!(
                "{both_ways} links are also listed the other way round; each stays a two-way link of its own"
            );
            self.draft.warnings.push(warning);
        }
        self.draft
    }
}
