//! Judges a claim by an experiment's results.
//!
//! With one seed, every scheme sees the same requests. So two are compared by the interval of their difference over the
//! seeds, which is narrower than their own intervals suggest.

use crm_routing::SchemeSpec;
use crm_topology::named_variants;

use crate::claim::{Relation, Trend};
use crate::interval::half_width;
use crate::measure::value_of;
use crate::summary::Samples;
use crate::{Claim, Summary};

const LEAST_SEEDS: usize = 3;
/// A gap that keeps less than this share of itself from the first half of the runs to the second may yet close.
const LEAST_PERSISTENCE: f64 = 0.5;

/// What the results say of a claim.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Every comparison is for it.
    Reproduced,
    /// A comparison is against it.
    NotReproduced,
    /// None is against it, and some are undecided.
    CannotTell,
}

named_variants!(Verdict, "verdict", {
    Reproduced => "reproduced", NotReproduced => "not reproduced", CannotTell => "cannot tell",
});

/// A claim and its verdict. There is one comparison for each rival, load and swept value.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// The claim's text.
    pub claim: String,
    /// What was compared.
    pub measure: &'static str,
    /// What follows from the three counts.
    pub verdict: Verdict,
    /// The comparisons that are for the claim.
    pub supporting: usize,
    /// Those that are against it.
    pub opposing: usize,
    /// Those whose interval holds zero, or whose runs were too few or too short.
    pub undecided: usize,
}

type Cell<'a> = (&'a Summary, &'a Samples);

impl Finding {
    pub(crate) fn new(claim: &Claim, runs: &[Summary], samples: &[Samples]) -> Self {
        let applies = |(run, samples): &Cell<'_>| {
            (claim.at.is_empty() || claim.at.contains(&samples.intensity))
                && (claim.values.is_empty()
                    || run.value.as_ref().is_some_and(|value| claim.values.contains(value)))
        };
        let cells: Vec<Cell<'_>> = runs.iter().zip(samples).filter(applies).collect();
        let results: Vec<Option<bool>> = match &claim.relation {
            Relation::Below(rivals) => against_rivals(claim, &cells, rivals, -1.0),
            Relation::Above(rivals) => against_rivals(claim, &cells, rivals, 1.0),
            Relation::Trend(trend) => {
                along_sweep(claim, &cells, if *trend == Trend::Rises { 1.0 } else { -1.0 })
            }
        };
        let [supporting, opposing, undecided] = [Some(true), Some(false), None]
            .map(|kind| results.iter().filter(|&&result| result == kind).count());
        let verdict = match (supporting, opposing, undecided) {
            (_, 1.., _) => Verdict::NotReproduced,
            (1.., 0, 0) => Verdict::Reproduced,
            _ => Verdict::CannotTell,
        };
        Self { claim: claim.text.clone(), measure: claim.measure, verdict, supporting, opposing, undecided }
    }
}

fn is_of(schemes: &[SchemeSpec], (run, _): &Cell<'_>) -> bool {
    schemes.iter().any(|scheme| scheme.to_string() == run.scheme)
}

/// `sign` is 1 if the claim is that the measure is greater, and -1 if less.
fn against_rivals(claim: &Claim, cells: &[Cell<'_>], rivals: &[SchemeSpec], sign: f64) -> Vec<Option<bool>> {
    let merit = |(run, _): &Cell<'_>| sign * value_of(claim.measure, run).unwrap_or_default();
    let mut results = Vec::new();
    for point in cells.chunk_by(|a, b| a.0.value == b.0.value && a.1.intensity == b.1.intensity) {
        let own = point.iter().filter(|cell| is_of(&claim.schemes, cell));
        let Some((_, best)) = own.max_by(|a, b| merit(a).total_cmp(&merit(b))) else { continue };
        let others = point.iter().filter(|cell| is_of(rivals, cell));
        results.extend(others.map(|(_, rival)| compare(claim, sign, best, rival)));
    }
    results
}

fn along_sweep(claim: &Claim, cells: &[Cell<'_>], sign: f64) -> Vec<Option<bool>> {
    let mut by_value = cells.chunk_by(|a, b| a.0.value == b.0.value);
    let Some((first, last)) = by_value.next().zip(by_value.next_back()) else { return Vec::new() };
    let pairs = first.iter().zip(last).filter(|(cell, _)| is_of(&claim.schemes, cell));
    pairs.map(|((_, first), (_, last))| compare(claim, sign, last, first)).collect()
}

/// Whether `own` is beyond `other` in the direction of `sign`, by the claim's margin; none if that cannot be told.
fn compare(claim: &Claim, sign: f64, own: &Samples, other: &Samples) -> Option<bool> {
    let gap = |(own, other): (&Summary, &Summary)| {
        let [own, other] = [own, other].map(|run| value_of(claim.measure, run));
        Some(sign * (own? - other? * (1.0 + sign * claim.margin.as_f64())))
    };
    let by_seed: Vec<f64> = own.seeds.iter().zip(&other.seeds).map(gap).collect::<Option<_>>()?;
    let [early, late] = [0, 1].map(|half| gap((&own.halves[half], &other.halves[half])));
    decide(&by_seed, [early?, late?]).filter(|_| own.is_warm && other.is_warm)
}

/// Whether a gap is over zero or under it, from its value for each seed and in each half of the runs.
fn decide(by_seed: &[f64], [early, late]: [f64; 2]) -> Option<bool> {
    let mean = by_seed.iter().sum::<f64>() / by_seed.len() as f64;
    let is_settled = late * mean > 0.0 && late.abs() >= LEAST_PERSISTENCE * early.abs();
    (by_seed.len() >= LEAST_SEEDS && mean.abs() > half_width(by_seed) && is_settled).then_some(mean > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_counts_only_if_its_interval_is_clear_of_zero() {
        // With a deviation of 1 and three seeds, the interval is 4.303 / sqrt(3) = 2.48 either way.
        assert_eq!(decide(&[1.5, 2.5, 3.5], [2.5, 2.5]), Some(true));
        assert_eq!(decide(&[-1.5, -2.5, -3.5], [-2.5, -2.5]), Some(false));
        assert_eq!(decide(&[1.4, 2.4, 3.4], [2.4, 2.4]), None);
        assert_eq!(decide(&[0.0, 0.0, 0.0], [0.0, 0.0]), None);
    }

    #[test]
    fn too_few_seeds_or_a_gap_that_is_closing_decide_nothing() {
        assert_eq!(decide(&[5.0, 5.0], [5.0, 5.0]), None);
        assert_eq!(decide(&[5.0, 5.0, 5.0], [7.0, 3.0]), None);
        assert_eq!(decide(&[5.0, 5.0, 5.0], [6.0, 4.0]), Some(true));
    }
}
