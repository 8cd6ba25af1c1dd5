//! The days, weeks, months and years of the calendar, in UTC.

use jiff::Timestamp;
use jiff::tz::Offset;

#[derive(Clone, Copy)]
pub(super) enum PeriodLength {
    Day,
    /// A week starts on Monday, and belongs to the year that ISO 8601 gives it.
    Week,
    Month,
    Year,
}

/// One day, week, month or year. Periods of the same length sort by time.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Period {
    year: i16,
    number_in_year: i16,
}

impl PeriodLength {
    /// The period of this length that `time` falls into.
    pub(super) fn period_at(self, time: Timestamp) -> Period {
        let date = Offset::UTC.to_datetime(time).date();
        let (year, number_in_year) = match self {
            PeriodLength::Day => (date.year(), date.day_of_year()),
            PeriodLength::Week => {
                let week_date = date.iso_week_date();
                (week_date.year(), week_date.week().into())
            }
            PeriodLength::Month => (date.year(), date.month().into()),
            PeriodLength::Year => (date.year(), 0),
        };
        Period {
            year,
            number_in_year,
        }
    }
}
