//! An instant as people write it: a date and a time in some zone, or a wait from now.

use jiff::civil::DateTime;
use jiff::fmt::temporal::{Pieces, PiecesOffset, TimeZoneAnnotationKind};
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::{Span, Time, UnitError};
use crate::wording::quoted;

const ADVICE: &str = "write it like 2031-05-01T09:00Z, \"2031-05-01 09:00 Europe/Berlin\" or +2h";

/// When something begins or ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum When {
    /// This long after it is asked for.
    After(Span),
    /// At this instant.
    At(Time),
}

/// The present time and the time zones of a machine, which this crate does not look up itself.
#[derive(Debug, Clone, Copy)]
pub struct Clock {
    now: Time,
    zones: fn(Option<&str>) -> Option<TimeZone>,
}

impl Clock {
    /// `zones` gives the zone with an IANA name, or the local one for `None`.
    pub fn new(now: Time, zones: fn(Option<&str>) -> Option<TimeZone>) -> Self {
        Self { now, zones }
    }

    /// The instant that `when` stands for.
    pub fn instant(&self, when: When) -> Time {
        match when {
            When::After(wait) => self.now + wait,
            When::At(instant) => instant,
        }
    }

    pub(crate) fn now(&self) -> Time {
        self.now
    }

    /// A warning if `start` is so far in the past that its year, day or zone is probably wrong.
    pub fn doubt_of_start(&self, start: When) -> Option<String> {
        let minutes = (self.now - self.instant(start)).nanos() / Span::from_secs(60).nanos();
        (minutes >= 30).then(|| {
            let ago = Span::from_secs(minutes * 60);
            format!("the start is {ago} in the past, so it counts as begun; check its date and time zone")
        })
    }
}

impl When {
    /// Reads `+2h`, `now`, or a date, a time and perhaps an offset or a zone's name (RFC 9557).
    ///
    /// A time with no offset needs a `clock`. One that its zone skips or repeats is an error.
    pub fn parse(text: &str, clock: Option<&Clock>) -> Result<Self, UnitError> {
        Self::parse_in(text, None, clock)
    }

    /// [`Self::parse`], with the zone or offset of a time that has none of its own.
    pub(crate) fn parse_in(text: &str, zone: Option<&str>, clock: Option<&Clock>) -> Result<Self, UnitError> {
        let trimmed = text.trim();
        match trimmed.trim_start_matches('+').parse() {
            Ok(wait) => return Ok(Self::After(wait)),
            Err(problem) if trimmed.starts_with('+') => return Err(problem),
            Err(_) if trimmed.eq_ignore_ascii_case("now") => return Ok(Self::After(Span::ZERO)),
            Err(_) => {}
        }
        instant(trimmed, zone, clock).map(Self::At).map_err(|problem| UnitError::new(text, problem))
    }
}

fn instant(text: &str, stated_zone: Option<&str>, clock: Option<&Clock>) -> Result<Time, String> {
    let standard = in_standard_form(text)?;
    let pieces = Pieces::parse(&standard).map_err(|_| format!("is not a date and time; {ADVICE}"))?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let zone = |name: Option<&str>| {
        clock.and_then(|clock| (clock.zones)(name)).ok_or_else(|| match name {
            Some(name) => format!("is in the unknown time zone {}; {ADVICE}", quoted(name)),
            None => format!("needs an offset or a zone, since the local one is unknown; {ADVICE}"),
        })
    };
    let named = match pieces.time_zone_annotation().map(|annotation| annotation.kind()) {
        Some(TimeZoneAnnotationKind::Named(name)) if name.as_str() == "UTC" => Some(TimeZone::UTC),
        Some(TimeZoneAnnotationKind::Named(name)) => Some(zone(Some(name.as_str()))?),
        Some(TimeZoneAnnotationKind::Offset(offset)) => Some(TimeZone::fixed(*offset)),
        _ => None,
    };
    let offset = match (pieces.offset(), &named) {
        (Some(offset), _) => offset.to_numeric_offset(),
        (None, Some(named)) => only_offset(named, local)?,
        (None, None) if let Some(stated) = stated_zone => {
            let midnight = if pieces.time().is_none() { " 00:00" } else { "" };
            return instant(&format!("{text}{midnight} {stated}"), None, clock);
        }
        (None, None) => only_offset(&zone(None)?, local)?,
    };
    let out_of_range = || "is not between the years 1970 and 2553".to_owned();
    let timestamp = offset.to_timestamp(local).map_err(|_| out_of_range())?;
    // Z gives the instant and says nothing of the local offset, so it agrees with every zone (RFC 9557, section 2).
    let of_zone = named.filter(|_| pieces.offset() != Some(PiecesOffset::Zulu));
    if let Some(actual) = of_zone.map(|zone| zone.to_offset(timestamp)).filter(|&actual| actual != offset) {
        return Err(format!("has the offset {offset}, but its zone is then at {actual}; leave one out"));
    }
    timestamp.as_nanosecond().try_into().map(Time::from_nanos).map_err(|_| out_of_range())
}

