//! The ways to choose a path for a new request. A scheme only proposes: the router checks that its path fits.

mod baseline;
mod cheapest;
#[cfg(test)]
mod example;
mod localized;
mod order;
mod priced;
mod stale;

use std::fmt;
use std::str::FromStr;

use crm_topology::LinkId;
use crm_topology::text::{OptionError, Options, one_of};
use crm_topology::units::{Bandwidth, Span, Time};

use crate::graph::Graph;
use crate::search::Search;
use crate::{Ask, Cost, Miss, Mode, Room};
pub(crate) use cheapest::exact;
use order::Order;

/// One request, and all that a scheme may use to place it.
pub(crate) struct PathRequest<'a> {
    pub(crate) graph: &'a Graph,
    pub(crate) search: &'a mut Search,
    pub(crate) ask: &'a Ask,
    pub(crate) room: &'a Room<'a>,
    pub(crate) cost: Cost,
    pub(crate) now: Time,
    pub(crate) mode: Mode,
    /// Counted by a scheme that tries paths itself.
    pub(crate) probes: u64,
}

/// A proposed path.
pub(crate) struct Choice {
    pub(crate) links: Vec<LinkId>,
    /// To be booked even if the path needs less.
    pub(crate) at_least: Bandwidth,
}

impl From<Vec<LinkId>> for Choice {
    fn from(links: Vec<LinkId>) -> Self {
        Self { links, at_least: Bandwidth::ZERO }
    }
}

/// A path, or a miss; with no miss, the router works the reason out.
pub(crate) type Chosen = Result<Choice, Option<Miss>>;

