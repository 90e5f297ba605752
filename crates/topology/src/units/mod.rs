//! Quantities as whole numbers, parsed exactly from the ways people write them.

mod bandwidth;
mod decimal;
mod doubt;
mod ratio;
mod time;
mod when;

pub use bandwidth::Bandwidth;
pub use decimal::{Count, Real};
pub use doubt::doubt;
pub use ratio::Ratio;
pub use time::{Span, Time};
pub use when::{Clock, When};

pub(crate) use decimal::{Decimal, is_bare};

use crate::wording::quoted;

/// A text that is not the quantity that was wanted, with what to write instead.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UnitError(String);

impl UnitError {
    pub(crate) fn new(text: &str, problem: impl std::fmt::Display) -> Self {
        Self(format!("{} {problem}", quoted(text)))
    }
}

/// Writes `value / 10^decimals` with no loss, or rounded to the formatter's precision.
fn write_scaled(f: &mut std::fmt::Formatter<'_>, value: u64, decimals: u32, unit: &str) -> std::fmt::Result {
    let kept = f.precision().map_or(decimals, |precision| decimals.min(precision as u32));
    let dropped = 10u128.pow(decimals - kept);
    let rounded = (u128::from(value) + dropped / 2) / dropped;
    let (whole, fraction) = (rounded / 10u128.pow(kept), rounded % 10u128.pow(kept));
    if fraction == 0 {
        return write!(f, "{whole}{unit}");
    }
    let digits = format!("{fraction:0width$}", width = kept as usize);
    write!(f, "{whole}.{}{unit}", digits.trim_end_matches('0'))
}
