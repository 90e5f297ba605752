//! Warnings about names that are different, but were probably meant to be the same.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};

use crate::text::quoted;
use crate::{Name, Properties, Topology};

impl Topology {
    /// Warnings about nodes, areas, shared-risk groups and affinities that differ only in case or spacing, and about
    /// names of groups that look like lists.
    pub fn lookalikes(&self) -> Vec<String> {
        let distinct = |of: fn(&Properties) -> &[Name]| {
            let mut seen = HashSet::default();
            let all = self.links().flat_map(|(_, link)| of(&link.properties));
            all.filter(|&name| seen.insert(name)).collect::<Vec<&Name>>()
        };
        let (srlgs, affinities) = (distinct(|link| &link.srlgs), distinct(|link| &link.affinities));
        let nodes = || self.nodes().map(|(_, node)| node);
        let warnings = [
            Name::lookalikes("nodes", nodes().map(|node| &node.name)),
            Name::lookalikes("areas", nodes().filter_map(|node| node.area.as_ref())),
            Name::lookalikes("shared-risk groups", srlgs.iter().copied()),
            Name::lookalikes("affinities", affinities.iter().copied()),
            run_together("shared-risk group", &srlgs),
            run_together("affinity", &affinities),
        ];
        warnings.into_iter().flatten().collect()
    }
}

impl Name {
    /// A warning if two of `names` differ only in case or spacing. It calls them `things`, such as "classes".
    pub fn lookalikes<'a>(things: &str, names: impl Iterator<Item = &'a Self>) -> Option<String> {
        let mut first_spellings: HashMap<String, &Name> = HashMap::default();
        let mut reported = HashSet::default();
        let mut pairs = names.filter_map(|name| match first_spellings.entry(folded(name)) {
            Entry::Occupied(first) => {
                (*first.get() != name && reported.insert(name)).then(|| (*first.get(), name))
            }
            Entry::Vacant(place) => {
                place.insert(name);
                None
            }
        });
        let (one, other) = pairs.next()?;
        let how = match (one.to_lowercase() == other.to_lowercase(), one.folded() == other.folded()) {
            (true, _) => "case",
            (_, true) => "case or spacing",
            _ => "their zeros",
        };
        let more = match pairs.count() {
            0 => String::new(),
            count => format!(" (and {count} more like them)"),
        };
        Some(format!(
            "{} and {} differ only in {how}, and are two {things}{more}",
            quoted(one),
            quoted(other)
        ))
    }
}

/// Spreadsheets and data frames turn a number such as `007` into `7` or `7.0`.
fn folded(name: &Name) -> String {
    name.trim_end_matches(".0").parse::<u64>().map_or_else(|_| name.folded(), |number| number.to_string())
}

/// Finds a name such as `101 102`, `101-103` or `east/west` that is probably a list: its words are numbers, or are names too.
fn run_together(thing: &str, names: &[&Name]) -> Option<String> {
    let known: HashSet<&str> = names.iter().map(|name| &***name).collect();
    let numbers: BTreeSet<u32> = names.iter().filter_map(|name| name.parse().ok()).collect();
    let is_list = |name: &&&Name| {
        let words: Vec<&str> =
            name.split([' ', '\u{a0}', '/', '+', '&']).filter(|word| !word.is_empty()).collect();
        let range =
            name.split_once('-').and_then(|(low, high)| Some(low.parse::<u32>().ok()?..=high.parse().ok()?));
        range.is_some_and(|range| numbers.range(range.start()..).next().is_some_and(|n| range.contains(n)))
            || words.len() > 1
                && (words.iter().all(|word| word.contains(|c: char| c.is_ascii_digit()))
                    || words.iter().any(|word| known.contains(word)))
    };
    let name = names.iter().find(is_list)?;
    Some(format!("{} is one {thing}; if it is several, list them with commas between", quoted(name)))
}