pub(crate) trait Scheme: Send {
    /// In a trial, this must leave alone all that later choices depend on.
    fn choose(&mut self, request: &mut PathRequest<'_>) -> Chosen;

    /// A copy of the scheme and all that it has learned, if one can be made.
    fn fork(&self) -> Option<Box<dyn Scheme>> {
        None
    }

    /// Whether [`Self::fork`] gives a copy.
    fn can_fork(&self) -> bool {
        false
    }

    /// Whether it finds a path whenever one fits.
    fn is_exact(&self) -> bool {
        false
    }

    /// A command has ended. If it was interrupted, the scheme unlearns what the command taught it.
    fn end_command(&mut self, _is_interrupted: bool) {}

    /// Says, before the first request, that the network is repacked.
    fn expect_repacking(&mut self) {}

    /// A link has opened or closed.
    fn forget(&mut self) {}

    /// See [`Router::booked`](crate::Router::booked).
    fn booked(&mut self, _id: u64, _links: &[LinkId], _latency: Span) {}

    /// See [`Router::released`](crate::Router::released).
    fn released(&mut self, _id: u64) {}
}

type Built = Result<Box<dyn Scheme>, OptionError>;

/// A scheme as users see it listed.
#[derive(Debug)]
#[non_exhaustive]
pub struct SchemeInfo {
    /// What users type.
    pub name: &'static str,
    /// `central` if it sees link state, or else `localized`.
    pub family: &'static str,
    /// What it does, in a line.
    pub summary: &'static str,
    build: fn(&mut Options<'_>, u64) -> Built,
}

const fn central(
    name: &'static str,
    summary: &'static str,
    build: fn(&mut Options<'_>, u64) -> Built,
) -> SchemeInfo {
    SchemeInfo { name, family: "central", summary, build }
}

const fn local(
    name: &'static str,
    summary: &'static str,
    build: fn(&mut Options<'_>, u64) -> Built,
) -> SchemeInfo {
    SchemeInfo { name, family: "localized", summary, build }
}

/// Every scheme. The first is the default.
#[rustfmt::skip]
pub const SCHEMES: &[SchemeInfo] = &[
    central("optimal", "the cheapest path that fits, exactly", cheapest::optimal),
    central("priced", "refuses a path that costs the network more than it carries", priced::build),
    central("modified-dijkstra", "the published search, with one label a node", cheapest::modified_dijkstra),
    central("min-hop", "the fewest hops", |o, seed| baseline::build(o, seed, Order::MinHop)),
    central("widest-shortest", "the widest of the shortest paths", |o, seed| baseline::build(o, seed, Order::WidestShortest)),
    central("shortest-widest", "the shortest of the widest paths", |o, seed| baseline::build(o, seed, Order::ShortestWidest)),
    central("shortest-delay", "the least delay plus packet / free", baseline::shortest_delay),
    central("shortest-distance", "the least sum of 1 / free", |o, seed| baseline::build(o, seed, Order::ShortestDistance)),
    local("cbr", "the candidate with the most credit", localized::cbr),
    local("psr", "candidates in proportions that even out blocking", localized::psr),
    local("dar", "min-hop, then one sticky alternative", localized::dar),
    local("dpslra", "cbr that swaps a poor candidate for one in reserve", localized::dpslra),
    local("dplra", "cbr over disjoint candidates", localized::dplra),
    local("hcbr", "cbr inside each area and between borders", localized::hcbr),
    local("hlra", "dplra inside each area and between borders", localized::hlra),
    local("bder", "probes candidates by accepted share, then error rate", localized::bder),
    #[cfg(test)]
    central("least-loaded", "an example", example::build),
];

impl SchemeInfo {
    /// Each option as `key=default`, or as `key=` if it is off unless given.
    pub fn options(&self) -> Vec<String> {
        let mut options = Options::parse(self.name, None).expect("a name has no options");
        self.make(&mut options, 0).expect("the defaults are valid");
        options.asked().map(|(key, default)| format!("{key}={default}")).collect()
    }

    fn make(
        &self,
        options: &mut Options<'_>,
        seed: u64,
    ) -> Result<(Box<dyn Scheme>, Option<Cost>), OptionError> {
        let scheme = (self.build)(options, seed)?;
        let cost = if cheapest::NAMES.contains(&self.name) { options.get("cost")? } else { None };
        Ok((scheme, cost))
    }
}

/// A scheme with valid options, such as `widest-shortest:update=30s`. It prints as it was typed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SchemeSpec(String);

impl SchemeSpec {
    /// Whether the scheme can route elastic flows, which are never refused and so teach a scheme nothing.
    pub fn routes_elastic_flows(&self) -> bool {
        lookup(&self.0).is_ok_and(|(info, _)| info.family == "central" && info.name != "priced")
    }

    /// Whether the scheme has an option of this name.
    pub fn takes_option(&self, key: &str) -> bool {
        lookup(&self.0).is_ok_and(|(info, mut options)| {
            info.make(&mut options, 0).is_ok() && options.asked().any(|(known, _)| known == key)
        })
    }

    /// The scheme, and its own cost or else `default_cost`.
    pub(crate) fn build(&self, seed: u64, default_cost: Cost) -> (Box<dyn Scheme>, Cost) {
        let (scheme, cost) = make(&self.0, seed).expect("the options were checked when parsed");
        (scheme, cost.unwrap_or(default_cost))
    }
}

fn lookup(text: &str) -> Result<(&'static SchemeInfo, Options<'_>), OptionError> {
    let options = Options::parse(text, None)?;
    let names: Vec<(&str, &SchemeInfo)> = SCHEMES.iter().map(|info| (info.name, info)).collect();
    Ok((one_of("scheme", options.name(), &names).map_err(OptionError)?, options))
}

fn make(text: &str, seed: u64) -> Result<(Box<dyn Scheme>, Option<Cost>), OptionError> {
    let (info, mut options) = lookup(text)?;
    let made = info.make(&mut options, seed)?;
    options.finish().map(|()| made)
}

impl Default for SchemeSpec {
    fn default() -> Self {
        Self(SCHEMES[0].name.to_owned())
    }
}

impl FromStr for SchemeSpec {
    type Err = OptionError;

    fn from_str(text: &str) -> Result<Self, OptionError> {
        make(text, 0).map(|_| Self(text.trim().to_owned()))
    }
}

impl fmt::Display for SchemeSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
