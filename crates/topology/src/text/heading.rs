//! The title of a column or the name of an attribute, split from the unit in it.

use std::borrow::Cow;

use crate::units::is_bare;

/// The units that may end a title with no brackets round them.
const UNITS: &[&str] = &[
    "bps",
    "kbps",
    "mbps",
    "gbps",
    "tbps",
    "bit/s",
    "kbit/s",
    "mbit/s",
    "gbit/s",
    "kbit",
    "mbit",
    "gbit",
    "kb/s",
    "mb/s",
    "gb/s",
    "mb",
    "gb",
    "ns",
    "us",
    "usec",
    "ms",
    "msec",
    "s",
    "sec",
    "seconds",
    "min",
    "minutes",
    "h",
    "hours",
    "days",
    "km",
    "m",
    "metres",
    "meters",
    "mi",
    "miles",
    "ft",
    "feet",
    "%",
    "pct",
    "percent",
    "ppm",
    "\u{b5}s",
    "\u{3bc}s",
    "micros",
    "microseconds",
    "millis",
    "milliseconds",
    "secs",
    "mins",
    "hrs",
    "weeks",
    "months",
    "kms",
    "kilometres",
    "kilometers",
    "cm",
    "nmi",
    "yd",
    "yards",
    "utc",
];

/// `Delay (ms)`, `capacity_gbps` or `lengthKm`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Heading {
    /// Lower case, letters and digits only.
    pub(crate) key: String,
    pub(crate) unit: Option<String>,
}

impl Heading {
    pub(crate) fn parse(text: &str) -> Self {
        let (name, unit) = split(text.trim());
        let name = if unit.is_some() { name.trim_end().trim_end_matches(" in") } else { name };
        let key = name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect();
        let unit = unit.map(|unit| match unit.trim_start_matches("in ") {
            word if word.eq_ignore_ascii_case("pct") || word.eq_ignore_ascii_case("percent") => "%",
            unit => unit,
        });
        Self { key, unit: unit.map(str::to_owned) }
    }

    pub(crate) fn is_one_of(&self, keys: &[&str]) -> bool {
        keys.contains(&self.key.as_str())
    }

    /// For `length_unit`, which gives the unit of another column or attribute, the key of that: `length`.
    pub(crate) fn unit_of(&self) -> Option<&str> {
        // The Topology Zoo's speed is free text, and has its own rules.
        let stem = ["units", "unit", "uom"].iter().find_map(|suffix| self.key.strip_suffix(suffix));
        stem.filter(|&stem| stem != "linkspeed")
    }

    /// `value` with the heading's unit, if it has none of its own.
    pub(crate) fn with_unit<'v>(&self, value: &'v str) -> Cow<'v, str> {
        with_unit(value, self.unit.as_deref())
    }
}

/// `value` with `unit`, if it has none of its own.
pub(crate) fn with_unit<'v>(value: &'v str, unit: Option<&str>) -> Cow<'v, str> {
    match unit {
        Some(unit) if is_bare(value) => format!("{value} {unit}").into(),
        _ => value.into(),
    }
}

fn split(text: &str) -> (&str, Option<&str>) {
    if let Some((name, rest)) = text.split_once(['(', '[', '\u{ff08}']) {
        return (name, Some(rest.trim_end_matches([')', ']', '\u{ff09}']).trim()));
    }
    let is_unit = |word: &str| UNITS.iter().any(|unit| unit.eq_ignore_ascii_case(word));
    // In `delayMin`, the last word is short for minimum.
    let after_lower_case =
        |&at: &usize| text[..at].ends_with(|c: char| c.is_ascii_lowercase()) && &text[at..] != "Min";
    let unseparated = text.rfind(|c: char| c.is_ascii_uppercase() || c == '%').filter(after_lower_case);
    let splits =
        [text.rsplit_once(['_', ' ', '-']), text.split_once('/'), unseparated.map(|at| text.split_at(at))];
    let found = splits.into_iter().flatten().find(|(_, unit)| is_unit(unit));
    found.map_or((text, None), |(name, unit)| (name, Some(unit)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_is_found_however_it_is_joined_to_the_title() {
        for (title, key, unit) in [
            ("Length (m)", "length", Some("m")),
            ("length_m", "length", Some("m")),
            ("lengthKm", "length", Some("Km")),
            ("Capacity in Gbit/s", "capacity", Some("Gbit/s")),
            ("Capacity/Gbps", "capacity", Some("Gbps")),
            ("loss%", "loss", Some("%")),
            ("loss_pct", "loss", Some("%")),
            ("LinkSpeedUnits", "linkspeedunits", None),
            ("Side A", "sidea", None),
        ] {
            assert_eq!(Heading::parse(title), Heading { key: key.into(), unit: unit.map(Into::into) });
        }
    }
}
