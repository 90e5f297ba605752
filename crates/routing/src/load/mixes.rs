//! A few [`Weights`] that stand for those of many recent searches.

use super::Weights;

/// The lanes of a cost table that are left after scarcity, hops and delay.
pub(super) const MIXES: usize = 5;
const ROUNDS: usize = 3;

/// The centres of clusters of the searches' weights, by Lloyd's method. A search counts for the root of the steps that it took.
pub(super) fn mixes(searches: impl Iterator<Item = (Weights, u64)>) -> [Weights; MIXES] {
    // Only the ratios matter. Roots make them evener, and unlike logarithms are the same on every machine.
    let place = |(weights, steps): (Weights, u64)| {
        (
            [weights.scarcity, weights.delay].map(|part| (part / weights.hop).sqrt().sqrt()),
            (steps as f64 + 1.0).sqrt(),
        )
    };
    let mut points: Vec<([f64; 2], f64)> =
        searches.filter(|(weights, _)| weights.hop > 0.0).map(place).collect();
    if points.is_empty() {
        return [Weights::HOPS; MIXES];
    }
    points.sort_by(|(a, _), (b, _)| a[1].total_cmp(&b[1]));
    let mut centres: [[f64; 2]; MIXES] =
        std::array::from_fn(|mix| points[(points.len() - 1) * mix / (MIXES - 1)].0);
    for _ in 0..ROUNDS {
        let mut sums = [([0.0; 2], 0.0); MIXES];
        for &(point, mass) in &points {
            let apart = |mix: usize, part: usize| {
                (centres[mix][part] - point[part]).abs()
                    / (centres[mix][part] + point[part]).max(f64::MIN_POSITIVE)
            };
            let distance = |&mix: &usize| (apart(mix, 0) + apart(mix, 1)).to_bits();
            let (sum, total) = &mut sums[(0..MIXES).min_by_key(distance).unwrap_or(0)];
            (*sum, *total) = ([0, 1].map(|part| sum[part] + point[part] * mass), *total + mass);
        }
        for (centre, (sum, total)) in centres.iter_mut().zip(sums).filter(|(_, (_, total))| *total > 0.0) {
            *centre = sum.map(|part| part / total);
        }
    }
    centres.map(|centre| {
        let [scarcity, delay] = centre.map(|root| (root * root) * (root * root));
        Weights { scarcity, hop: 1.0, delay }
    })
}
