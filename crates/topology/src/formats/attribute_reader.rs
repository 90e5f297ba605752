//! Gives each node and edge its attributes, and accounts for those that are not read or are in doubt.

use std::borrow::Cow;
use std::rc::Rc;

use foldhash::HashMap;

use super::attributes::{EDGE_KEYS, EdgeKey, is_absent, list, parse};
use super::draft::{DraftEdge, DraftNode};
use super::options::ReadOptions;
use super::service::Service;
use crate::text::{Fault, Heading, Remarks, parse_flag, printable, quoted, with_unit};
use crate::units::Real;

/// A name and its value, as a file has them.
pub(super) struct Attribute<'a> {
    pub(super) name: &'a str,
    pub(super) value: Cow<'a, str>,
    pub(super) line: usize,
}

impl Attribute<'_> {
    fn fault(&self, problem: String) -> Fault {
        Fault::at(self.line, format!("{}: {problem}", printable(self.name)))
    }
}

/// What a column or an attribute of an edge holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    Key(EdgeKey),
    /// Shared-risk groups under another title, such as `Duct` or `SRLG 2`. An edge may have several such.
    RiskGroups,
    Service(Service),
    /// Whether it has both directions, as `bidirectional` or `duplex` says.
    TwoWay,
}

impl Meaning {
    pub(super) fn of(heading: &Heading) -> Option<Self> {
        const RISKS: &str = "srlg srg sharedrisk sharedrisklink riskgroup riskdomain failuredomain fatesharing \
                             sharedfate duct sharedduct conduit sharedconduit trench";
        const ENDINGS: [&str; 10] =
            ["", "s", "id", "ids", "name", "names", "value", "values", "list", "number"];
        let unnumbered = heading.key.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_risk = |risk| {
            unnumbered
                .strip_prefix(risk)
                .is_some_and(|rest| ENDINGS.contains(&rest.trim_start_matches("group")))
        };
        let is_of_directions = heading.is_one_of(&["bidirectional", "twoway", "direction", "duplex"]);
        (edge_key(&heading.key).map(Self::Key))
            .or(RISKS.split(' ').any(is_risk).then_some(Self::RiskGroups))
            .or(is_of_directions.then_some(Self::TwoWay))
            .or(Service::of(heading).map(Self::Service))
    }
}

fn edge_key(key: &str) -> Option<EdgeKey> {
    EDGE_KEYS.iter().find(|(_, names)| names.contains(&key)).map(|&(key, _)| key)
}

/// `None` if the value does not say. A `duplex` of `no` may mean half duplex, which has both directions.
fn is_two_way(heading: &Heading, value: &str) -> Option<bool> {
    match Heading::parse(value).key.as_str() {
        "both" | "bi" | "bidirectional" | "twoway" | "duplex" | "full" | "fullduplex" => Some(true),
        "uni" | "unidirectional" | "oneway" | "simplex" => Some(false),
        _ => parse_flag(value).ok().filter(|_| heading.is_one_of(&["bidirectional", "twoway"])),
    }
}

/// What is worked out once for each name.
struct Known {
    heading: Heading,
    meaning: Option<Meaning>,
    /// For a name such as `delay_unit`, the attribute whose unit it gives.
    unit_of: Option<EdgeKey>,
    is_ignored: bool,
}

pub(super) struct AttributeReader<'o> {
    pub(super) remarks: Remarks,
    options: &'o ReadOptions,
    names: HashMap<String, Rc<Known>>,
    /// The units that the graph states for all its edges, as FNSS writes them.
    graph_units: Vec<(EdgeKey, String)>,
}

impl<'o> AttributeReader<'o> {
    pub(super) fn new(options: &'o ReadOptions) -> Self {
        Self { remarks: Remarks::default(), options, names: HashMap::default(), graph_units: Vec::new() }
    }

    /// Lists `name` among the `things` that were not read, unless the user has said to ignore it.
    pub(super) fn unread(&mut self, things: &'static str, name: &str) {
        if !self.options.ignores(name) {
            self.remarks.unread(things, name);
        }
    }

