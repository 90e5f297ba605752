//! Durations and instants in nanoseconds, and how durations are parsed and printed.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::Duration;

use super::{Decimal, UnitError, write_scaled};

const SECOND: u64 = 1_000_000_000;

/// A length of time in whole nanoseconds: a link's delay, or a reservation's life. Sums saturate.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(u64);

/// An instant in nanoseconds since the Unix epoch, or since the start of a simulation.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Span {
    /// No time.
    pub const ZERO: Self = Self(0);
    /// Longer than any bound.
    pub const MAX: Self = Self(u64::MAX);

    /// From nanoseconds.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// From microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1_000))
    }

    /// From milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// From seconds.
    pub const fn from_secs(seconds: u64) -> Self {
        Self(seconds.saturating_mul(SECOND))
    }

    /// From seconds, to the nearest nanosecond; what is negative or not a number gives zero.
    pub fn from_secs_f64(seconds: f64) -> Self {
        Self((seconds * 1e9 + 0.5) as u64)
    }

    /// In nanoseconds.
    pub const fn nanos(self) -> u64 {
        self.0
    }

    /// In seconds.
    pub const fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// `self - other`, unless that is negative.
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        self.0.checked_sub(other.0).map(Self)
    }
}

impl Time {
    /// The epoch.
    pub const ZERO: Self = Self(0);
    /// Later than every end.
    pub const NEVER: Self = Self(u64::MAX);

    /// From nanoseconds since the epoch.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// In nanoseconds since the epoch.
    pub const fn nanos(self) -> u64 {
        self.0
    }
}

impl Add for Span {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Add<Span> for Time {
    type Output = Self;

    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

/// The time from `earlier` to `self`, or zero.
impl Sub for Time {
    type Output = Span;

    fn sub(self, earlier: Self) -> Span {
        Span(self.0.saturating_sub(earlier.0))
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Self {
        Self::from_nanos(span.0)
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        Self(duration.as_nanos().try_into().unwrap_or(u64::MAX))
    }
}

/// A unit as `factor * 10^power` nanoseconds.
fn scale_of(unit: &str) -> Option<(u32, i32)> {
    Some(match unit.to_lowercase().as_str() {
        "ns" | "nsec" | "nanoseconds" => (1, 0),
        "us" | "\u{b5}s" | "\u{3bc}s" | "usec" | "micros" | "microseconds" => (1, 3),
        "ms" | "msec" | "millis" | "milliseconds" => (1, 6),
        "s" | "sec" | "secs" | "second" | "seconds" => (1, 9),
        "m" | "min" | "mins" | "minute" | "minutes" => (60, 9),
        "h" | "hr" | "hrs" | "hour" | "hours" => (3_600, 9),
        "d" | "day" | "days" => (86_400, 9),
        "w" | "week" | "weeks" => (604_800, 9),
        _ => return None,
    })
}

/// A spreadsheet's `1:30:00`. With one colon it could be hours and minutes, or minutes and seconds.
fn from_clock_notation(text: &str) -> Result<Span, UnitError> {
    match text.trim().split(':').collect::<Vec<_>>()[..] {
        [hours, minutes, seconds] if minutes.len() == 2 => format!("{hours}h{minutes}m{seconds}s").parse(),
        [first, second] => Err(UnitError::new(
            text,
            format_args!("is ambiguous; write {first}h{second}m or {first}m{second}s"),
        )),
        _ => Err(UnitError::new(text, "is not a length of time; write it like 1h30m")),
    }
}

/// Takes one part such as `2.5ms`, or several such as `1h30m`.
impl FromStr for Span {
    type Err = UnitError;

