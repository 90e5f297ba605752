//! Decimal numbers, with the separators of any locale.

use std::str::FromStr;

use super::UnitError;

/// `digits * 10^exponent`, exactly.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Decimal {
    digits: u128,
    exponent: i32,
}

impl Decimal {
    /// Splits `text` into its leading number and the unit that follows. `example` shows a good value.
    pub(crate) fn with_unit<'a>(text: &'a str, example: &str) -> Result<(Self, &'a str), UnitError> {
        let trimmed = text.trim();
        let unsigned = trimmed.strip_prefix('+').unwrap_or(trimmed);
        if unsigned.starts_with(['-', '\u{2212}']) {
            return Err(UnitError::new(text, "cannot be negative"));
        }
        let end = unsigned.find(|c: char| !c.is_ascii_digit() && !is_separator(c)).unwrap_or(unsigned.len());
        let (mantissa, rest) = unsigned.split_at(end);
        let malformed = || UnitError::new(text, format_args!("is not a number; write it like {example}"));
        let (whole, fraction) = match split_at_mark(mantissa.trim_end()) {
            Mark::Found(whole, fraction) => (whole, fraction),
            Mark::Malformed => return Err(malformed()),
            Mark::Ambiguous => return Err(ambiguous(text, mantissa.trim_end())),
        };
        let (power, unit) = split_exponent(rest);
        let (mut number, mut any_digit) = (Self { digits: 0, exponent: power }, false);
        for (part, in_fraction) in [(whole, false), (fraction, true)] {
            for digit in part.chars().filter_map(|c| c.to_digit(10)) {
                number.push(digit, in_fraction);
                any_digit = true;
            }
        }
        if any_digit { Ok((number, unit.trim())) } else { Err(malformed()) }
    }

    /// Digits past the thirtieth are far below any unit here, and are dropped.
    fn push(&mut self, digit: u32, in_fraction: bool) {
        if self.digits < 10u128.pow(29) {
            self.digits = self.digits * 10 + u128::from(digit);
            self.exponent = self.exponent.saturating_sub(i32::from(in_fraction));
        } else if !in_fraction {
            self.exponent = self.exponent.saturating_add(1);
        }
    }

    /// `self * factor * 10^power` to the nearest whole number, or `None` past 64 bits.
    pub(crate) fn scaled(self, factor: u32, power: i32) -> Option<u64> {
        let digits = self.digits.checked_mul(factor.into())?;
        let exponent = self.exponent.saturating_add(power);
        let value = match 10u128.checked_pow(exponent.unsigned_abs()) {
            _ if digits == 0 => 0,
            Some(scale) if exponent >= 0 => digits.checked_mul(scale)?,
            Some(scale) => (digits + scale / 2) / scale,
            None if exponent < 0 => 0,
            None => return None,
        };
        value.try_into().ok()
    }

    pub(crate) fn is_zero(self) -> bool {
        self.digits == 0
    }

    fn is_whole(self) -> bool {
        let scale = 10u128.checked_pow(self.exponent.unsigned_abs());
        self.exponent >= 0 || self.digits == 0 || scale.is_some_and(|scale| self.digits.is_multiple_of(scale))
    }
}

/// Whether `text` is a number with no unit, such as `80`, `1e10` or `2x10`.
pub(crate) fn is_bare(text: &str) -> bool {
    text.ends_with(|c: char| c.is_ascii_digit() || c == '.')
        && !text.contains(|c: char| c.is_alphabetic() && !matches!(c, 'e' | 'E' | 'x' | 'X'))
}

fn is_separator(c: char) -> bool {
    matches!(c, '.' | ',' | '_' | '\'' | '\u{2019}' | ' ' | '\u{a0}' | '\u{202f}')
}

