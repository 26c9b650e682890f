//! Dates and times, as tables have them and as people type them.

use std::cmp::Ordering;

use arrow_array::timezone::Tz;
use chrono::{NaiveDate, NaiveDateTime, NaiveTime, TimeZone};

/// None of these leaves a doubt about which number is the month, as 03/01/2013 does.
const DATE_FORMATS: [&str; 9] =
    ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d.%m.%Y", "%d %B %Y", "%d-%b-%Y", "%d%b%Y", "%B %d, %Y", "%B %d %Y"];
const CLOCK_FORMATS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
const SECONDS_PER_DAY: f64 = 86_400.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Time {
    /// What the clock on the wall showed and, if the zone is known, what it showed in UTC. A date is its midnight.
    Moment {
        local: NaiveDateTime,
        utc: Option<NaiveDateTime>,
    },
    OfDay(NaiveTime),
}

impl Time {
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let Some((date, rest)) = DATE_FORMATS.iter().find_map(|format| date_at_start(text, format)) else {
            return clock_at_start(text).filter(|(_, rest)| rest.is_empty()).map(|(clock, _)| Self::OfDay(clock));
        };
        let rest = rest.trim_start_matches(['T', ' ']);
        let (clock, zone) = if rest.is_empty() { (NaiveTime::MIN, "") } else { clock_at_start(rest)? };
        let local = date.and_time(clock);
        let utc = match zone.trim() {
            "" => None,
            "Z" => Some(local),
            zone => Some(zone.parse::<Tz>().ok()?.from_local_datetime(&local).single()?.naive_utc()),
        };
        Some(Self::Moment { local, utc })
    }

    /// The same, but a bare month or year stands for its start.
    pub fn parse_literal(text: &str) -> Option<Self> {
        ["", "-01", "-01-01"].iter().find_map(|rest| Self::parse(&format!("{}{rest}", text.trim())))
    }

    /// A `literal` without a zone is in the zone of `self`. `None` if the two cannot be compared.
    pub fn compare(self, literal: Self) -> Option<Ordering> {
        match (self, literal) {
            (Self::Moment { local, .. }, Self::Moment { local: other, utc: None }) => Some(local.cmp(&other)),
            (Self::Moment { utc: Some(utc), .. }, Self::Moment { utc: Some(other), .. }) => Some(utc.cmp(&other)),
            (Self::OfDay(clock), Self::OfDay(other)) => Some(clock.cmp(&other)),
            _ => None,
        }
    }

    /// The days since the start of 1970, or since midnight.
    pub fn days(self) -> f64 {
        let span = match self {
            Self::Moment { local, utc } => utc.unwrap_or(local) - NaiveDateTime::default(),
            Self::OfDay(clock) => clock - NaiveTime::MIN,
        };
        span.as_seconds_f64() / SECONDS_PER_DAY
    }
}

/// The year must have all its digits, or else 01-03-13 would be in the year 1.
fn date_at_start<'t>(text: &'t str, format: &str) -> Option<(NaiveDate, &'t str)> {
    let (date, rest) = NaiveDate::parse_and_remainder(text, format).ok()?;
    let mut numbers = text[..text.len() - rest.len()].split(|character: char| !character.is_ascii_digit());
    numbers.any(|number| number.len() >= 4).then_some((date, rest))
}

fn clock_at_start(text: &str) -> Option<(NaiveTime, &str)> {
    let first_format = if text.contains(['M', 'm']) { 0 } else { 2 };
    let mut parsed =
        CLOCK_FORMATS[first_format..].iter().filter_map(|format| NaiveTime::parse_and_remainder(text, format).ok());
    // The "Am" of "America" is no time of the morning.
    parsed.find(|(_, rest)| !rest.starts_with(char::is_lowercase))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn order(cell: &str, literal: &str) -> Option<Ordering> {
        Time::parse(cell).expect(cell).compare(Time::parse_literal(literal).expect(literal))
    }

    #[test]
    fn every_spelling_of_one_moment_is_equal() {
        for literal in ["2013-3-1", "2013/03/01", "1.3.2013", "1 Mar 2013", "March 1, 2013", "01MAR2013", "2013-03"] {
            assert_eq!(order("2013-03-01T00:00:00", literal), Some(Ordering::Equal), "{literal}");
        }
        for literal in
            ["2013-03-01 15:30", "2013-03-01 3:30 PM", "2013-03-01T14:30:00Z", "2013-03-01 9:30 America/New_York"]
        {
            assert_eq!(order("2013-03-01T15:30:00+01:00", literal), Some(Ordering::Equal), "{literal}");
        }
        assert_eq!(order("2013-03-01 15:30:00.000000001", "2013-03-01 15:30"), Some(Ordering::Greater));
        assert_eq!(order("10:00:00", "9:30"), Some(Ordering::Greater));
        assert_eq!(Time::parse("1970-01-03 12:00").unwrap().days(), 2.5);
    }

    #[test]
    fn what_leaves_a_doubt_is_no_time_or_has_no_order() {
        for text in ["03/01/2013", "01-03-13", "2013-02-30", "2013-03-01 noon", "yesterday", "5"] {
            assert_eq!(Time::parse_literal(text), None, "{text}");
        }
        assert_eq!(order("2013-03-01 10:00", "2013-03-01 10:00Z"), None);
        assert_eq!(order("2013-03-01 10:00", "10:00"), None);
    }
}