    fn from_str(text: &str) -> Result<Self, UnitError> {
        if text.contains(':') && !text.contains(char::is_alphabetic) {
            return from_clock_notation(text);
        }
        let (mut total, mut rest) = (0u64, text);
        loop {
            let (number, tail) = Decimal::with_unit(rest, "100ms, 20s or 1h30m")?;
            let (unit, next) = tail.split_at(tail.find(|c: char| c.is_ascii_digit()).unwrap_or(tail.len()));
            let is_calendar_unit = ["mo", "month", "months", "y", "yr", "year", "years"]
                .contains(&unit.trim_end().to_lowercase().as_str());
            let (factor, power) = match scale_of(unit.trim_end()) {
                // In 1H30M or 5M30S, the other part shows that M is for minutes.
                _ if unit.trim_end() == "M" && !text.contains(['h', 'H', 's', 'S']) => {
                    let problem = "is ambiguous: M may mean months; write m for minutes, or days like 30d";
                    return Err(UnitError::new(text, problem));
                }
                None if is_calendar_unit => {
                    return Err(UnitError::new(text, "has no fixed length; write days, like 30d or 365d"));
                }
                Some(scale) => scale,
                None if unit.is_empty() && number.is_zero() => (1, 0),
                None => return Err(UnitError::new(text, "needs a unit of time: ns, us, ms, s, m, h or d")),
            };
            total = number
                .scaled(factor, power)
                .and_then(|nanos| total.checked_add(nanos))
                .ok_or_else(|| UnitError::new(text, "is too long a time"))?;
            if next.is_empty() {
                return Ok(Self(total));
            }
            rest = next;
        }
    }
}

/// Exact, like `4.25ms` or `1h30m`; a precision rounds the last part.
impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => return f.write_str("0s"),
            1..1_000 => return write_scaled(f, self.0, 0, "ns"),
            1_000..1_000_000 => return write_scaled(f, self.0, 3, "us"),
            1_000_000..SECOND => return write_scaled(f, self.0, 6, "ms"),
            _ => {}
        }
        // Rounding comes first, so that it carries into the minutes.
        let step = 10u64.pow(9 - f.precision().map_or(9, |decimals| decimals.min(9) as u32));
        let mut rest = self.0.saturating_add(step / 2) / step * step;
        for (seconds, unit) in [(86_400, "d"), (3_600, "h"), (60, "m")] {
            if rest >= seconds * SECOND {
                write!(f, "{}{unit}", rest / (seconds * SECOND))?;
                rest %= seconds * SECOND;
            }
        }
        if rest > 0 { write_scaled(f, rest, 9, "s") } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_parse_in_one_part_or_several() {
        assert_eq!("1h30m".parse(), Ok(Span::from_secs(5_400)));
        assert_eq!("2,5 ms".parse(), Ok(Span::from_micros(2_500)));
        assert_eq!("50\u{b5}s".parse(), Ok(Span::from_micros(50)));
        assert!("100".parse::<Span>().unwrap_err().to_string().contains("needs a unit"));
        assert!("999999999d".parse::<Span>().is_err());
    }

    #[test]
    fn a_span_with_two_readings_is_refused() {
        for (text, advice) in
            [("1M", "30d"), ("1M15d", "30d"), ("2 months", "30d"), ("1:30", "1h30m or 1m30s")]
        {
            assert!(text.parse::<Span>().unwrap_err().to_string().contains(advice), "{text}");
        }
        for text in ["1H30M", "01:30:00", "90 MIN"] {
            assert_eq!(text.parse(), Ok(Span::from_secs(5_400)), "{text}");
        }
    }

    #[test]
    fn rounding_carries_into_larger_units() {
        let rounded =
            [119_700, 59_500, 3_599_900, 61_400].map(|millis| format!("{:.0}", Span::from_millis(millis)));
        assert_eq!(rounded, ["2m", "1m", "1h", "1m1s"]);
    }

    #[test]
    fn printing_loses_nothing() {
        for nanos in [0, 7, 1_001, 4_250_000, 61 * SECOND + 1, 86_400 * SECOND, u64::MAX] {
            assert_eq!(Span(nanos).to_string().parse(), Ok(Span(nanos)));
        }
    }
}