fn ambiguous(text: &str, mantissa: &str) -> UnitError {
    let (grouped, pointed) = (mantissa.replace(',', ""), mantissa.replace(',', "."));
    let pointed = pointed.trim_end_matches('0').trim_end_matches('.');
    UnitError::new(
        text,
        format_args!(
            "is ambiguous: the comma may group thousands or mark decimals; write {grouped} or {pointed}"
        ),
    )
}

enum Mark<'a> {
    Found(&'a str, &'a str),
    Ambiguous,
    Malformed,
}

/// Finds the decimal mark. Every other separator must stand between groups of three digits.
fn split_at_mark(mantissa: &str) -> Mark<'_> {
    let lone_mark =
        mantissa.rfind(['.', ',']).filter(|&at| mantissa.matches(&mantissa[at..=at]).count() == 1);
    let (whole, fraction) = lone_mark.map_or((mantissa, ""), |at| (&mantissa[..at], &mantissa[at + 1..]));
    let mut groups = whole.split(is_separator);
    let first = groups.next().unwrap_or_default();
    let is_grouped = first.len() < whole.len();
    let could_lead = (1..=3).contains(&first.len()) && !first.starts_with('0');
    if is_grouped && !(could_lead && groups.all(|group| group.len() == 3)) || fraction.contains(is_separator)
    {
        return Mark::Malformed;
    }
    let is_comma = lone_mark.is_some_and(|at| mantissa[at..].starts_with(','));
    if is_comma && could_lead && !is_grouped && fraction.len() == 3 {
        return Mark::Ambiguous;
    }
    Mark::Found(whole, fraction)
}

fn split_exponent(rest: &str) -> (i32, &str) {
    let Some(signed) = rest.strip_prefix(['e', 'E']) else { return (0, rest) };
    let unsigned = signed.strip_prefix(['+', '-']).unwrap_or(signed);
    let unit = unsigned.trim_start_matches(|c: char| c.is_ascii_digit());
    signed[..signed.len() - unit.len()].parse().map_or((0, rest), |power| (power, unit))
}

/// A whole number such as `2000000`, `2_000_000` or `2e6`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Count(pub u64);

impl FromStr for Count {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let (number, unit) = Decimal::with_unit(text, "25")?;
        if !unit.is_empty() || !number.is_whole() {
            return Err(UnitError::new(text, "is not a whole number"));
        }
        number.scaled(1, 0).map(Self).ok_or_else(|| UnitError::new(text, "is too large"))
    }
}

/// A finite number of either sign, such as a coordinate.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub struct Real(pub f64);

impl FromStr for Real {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        let trimmed = text.trim();
        let unsigned = trimmed.strip_prefix(['-', '\u{2212}']);
        let sign = if unsigned.is_some() { -1.0 } else { 1.0 };
        let (number, unit) = Decimal::with_unit(unsigned.unwrap_or(trimmed), "1.5")?;
        match format!("{}e{}", number.digits, number.exponent).parse::<f64>() {
            Ok(value) if value.is_finite() && unit.is_empty() => Ok(Self(sign * value)),
            _ => Err(UnitError::new(text, "is not a finite number")),
        }
    }
}

impl std::fmt::Display for Count {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::fmt::Display for Real {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_locale_gives_the_same_number() {
        for text in ["1234567.5", "1,234,567.5", "1.234.567,5", "1 234 567,5", "1'234'567.5", "1.2345675E+06"]
        {
            assert_eq!(text.parse(), Ok(Real(1_234_567.5)), "{text}");
        }
    }

    #[test]
    fn a_comma_before_three_digits_is_ambiguous() {
        let message = "1,000".parse::<Count>().unwrap_err().to_string();
        assert!(message.ends_with("write 1000 or 1"), "{message}");
        assert_eq!("0,125".parse(), Ok(Real(0.125)));
        assert_eq!("1,000,000".parse(), Ok(Count(1_000_000)));
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "NaN", "inf", "1..2", "1,2,3", "10 20", "-1", "1.5", "1e999", "1e99999999999", "."] {
            assert!(text.parse::<Count>().is_err(), "{text}");
        }
    }
}
