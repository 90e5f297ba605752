//! The output of `show mpls traffic-eng topology` on IOS XR, and on IOS, whose keys differ in case and spacing.

use super::advertised::{Advertised, groups_in, is_prompt, known_address};
use super::attributes::{metric, parse};
use super::content_lines;
use super::draft::{Draft, DraftEdge, DraftNode};
use crate::text::{Fault, Faults, Heading};
use crate::units::Bandwidth;

pub(super) fn recognises(text: &str) -> bool {
    content_lines(text)
        .take(50)
        .any(|(_, line)| line.starts_with("IGP Id:") || line.starts_with("My_System_id:"))
}

pub(super) fn read(text: &str) -> Result<Draft, Faults> {
    let mut reader = Reader::default();
    for (line, content) in content_lines(text) {
        // A pager's prompt stays in a terminal's log, with the backspaces that erased it.
        let content = content.trim_start_matches("--More--").trim_start_matches([' ', '\u{8}']);
        reader.take(line, content).map_err(|problem| Fault::at(line, problem))?;
    }
    Ok(reader.database.into_draft())
}

#[derive(Default)]
struct Reader {
    database: Advertised,
    /// The id of the node whose links follow.
    node: Option<String>,
    is_in_link: bool,
    /// A long list of SRLGs goes on over lines that have no key.
    is_in_srlgs: bool,
}

impl Reader {
    fn take(&mut self, line: usize, content: &str) -> Result<(), String> {
        if is_prompt(content) {
            (self.node, self.is_in_link) = (None, false);
        }
        let (first_key, rest) = content
            .split_once(':')
            .map_or((String::new(), content), |(key, rest)| (Heading::parse(key).key, rest));
        let is_numbers = content.chars().all(|c| matches!(c, '0'..='9' | ',' | ' '));
        self.is_in_srlgs = first_key == "srlgs" || self.is_in_srlgs && is_numbers;
        match (first_key.as_str(), self.database.draft.edges.last_mut().filter(|_| self.is_in_link)) {
            ("igpid", _) => self.begin_node(line, content),
            ("link", _) => self.begin_link(line, rest),
            (_, Some(edge)) if self.is_in_srlgs => {
                for number in rest.split([',', ' ']).filter(|word| !["", "None"].contains(word)) {
                    edge.properties.srlgs.push(parse(number)?);
                }
                Ok(())
            }
            (_, Some(edge)) => {
                for (key, value) in fields(content) {
                    if !take_of_link(edge, &Heading::parse(key).key, value)? && value != "Not present" {
                        self.database.remarks.unread("attributes of links", key);
                    }
                }
                Ok(())
            }
            (_, None) => Ok(()),
        }
    }

    fn begin_node(&mut self, line: usize, content: &str) -> Result<(), String> {
        let id = word(content, "igpid").ok_or("this node has no IGP Id")?;
        // What a LAN joins is known from the links that lead to it.
        (self.node, self.is_in_link) = ((!content.contains("Network Node")).then(|| id.to_owned()), false);
        if self.node.is_none() {
            return Ok(());
        }
        let router_id = word(content, "mplsteid").and_then(known_address);
        let label = Some(router_id.map_or(id.to_owned(), |address| address.to_string()));
        let node = DraftNode { label, router_id, ..DraftNode::new(id, line) };
        self.database.draft.add_node(node).map_err(|fault| fault.message)
    }

    fn begin_link(&mut self, line: usize, content: &str) -> Result<(), String> {
        let Some(source) = &self.node else { return Ok(()) };
        // OSPF names a LAN by an address of its designated router, which may also be that router's ID.
        let lan = word(content, "dr").map(|designated| format!("DR {designated}"));
        self.database.lans.extend(lan.clone());
        let target =
            lan.or(word(content, "nbrigpid").map(str::to_owned)).ok_or("this link has no Nbr IGP Id")?;
        self.is_in_link = true;
        let edge = DraftEdge { is_directed: true, ..DraftEdge::new(source, target, line) };
        self.database.draft.add_edge(edge).map_err(|fault| fault.message)
    }
}

/// Gives whether the key is known.
fn take_of_link(edge: &mut DraftEdge, key: &str, value: &str) -> Result<bool, String> {
    let rate = || parse::<Bandwidth>(&value.replace(['(', ')'], ""));
    let identifier = || value.parse().ok().filter(|&id| id > 0);
    let link = &mut edge.properties;
    match key {
        "intfaddress" => link.interface.local_address = known_address(value),
        "nbrintfaddress" => link.interface.remote_address = known_address(value),
        "intfid" => link.interface.local_id = identifier(),
        "nbrintfid" => link.interface.remote_id = identifier(),
        "temetric" => edge.metric = Some(metric(value)?),
        "igpmetric" => link.igp_metric = metric(value).ok(),
        "attributeflags" => link.affinities = groups_in(value)?,
        "physicalbw" => edge.capacity = Some(rate()?).filter(|&rate| rate > Bandwidth::ZERO),
        "maxreservablebwglobal" | "maxreservablebw" => edge.reservable_rate = Some(rate()?),
        // The advertisement's fragment, and the table of what is booked now.
        "fragid" | "bw" => {}
        _ => return Ok(value.is_empty()),
    }
    Ok(true)
}

fn fields(content: &str) -> impl Iterator<Item = (&str, &str)> {
    content.split(',').filter_map(|part| part.split_once(':')).map(|(key, value)| (key.trim(), value.trim()))
}

/// The first word of the field with this key.
fn word<'a>(content: &'a str, key: &str) -> Option<&'a str> {
    fields(content).find(|(found, _)| Heading::parse(found).key == key)?.1.split_whitespace().next()
}
