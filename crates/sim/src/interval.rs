//! Confidence intervals of a mean.

/// Student's t for a two-sided 95% interval, by degrees of freedom from 1.
const T_95: [f64; 10] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228];

/// Half the width of the 95% interval of the mean of independent values; zero for fewer than two.
pub(crate) fn half_width(values: &[f64]) -> f64 {
    let Some(place) = values.len().checked_sub(2) else { return 0.0 };
    let (count, freedom) = (values.len() as f64, values.len() as f64 - 1.0);
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / freedom;
    // Past the table, two terms of the Cornish-Fisher expansion are good to three decimals.
    let t = T_95.get(place).copied().unwrap_or(1.96 + 2.372 / freedom + 2.823 / (freedom * freedom));
    t * (variance / count).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_interval_is_students() {
        // The deviation is 1, and t is 4.303 at 2 degrees of freedom, and 2.086 at 20.
        assert!((half_width(&[1.0, 2.0, 3.0]) - 4.303 / 3f64.sqrt()).abs() < 1e-9);
        let values: Vec<f64> = [0.0].into_iter().chain([1.0, -1.0].repeat(10)).collect();
        assert!((half_width(&values) * 21f64.sqrt() - 2.086).abs() < 1e-3);
    }
}
