//! MPLS labels, and the Segment Routing Global Block that turns a SID's index into one (RFC 8660, section 2.4).

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::text::quoted;

/// The MPLS labels that a SID may have: those of 20 bits that are not reserved (RFC 3032).
pub const LABELS: RangeInclusive<u32> = 16..=1_048_575;
const MAX_RANGES: usize = 64;

/// The ranges of labels that one router has set aside for global SIDs, in order. It is empty if it is not known.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Srgb(Vec<RangeInclusive<u32>>);

impl Srgb {
    /// From the first label and the size of each range. None if a range is empty, overlaps another or holds what is
    /// no label, since the whole block is then to be ignored (RFC 8660, section 2.3).
    pub fn new(ranges: impl IntoIterator<Item = (u32, u32)>) -> Option<Self> {
        let mut block = Self::default();
        for (first, size) in ranges {
            let last = first.checked_add(size.checked_sub(1)?)?;
            let overlaps = block.0.iter().any(|other| first <= *other.end() && *other.start() <= last);
            if overlaps || block.0.len() == MAX_RANGES || first < *LABELS.start() || last > *LABELS.end() {
                return None;
            }
            block.0.push(first..=last);
        }
        Some(block)
    }

    /// Whether it has no labels.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The label for an index; none if the block is too small.
    pub fn label(&self, mut index: u32) -> Option<u32> {
        for range in &self.0 {
            match index.checked_sub(size(range)) {
                Some(rest) => index = rest,
                None => return Some(range.start() + index),
            }
        }
        None
    }

    /// The index for a label; none if the label is outside the block.
    pub fn index(&self, label: u32) -> Option<u32> {
        let place = self.0.iter().position(|range| range.contains(&label))?;
        Some(self.0[..place].iter().map(size).sum::<u32>() + label - self.0[place].start())
    }
}

fn size(range: &RangeInclusive<u32>) -> u32 {
    range.end() - range.start() + 1
}

/// As in `16000-23999,30000-30999`.
impl fmt::Display for Srgb {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ranges: Vec<_> =
            self.0.iter().map(|range| format!("{}-{}", range.start(), range.end())).collect();
        f.write_str(&ranges.join(","))
    }
}

impl FromStr for Srgb {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let range = |text: &str| {
            let (first, last) = text.split_once(['-', '\u{2013}'])?;
            let (first, last): (u32, u32) = (first.trim().parse().ok()?, last.trim().parse().ok()?);
            Some((first, last.checked_sub(first)?.checked_add(1)?))
        };
        text.split(',').map(range).collect::<Option<Vec<_>>>().and_then(Self::new).ok_or_else(|| {
            format!(
                "{} is not a block such as \"16000-23999\": give up to {MAX_RANGES} ranges that do not overlap, \
                 of labels from {} to {}",
                quoted(text),
                LABELS.start(),
                LABELS.end()
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_counts_on_through_the_ranges_in_their_order() {
        let block: Srgb = "100-199, 1000-1099, 500-599".parse().unwrap();
        for (index, label) in [(0, 100), (99, 199), (100, 1_000), (199, 1_099), (200, 500), (299, 599)] {
            assert_eq!((block.label(index), block.index(label)), (Some(label), Some(index)));
        }
        assert_eq!((block.label(300), block.index(200)), (None, None));
    }

    #[test]
    fn a_block_with_one_bad_range_is_refused_whole() {
        for text in ["", "16000", "20-10", "15-20", "16-1048576", "100-199,199-299", "0-4294967295"] {
            assert!(text.parse::<Srgb>().is_err(), "{text}");
        }
    }
}
