//! A rate in bits per second, and how it is parsed and printed.

use std::fmt;
use std::ops::{Add, AddAssign, Sub, SubAssign};
use std::str::FromStr;

use super::{Decimal, Ratio, UnitError, is_bare, write_scaled};

/// Whole bits per second. `+` and `-` panic on overflow in every build, since a wrapped sum would corrupt the bookings.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Bandwidth(u64);

impl Bandwidth {
    /// No bandwidth.
    pub const ZERO: Self = Self(0);
    /// More than any link has.
    pub const MAX: Self = Self(u64::MAX);

    /// From bits per second.
    pub const fn from_bps(bps: u64) -> Self {
        Self(bps)
    }

    /// In bits per second.
    pub const fn bps(self) -> u64 {
        self.0
    }

    /// In bits per second, for costs and statistics.
    pub const fn as_f64(self) -> f64 {
        self.0 as f64
    }

    /// `self - other`, or zero.
    pub const fn saturating_sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }

    /// `self + other`, or [`Self::MAX`].
    pub const fn saturating_add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }

    /// The given share of this bandwidth, rounded down.
    pub fn share(self, ratio: Ratio) -> Self {
        let bps = u128::from(self.0) * u128::from(ratio.trillionths()) / u128::from(Ratio::ONE.trillionths());
        Self(bps.try_into().unwrap_or(u64::MAX))
    }

    /// `self / whole`, or zero if `whole` is.
    pub fn fraction_of(self, whole: Self) -> f64 {
        if whole.0 == 0 { 0.0 } else { self.as_f64() / whole.as_f64() }
    }
}

/// The power of ten that a unit such as `G`, `Mbit/s` or `GbE` stands for.
fn power_of(unit: &str) -> Result<i32, &'static str> {
    let (power, rest) = match unit.chars().next().map(|c| c.to_ascii_lowercase()) {
        Some('k') => (3, &unit[1..]),
        Some('m') => (6, &unit[1..]),
        Some('g') => (9, &unit[1..]),
        Some('t') => (12, &unit[1..]),
        Some('p') => (15, &unit[1..]),
        _ => (0, unit),
    };
    let rest = rest.trim_start();
    if ["B", "B/s", "B/S", "B/sec", "Bps"].contains(&rest) || rest.to_ascii_lowercase().contains("byte") {
        return Err("is ambiguous: a capital B means bytes; write bits per second, like 10G or 10 Gbit/s");
    }
    match rest.to_ascii_lowercase().as_str() {
        "" | "b" | "bps" | "b/s" | "b/sec" | "bit" | "bits" | "bit/s" | "bits/s" | "bit/sec" | "bits/sec" => {
            Ok(power)
        }
        "e" | "be" | "ig" | "ige" if power == 9 => Ok(power),
        _ => Err("has an unknown unit; write it like 10G, 10 Gbps or 10 Gbit/s"),
    }
}

/// The count of members and the rate of each, for a bundle such as `2x10G` or `10G x 2`.
fn split_bundle(text: &str) -> Option<(u32, &str)> {
    let (left, right) = text.split_once(['x', 'X', '*', '\u{d7}'])?;
    let count = |text: &str| text.trim().parse().ok().filter(|&count| count > 0);
    count(left).map(|count| (count, right)).or_else(|| Some((count(right)?, left)).filter(|_| !is_bare(left)))
}

impl FromStr for Bandwidth {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let (members, each) = split_bundle(text).unwrap_or((1, text));
        let (number, unit) = Decimal::with_unit(each, "10G or 2.5 Mbit/s")?;
        let power = power_of(unit).map_err(|problem| UnitError::new(text, problem))?;
        match number.scaled(members, power) {
            Some(0) if !number.is_zero() => Err(UnitError::new(text, "is less than 1 bit/s")),
            Some(bps) => Ok(Self(bps)),
            None => Err(UnitError::new(text, "is too large: a bandwidth must fit 64 bits of bit/s")),
        }
    }
}

/// Exact, like `2.2256M`; a precision rounds it, and `{:#}` spells the unit out.
impl fmt::Display for Bandwidth {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let step = (self.0.checked_ilog10().unwrap_or(0) / 3).min(4);
        let units = if f.alternate() {
            [" bit/s", " kbit/s", " Mbit/s", " Gbit/s", " Tbit/s"]
        } else {
            ["", "k", "M", "G", "T"]
        };
        write_scaled(f, self.0, step * 3, units[step as usize])
    }
}

impl Add for Bandwidth {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.checked_add(other.0).expect("bandwidth overflowed"))
    }
}

impl Sub for Bandwidth {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.checked_sub(other.0).expect("more bandwidth was freed than was booked"))
    }
}

impl AddAssign for Bandwidth {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Bandwidth {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

/// Totals are for reports, so they saturate.
impl std::iter::Sum for Bandwidth {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::ZERO, Self::saturating_add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_ten_gigabits_is_the_same() {
        for text in
            ["10G", "10 Gbps", "10Gbit/s", "1e10", "10_000_000_000", "10 gb/s", "10GE", "10000M", "10,0 G"]
        {
            assert_eq!(text.parse(), Ok(Bandwidth(10_000_000_000)), "{text}");
        }
    }

    #[test]
    fn a_bundle_is_the_sum_of_its_members() {
        for text in ["2x10G", "2 x 10 Gbps", "10GEx2", "2\u{d7}10G", "8*2.5G"] {
            assert_eq!(text.parse(), Ok(Bandwidth(20_000_000_000)), "{text}");
        }
        for text in ["0x10", "10Gx10G", "x10G", "2x2x5G"] {
            assert!(text.parse::<Bandwidth>().is_err(), "{text}");
        }
    }

    #[test]
    fn bytes_are_not_taken_for_bits() {
        for text in ["10 GB", "10 GB/s", "10 MBps", "10 Gbyte/s"] {
            assert!(text.parse::<Bandwidth>().unwrap_err().to_string().contains("ambiguous"), "{text}");
        }
    }

    #[test]
    fn printing_loses_nothing() {
        for bps in [0, 999, 1_000, 2_225_600, 10_000_000_001, u64::MAX] {
            assert_eq!(Bandwidth(bps).to_string().parse(), Ok(Bandwidth(bps)));
        }
        assert_eq!(format!("{:#.2}", Bandwidth(2_225_600)), "2.23 Mbit/s");
        assert!("18446744073709551616".parse::<Bandwidth>().is_err());
    }
}
