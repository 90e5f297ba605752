//! A fraction, such as a loss rate or a share of a link, and how it is parsed and printed.

use std::fmt;
use std::str::FromStr;

use super::{Decimal, UnitError, write_scaled};

/// A share or a probability, in whole parts per 10^12. It may exceed one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ratio(u64);

impl Ratio {
    /// 0%.
    pub const ZERO: Self = Self(0);
    /// 100%.
    pub const ONE: Self = Self(1_000_000_000_000);

    /// From parts per 10^12.
    pub const fn from_trillionths(parts: u64) -> Self {
        Self(parts)
    }

    /// The nearest ratio, or `None` for what is negative, not a number or over a million.
    pub fn from_f64(fraction: f64) -> Option<Self> {
        (0.0..=1e6).contains(&fraction).then(|| Self((fraction * 1e12).round() as u64))
    }

    /// In parts per 10^12.
    pub const fn trillionths(self) -> u64 {
        self.0
    }

    /// As a fraction of one.
    pub const fn as_f64(self) -> f64 {
        self.0 as f64 / 1e12
    }
}

/// A percentage, parts per million, or a fraction. A bare 10 or more is refused, since it is nearly always a percentage.
impl FromStr for Ratio {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let (number, unit) = Decimal::with_unit(text, "0.1% or 0.001")?;
        let power = match unit {
            "" => 12,
            "%" => 10,
            "ppm" => 6,
            _ => return Err(UnitError::new(text, "has an unknown unit; write it like 0.1% or 0.001")),
        };
        match number.scaled(1, power).map(Self) {
            Some(share) if unit.is_empty() && share.0 >= 10 * Self::ONE.0 => {
                let meant = Self(share.0 / 100);
                Err(UnitError::new(
                    text,
                    format_args!("has no % sign, so it would be {share}; write {meant}"),
                ))
            }
            share => share.ok_or_else(|| UnitError::new(text, "is too large")),
        }
    }
}

/// An exact percentage; a precision rounds it.
impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, 10, "%")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percent_and_fraction_agree() {
        for text in ["0.1%", "0,1 %", "0.001", "1e-3", "1000ppm"] {
            assert_eq!(text.parse(), Ok(Ratio(1_000_000_000)), "{text}");
        }
        assert_eq!(Ratio(1_000_000_000).to_string(), "0.1%");
        assert_eq!(Ratio::from_f64(f64::NAN), None);
    }

    #[test]
    fn a_percentage_that_lacks_its_sign_is_refused() {
        assert!("80".parse::<Ratio>().unwrap_err().to_string().ends_with("8000%; write 80%"));
        assert_eq!("1.5".parse::<Ratio>(), "150%".parse());
        assert_eq!("8000%".parse(), Ok(Ratio(80 * Ratio::ONE.0)));
    }
}
