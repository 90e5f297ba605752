//! Reads a link's speed from a free-text label such as "OC-48" or "2x10G", if the label is unambiguous.

use crate::units::Bandwidth;

/// The SONET base rate, OC-1. STM-1 is three of these.
const OC_1_BPS: u64 = 51_840_000;
/// Words that make a label a range or a bound.
const QUALIFIERS: [&str; 10] = ["less", "more", "than", "over", "under", "up", "to", "or", "and", "x"];

/// The line rate of a carrier such as `OC-192c`, `STM-16` or `E1`.
fn carrier(word: &str) -> Option<Bandwidth> {
    let word = word.to_ascii_uppercase().replace(['-', ' '], "");
    let level = |prefix| word.strip_prefix(prefix)?.trim_end_matches('C').parse::<u16>().ok().map(u64::from);
    let bps = match word.as_str() {
        "T1" | "DS1" => 1_544_000,
        "E1" => 2_048_000,
        "E3" => 34_368_000,
        "T3" | "DS3" => 44_736_000,
        _ => level("OC").or_else(|| level("STM").map(|level| level * 3))? * OC_1_BPS,
    };
    (bps > 0).then_some(Bandwidth::from_bps(bps))
}

/// The one speed that `label` states. Ranges, bounds, bytes and speeds that disagree give `None`.
pub(super) fn speed(label: &str) -> Option<Bandwidth> {
    if label.contains(['<', '>', '+', '~', '?', '*', '\u{d7}']) {
        return None;
    }
    let spaced = label.replace(", ", " ").replace(['(', ')'], " ");
    let mut words = spaced.split_whitespace().peekable();
    let mut found: Option<Bandwidth> = None;
    while let Some(word) = words.next() {
        if !word.contains(|c: char| c.is_ascii_digit()) {
            if QUALIFIERS.contains(&word.to_lowercase().as_str()) {
                return None;
            }
            continue;
        }
        let is_bare = word.chars().all(|c| c.is_ascii_digit() || matches!(c, '.' | ','));
        let speed = if is_bare {
            with_unit(&format!("{word}{}", words.next()?))?
        } else {
            multiple(word, |word| carrier(word).or_else(|| with_unit(word)))?
        };
        // "155 Mbps OC-3" says one thing twice.
        if (speed.as_f64() / found.get_or_insert(speed).as_f64() - 1.0).abs() > 0.05 {
            return None;
        }
    }
    found
}

/// The rate of one carrier or several, such as `OC-48` or `2 x STM-16`.
pub(super) fn carriers(text: &str) -> Option<Bandwidth> {
    multiple(&text.replace(' ', ""), carrier)
}

/// `10G`, `2x10G` or `STM-64x4`.
fn multiple(word: &str, single: fn(&str) -> Option<Bandwidth>) -> Option<Bandwidth> {
    let Some((left, right)) = word.split_once(['x', 'X']) else { return single(word) };
    let (count, each) = match left.parse::<u64>() {
        Ok(count) => (count, right),
        Err(_) => (right.parse().ok()?, left),
    };
    single(each)?.bps().checked_mul(count).filter(|&bps| bps > 0).map(Bandwidth::from_bps)
}

fn with_unit(word: &str) -> Option<Bandwidth> {
    word.parse().ok().filter(|&speed| speed > Bandwidth::ZERO && word.ends_with(char::is_alphabetic))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_with_one_reading_gives_its_speed() {
        let cases = [
            ("OC-192c", 9_953_280_000),
            ("STM-1", 155_520_000),
            ("STM-64x2", 19_906_560_000),
            ("2x10G", 20_000_000_000),
            ("Peering, 1 Gbps", 1_000_000_000),
            ("155 Mbps OC-3", 155_000_000),
            ("Lit Fibre (10 Gbps)", 10_000_000_000),
        ];
        for (label, bps) in cases {
            assert_eq!(speed(label), Some(Bandwidth::from_bps(bps)), "{label}");
        }
    }

    #[test]
    fn any_other_label_gives_none() {
        let labels = [
            "1-20Gbps",
            "34/45 Mbit/s",
            "< 10 Gbps",
            "less than 100 Mbps",
            "1 GB/s",
            "Red",
            "1Q 2003",
            "1G 10G",
            "72",
        ];
        for label in labels {
            assert_eq!(speed(label), None, "{label}");
        }
    }
}
