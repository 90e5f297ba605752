//! Warnings about numbers that are valid, but probably not in the unit or scale that their writer meant.

use super::{Bandwidth, Ratio, Real, Span, is_bare};
use crate::wording::quoted;

const PERCENT: Ratio = Ratio::from_trillionths(10_000_000_000);

/// A warning if `text`, as the value of the flag, key or column `key`, is probably not what was meant.
///
/// For the keys `recipe` and `traffic`, it looks at each option of `name:key=value:key=value`.
pub fn doubt(key: &str, text: &str) -> Option<String> {
    let text = text.trim();
    let (reading, meant) = match key {
        "recipe" | "traffic" => {
            let mut options = text.split(':').filter_map(|option| option.split_once('='));
            let of_option = |(key, value): (&str, &str)| doubt(key.trim(), value.split('=').next()?);
            return options.find_map(of_option);
        }
        "bandwidth" | "reverse_bandwidth" | "capacity" | "core" | "quota" if is_bare(text) => {
            let rate = text.parse::<Bandwidth>().ok().filter(|rate| (1..1_000_000).contains(&rate.bps()))?;
            (format!("has no unit, so it is only {rate:#}"), format!("{text}M or {text}k"))
        }
        "loss" if is_bare(text) => {
            let share = text.parse::<Ratio>().ok().filter(|&share| share >= PERCENT)?;
            (format!("has no % sign, so it is {share}"), format!("{text}%"))
        }
        "reservable" => match text.parse::<Ratio>().ok()? {
            share if is_bare(text) && share > Ratio::ONE => {
                (format!("has no % sign, so it is {share}"), format!("{text}%"))
            }
            share if !is_bare(text) && share > Ratio::ZERO && share <= PERCENT => {
                let hundredfold = Ratio::from_trillionths(share.trillionths() * 100);
                ("leaves almost nothing to book".to_owned(), hundredfold.to_string())
            }
            _ => return None,
        },
        "load" | "loads" => {
            let Real(load) = text.parse().ok().filter(|&Real(load)| load >= 10.0)?;
            (format!("is {load} times what the links can carry"), (load / 100.0).to_string())
        }
        "delay" | "latency" | "jitter" if text.ends_with('m') => {
            (format!("is in minutes, so it is {}", text.parse::<Span>().ok()?), format!("{text}s"))
        }
        _ => return None,
    };
    Some(format!("{key} {} {reading}; did you mean {meant}?", quoted(text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_likely_slip_gets_the_spelling_that_was_probably_meant() {
        for (key, text, meant) in [
            ("bandwidth", "500", "500M"),
            ("loss", "0.5", "0.5%"),
            ("reservable", "5", "5%"),
            ("reservable", "0.8 %", "80%"),
            ("latency", "100m", "100ms"),
            ("load", "80", "0.8"),
            ("recipe", "random:20:loss=0.1", "0.1%"),
        ] {
            assert!(doubt(key, text).unwrap().contains(&format!("did you mean {meant}")), "{key} {text}");
        }
    }

    #[test]
    fn a_plausible_value_gets_none() {
        for (key, text) in [
            ("bandwidth", "500bps"),
            ("bandwidth", "1e9"),
            ("loss", "1e-3"),
            ("loss", "50%"),
            ("reservable", "0.8"),
            ("reservable", "150%"),
            ("duration", "20m"),
        ] {
            assert_eq!(doubt(key, text), None, "{key} {text}");
        }
    }
}