    /// Takes an attribute of the whole graph, before the edges to which it applies.
    pub(super) fn graph(&mut self, name: &str, value: &str) {
        let known = self.known(name);
        match known.unit_of {
            _ if known.is_ignored => {}
            Some(key) => {
                self.graph_units.retain(|&(earlier, _)| earlier != key);
                self.graph_units.push((key, value.trim().to_owned()));
            }
            None => self.remarks.unread("attributes of the graph", name),
        }
    }

    pub(super) fn node(&mut self, node: &mut DraftNode, attributes: &[Attribute<'_>]) -> Result<(), Fault> {
        for attribute @ Attribute { name, value, line } in attributes {
            let (known, value) = (self.known(name), value.trim());
            match known.meaning {
                _ if known.is_ignored || value.is_empty() => {}
                // In a list of sites, `OK` under `State` is Oklahoma.
                Some(Meaning::Service(service)) if known.heading.key != "state" => {
                    let is_out =
                        service.rules_out("node", (name, value, *line), self.options, &mut self.remarks);
                    node.is_out_of_service |= is_out.map_err(|problem| attribute.fault(problem))?;
                }
                _ if node.set(&known.heading, value).map_err(|problem| attribute.fault(problem))? => {}
                _ => self.remarks.unread("attributes of nodes", name),
            }
        }
        Ok(())
    }

    pub(super) fn edge(&mut self, edge: &mut DraftEdge, attributes: &[Attribute<'_>]) -> Result<(), Fault> {
        let filled = attributes.iter().filter(|attribute| !attribute.value.trim().is_empty());
        let mut named: Vec<_> = filled.map(|attribute| (self.known(attribute.name), attribute)).collect();
        named.retain(|(known, _)| !known.is_ignored);
        let mut units = self.graph_units.clone();
        for (key, unit) in named.iter().filter_map(|(known, unit)| Some((known.unit_of?, unit.value.trim())))
        {
            units.retain(|&(earlier, _)| earlier != key);
            units.push((key, unit.to_owned()));
        }
        let mut taken: Vec<(EdgeKey, &Attribute<'_>)> = Vec::new();
        for &(ref known, attribute) in named.iter().filter(|(known, _)| known.unit_of.is_none()) {
            let Some(meaning) = known.meaning else {
                self.remarks.unread("attributes of links", attribute.name);
                continue;
            };
            let mut value = Cow::from(attribute.value.trim());
            if let Meaning::Key(key) = meaning {
                let unit = units.iter().find(|(of, _)| *of == key && known.heading.unit.is_none());
                value = with_unit(attribute.value.trim(), unit.map(|(_, unit)| unit.as_str()));
                self.note_rival(&mut taken, key, attribute);
            }
            self.take(edge, meaning, &known.heading, (attribute.name, &value, attribute.line))
                .map_err(|problem| attribute.fault(problem))?;
        }
        Ok(())
    }

    /// Takes one value of an edge, with its title as written and its line.
    pub(super) fn take(
        &mut self,
        edge: &mut DraftEdge,
        meaning: Meaning,
        heading: &Heading,
        (title, value, line): (&str, &str, usize),
    ) -> Result<(), String> {
        let key = match meaning {
            Meaning::Key(key) => key,
            Meaning::Service(service) => {
                edge.is_out_of_service |=
                    service.rules_out("link", (title, value, line), self.options, &mut self.remarks)?;
                return Ok(());
            }
            Meaning::RiskGroups => return self.take_risk_groups(edge, (title, value, line)),
            Meaning::TwoWay => {
                match is_two_way(heading, value) {
                    Some(is_two_way) => edge.is_directed |= !is_two_way,
                    None => self.remarks.unread("directions of links", title),
                }
                return Ok(());
            }
        };
        let bracketed = heading.unit.as_deref().unwrap_or_default().to_lowercase();
        if key == EdgeKey::Delay && ["rtt", "round"].iter().any(|sign| bracketed.contains(sign)) {
            let message =
                format_args!("{} was taken as the delay one way; if it is not, halve it", quoted(title));
            self.remarks.note("round trip", line, message);
        }
        match key {
            EdgeKey::Weight => edge.weight = self.rounded_metric((title, value, line)),
            EdgeKey::IgpMetric => edge.properties.igp_metric = self.rounded_metric((title, value, line)),
            _ => edge.set_key(key, heading, value)?,
        }
        let doubted = match key {
            EdgeKey::Loss => "loss",
            EdgeKey::Reservable => "reservable",
            EdgeKey::Delay => "delay",
            EdgeKey::Jitter => "jitter",
            EdgeKey::LocalId | EdgeKey::RemoteId if !is_absent(value) && value.parse::<u32>().is_err() => {
                self.remarks.unread("identifiers of links", title);
                return Ok(());
            }
            _ => return Ok(()),
        };
        self.remarks.check(doubted, line, &heading.with_unit(value));
        Ok(())
    }

    fn take_risk_groups(
        &mut self,
        edge: &mut DraftEdge,
        (title, value, line): (&str, &str, usize),
    ) -> Result<(), String> {
        if ["yes", "true"].iter().any(|word| value.eq_ignore_ascii_case(word)) {
            let option = quoted(&format!(":ignore={title}"));
            return Err(format!("name the shared-risk group, or add {option} to the file's name"));
        }
        let is_none =
            |name: &str| is_absent(name) || ["no", "false"].iter().any(|no| name.eq_ignore_ascii_case(no));
        for name in list(value).filter(|name| !is_none(name)) {
            edge.properties.srlgs.push(parse(name)?);
        }
        self.remarks.note("risk groups", line, format_args!("{} was read as srlgs", quoted(title)));
        Ok(())
    }

    /// A weight can mean anything, so one that is no metric is no fault.
    fn rounded_metric(&mut self, (title, value, line): (&str, &str, usize)) -> Option<u32> {
        let number = value.parse().ok().map(|Real(number)| number);
        let Some(number) = number.filter(|number| (0.0..=f64::from(u32::MAX)).contains(number)) else {
            if !is_absent(value) {
                let message =
                    format_args!("{} {} is no metric, and was not read", printable(title), quoted(value));
                self.remarks.note("no metric", line, message);
            }
            return None;
        };
        if number.fract() == 0.0 {
            return Some(number as u32);
        }
        let metric = number.round().max(1.0) as u32;
        let message = format_args!(
            "a metric is a whole number, so {} {} was rounded to {metric}; to keep the fractions, scale them all up",
            printable(title),
            quoted(value)
        );
        self.remarks.note("rounded metric", line, message);
        Some(metric)
    }

    /// Notes it if an earlier attribute of the edge, such as `capacity` before `bandwidth`, says something else.
    fn note_rival<'a>(
        &mut self,
        taken: &mut Vec<(EdgeKey, &'a Attribute<'a>)>,
        key: EdgeKey,
        attribute: &'a Attribute<'a>,
    ) {
        match taken.iter().find(|&&(earlier, _)| earlier == key) {
            None => taken.push((key, attribute)),
            Some((_, earlier))
                if earlier.value != attribute.value && !matches!(key, EdgeKey::Srlgs | EdgeKey::Label) =>
            {
                let (first, second) = (quoted(earlier.name), quoted(attribute.name));
                let message =
                    format_args!("{first} and {second} mean the same and differ; the second was taken");
                self.remarks.note("rivals", attribute.line, message);
            }
            Some(_) => {}
        }
    }

    fn known(&mut self, name: &str) -> Rc<Known> {
        if let Some(known) = self.names.get(name) {
            return known.clone();
        }
        let heading = Heading::parse(name);
        let is_measure = |key: &EdgeKey| {
            matches!(
                key,
                EdgeKey::Capacity | EdgeKey::Delay | EdgeKey::Jitter | EdgeKey::Distance | EdgeKey::Loss
            )
        };
        let (meaning, unit_of) =
            (Meaning::of(&heading), heading.unit_of().and_then(edge_key).filter(is_measure));
        let known = Rc::new(Known { heading, meaning, unit_of, is_ignored: self.options.ignores(name) });
        self.names.insert(name.to_owned(), known.clone());
        known
    }
}