fn only_offset(zone: &TimeZone, local: DateTime) -> Result<Offset, String> {
    let choices = |before: Offset, after: Offset| {
        let local = local.strftime("%Y-%m-%dT%H:%M:%S");
        format!("give its offset: {local}{before} or {local}{after}")
    };
    match zone.to_ambiguous_timestamp(local).offset() {
        AmbiguousOffset::Unambiguous { offset } => Ok(offset),
        AmbiguousOffset::Gap { before, after } => {
            Err(format!("does not exist, since the clocks go forward then; {}", choices(before, after)))
        }
        AmbiguousOffset::Fold { before, after } => {
            Err(format!("occurs twice, since the clocks go back then; {}", choices(before, after)))
        }
    }
}

/// The number of a month, from its English name or the first three letters of that.
fn month_named(word: &str) -> Option<usize> {
    const MONTHS: [&str; 12] = [
        "january",
        "february",
        "march",
        "april",
        "may",
        "june",
        "july",
        "august",
        "september",
        "october",
        "november",
        "december",
    ];
    let word = word.to_lowercase();
    MONTHS.iter().position(|name| word.len() >= 3 && name.starts_with(&word)).map(|place| place + 1)
}

/// The date as `2031-05-01`, if it has three parts. It is an error if day and month could be either way round.
fn standard_date(date: &str) -> Result<Option<String>, String> {
    let parts: Vec<&str> = date.split(['-', '/', '.', ' ', ',']).filter(|part| !part.is_empty()).collect();
    let [first, second, third] = parts[..] else { return Ok(None) };
    let month = |part: &str| month_named(part).or(part.parse().ok()).filter(|month| (1..=12).contains(month));
    let (year, month, day) = match (month(first), month(second)) {
        (_, Some(month)) if first.len() == 4 && third.len() <= 2 => (first, month, third),
        _ if first.len() == 4 && month_named(first).is_none() => return Ok(None),
        (Some(month), _) if third.len() == 4 && month_named(first).is_some() => (third, month, second),
        (Some(month), None) if third.len() == 4 => (third, month, second),
        // Where points part a date, the day comes first.
        (other, Some(month))
            if third.len() == 4
                && (other.is_none_or(|other| other == month)
                    || date.contains('.')
                    || month_named(second).is_some()) =>
        {
            (third, month, first)
        }
        (None, None) => return Ok(None),
        _ => return Err(format!("is ambiguous: put the year first, and then the month; {ADVICE}")),
    };
    Ok(Some(format!("{year}-{month:02}-{day:0>2}")))
}

