//! A setting that an experiment sweeps, beside the load.

use std::fmt;
use std::str::FromStr;

use crm_topology::named_variants;
use crm_topology::text::{did_you_mean, quoted};

const MAX_VALUES: usize = 100;
/// The keys of a scenario that can be swept whole.
const KEYS: [&str; 14] = [
    "capacity",
    "traffic",
    "arrivals",
    "requests",
    "warmup",
    "cost",
    "alpha",
    "search_limit",
    "sizing",
    "header_bytes",
    "kelly_space",
    "kelly_time",
    "repack",
    "repack_rate",
];

/// Something that has options after colons.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Group {
    Scheme,
    Traffic,
    Arrivals,
    Topology,
    Failures,
}

named_variants!(Group, "owner of an option", {
    Scheme => "scheme", Traffic => "traffic", Arrivals => "arrivals", Topology => "topology", Failures => "failures",
});

/// A name and its values: an option, as in `scheme.update=0s,30s`, or a key of the scenario, as in `capacity=10M,1G`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Parameter {
    pub(crate) group: Option<Group>,
    pub(crate) key: String,
    values: Vec<String>,
}

impl Parameter {
    /// What stands before the `=`.
    pub fn name(&self) -> String {
        self.group.map_or_else(|| self.key.clone(), |group| format!("{group}.{}", self.key))
    }

    /// The values, as they were typed.
    pub fn values(&self) -> &[String] {
        &self.values
    }
}

impl FromStr for Parameter {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (name, values) =
            text.split_once('=').ok_or("write a name and its values, as in scheme.update=0s,30s")?;
        let (group, key) = match name.trim().split_once('.') {
            Some((group, key)) => (Some(group.parse()?), key),
            None => (None, name.trim()),
        };
        if group.is_none() && !KEYS.contains(&key) {
            return Err(format!(
                "{} cannot be swept: name an option, such as scheme.update, traffic.latency, arrivals.shape, \
                 topology.degree or failures.every, or one of {}{}",
                quoted(key),
                KEYS.join(", "),
                did_you_mean(key, KEYS)
            ));
        }
        let values: Vec<String> = values.split(',').map(|value| value.trim().to_owned()).collect();
        if values.len() > MAX_VALUES || values.iter().any(String::is_empty) {
            return Err(format!("give from 1 to {MAX_VALUES} values, with commas between them"));
        }
        match values.iter().enumerate().find(|(place, value)| values[..*place].contains(value)) {
            Some((_, value)) => Err(format!("the value {} is given twice", quoted(value))),
            None => Ok(Self { group, key: key.to_owned(), values }),
        }
    }
}

impl fmt::Display for Parameter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.name(), self.values.join(","))
    }
}

/// `name:key=value:...`, with one option set. An option with no key is the size of a recipe.
pub(crate) fn with_option(text: &str, key: &str, value: &str) -> String {
    let mut parts = text.split(':');
    let name = parts.next().unwrap_or_default();
    let others = parts.filter(|part| part.split_once('=').map_or("size", |(key, _)| key.trim()) != key);
    format!("{name}{}:{key}={value}", others.flat_map(|part| [":", part]).collect::<String>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_added_or_replaced() {
        assert_eq!(with_option("cbr", "paths", "2"), "cbr:paths=2");
        assert_eq!(with_option("cbr:paths=9:phi=0.9", "paths", "2"), "cbr:phi=0.9:paths=2");
        assert_eq!(with_option("random:50:degree=3", "size", "25"), "random:degree=3:size=25");
    }
}