/// Rewrites `1 May 2031 9:00 Europe/Berlin` as `2031-05-01T09:00[Europe/Berlin]`.
fn in_standard_form(text: &str) -> Result<String, String> {
    let words: Vec<&str> = text.split_whitespace().collect();
    let has_month_word = words.iter().take(2).any(|word| month_named(word).is_some());
    let (date, words) = words.split_at(words.len().min(if has_month_word { 3 } else { 1 }));
    let mut standard = standard_date(&date.join(" "))?.unwrap_or(date.join(" "));
    // `UTC +2` is an offset, and not a zone and then an offset.
    let rest = words.join(" ").replace("UTC +", "UTC+").replace("UTC -", "UTC-");
    for word in rest.replace("GMT +", "GMT+").replace("GMT -", "GMT-").split_whitespace() {
        let offset = word.strip_prefix("UTC").or(word.strip_prefix("GMT")).unwrap_or(word);
        standard += &match word.chars().next() {
            _ if let Some((sign @ ("+" | "-"), rest)) = offset.split_at_checked(1) => {
                let has_one_digit = rest.split(':').next().is_some_and(|hours| hours.len() == 1);
                format!("{sign}{}{rest}", if has_one_digit { "0" } else { "" })
            }
            Some('0'..='9') => format!("T{}{word}", if word.find(':') == Some(1) { "0" } else { "" }),
            Some('[') => word.to_owned(),
            _ if ["UTC", "GMT", "Z"].iter().any(|name| word.eq_ignore_ascii_case(name)) => "[UTC]".to_owned(),
            _ if word.contains('/') => format!("[{word}]"),
            // CST and IST each stand for several zones, and people write EST in summer too.
            _ => {
                return Err(format!(
                    "has {}, which is not the name of one time zone; use the 24-hour clock, and {ADVICE}",
                    quoted(word)
                ));
            }
        };
    }
    Ok(standard)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2027-01-01T00:00Z.
    const NEW_YEAR: u64 = 1_798_761_600;

    fn clock() -> Clock {
        Clock::new(Time::ZERO + Span::from_secs(NEW_YEAR), |name| {
            let rule = match name {
                None | Some("Europe/Berlin") => "CET-1CEST,M3.5.0,M10.5.0/3",
                Some("America/New_York") => "EST5EDT,M3.2.0,M11.1.0",
                Some(_) => return None,
            };
            TimeZone::posix(rule).ok()
        })
    }

    fn parse(text: &str) -> Result<When, String> {
        When::parse(text, Some(&clock())).map_err(|problem| problem.to_string())
    }

    #[test]
    fn every_spelling_of_one_instant_is_the_same() {
        // The first of July is 181 days into the year.
        let expected = When::At(Time::ZERO + Span::from_secs(NEW_YEAR + 181 * 86_400 + 13 * 3_600));
        for text in [
            "2027-07-01T13:00Z",
            "2027-07-01 13:00 UTC",
            "2027-07-01T15:00",
            "2027-07-01 15:00:00 +02:00",
            "2027-07-01T09:00[America/New_York]",
            "2027-07-01T09:00-04:00[America/New_York]",
            "2027-07-01T13:00Z[America/New_York]",
            "2027/7/1 9:00 America/New_York",
            "01.07.2027 15:00",
            "1 Jul 2027 15:00",
            "July 1, 2027 13:00 GMT",
            "01-Jul-2027 15:00",
            "2027-07-01 15:00 UTC+2",
            "2027-07-01 08:00 GMT -05:00",
        ] {
            assert_eq!(parse(text), Ok(expected), "{text}");
        }
        for text in ["20/03/2027", "3/20/2027"] {
            assert_eq!(parse(text), parse("2027-03-20"), "{text}");
        }
        assert_eq!(parse("+2h"), Ok(When::After(Span::from_secs(7_200))));
    }

    #[test]
    fn a_time_with_no_one_reading_is_refused() {
        for (text, cause) in [
            ("2027-03-28T02:30", "does not exist"),
            ("2027-10-31T02:30", "occurs twice"),
            ("2027-11-07 01:30 America/New_York", "occurs twice"),
            ("2027-07-01T09:00-05:00[America/New_York]", "its zone is then at -04"),
            ("2027-07-01 09:00 EST", "not the name of one time zone"),
            ("2027-07-01 09:00 Mars/Olympus", "unknown time zone"),
            ("01/07/2027 09:00", "year first"),
            ("20/03/27", "year first"),
            ("2027-13-01", "not a date"),
            ("1969-07-01T09:00Z", "1970"),
            ("+1M", "ambiguous"),
        ] {
            assert!(parse(text).unwrap_err().contains(cause), "{text}: {:?}", parse(text));
        }
    }

    #[test]
    fn the_advice_for_a_repeated_time_can_be_typed_as_it_is() {
        let message = parse("2027-10-31T02:30").unwrap_err();
        let (first, second) = message.rsplit_once(": ").unwrap().1.split_once(" or ").unwrap();
        let [first, second] = [first, second].map(|text| clock().instant(parse(text).unwrap()));
        assert_eq!(second - first, Span::from_secs(3_600));
    }

    #[test]
    fn only_a_start_far_in_the_past_is_questioned() {
        let doubt = |text| clock().doubt_of_start(parse(text).unwrap());
        assert!(doubt("2026-01-14T00:00Z").unwrap().contains("352d in the past"));
        assert_eq!([doubt("2026-12-31T23:55Z"), doubt("+1h")], [None, None]);
    }
}
