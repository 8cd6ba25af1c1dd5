//! The chart of what each night added to the store, as inline SVG with one bar for each day.

use hbackup_proto_core::{Record, show};
use jiff::Timestamp;
use maud::{Markup, html};

/// The days that are shown, of which the last is today.
const DAYS: usize = 30;
const SECONDS_PER_DAY: i64 = 86_400;

// The chart's measures, in the units of its `viewBox`.
const HEIGHT: u128 = 100;
const WIDTH_PER_DAY: usize = 10;
/// The space on either side of a bar.
const BAR_MARGIN: usize = 1;
const BAR_WIDTH: usize = WIDTH_PER_DAY - 2 * BAR_MARGIN;
/// A day that added nothing still has a bar to point at.
const LOWEST_BAR: u128 = 2;

/// One day in UTC.
struct ChartDay {
    /// Its month and day, as the chart shows them.
    date: String,
    /// The new bytes of its backups, or `None` if it has none. Only the backups that are kept have
    /// records, so such a day may have had one that has been pruned.
    added: Option<u64>,
}

impl ChartDay {
    fn caption(&self) -> String {
        match self.added {
            Some(added) => format!("{}: {}", self.date, show::size(added)),
            None => format!("{}: none kept", self.date),
        }
    }
}

pub(super) fn added_per_day<'a>(
    records: impl IntoIterator<Item = &'a Record>,
    now: Timestamp,
) -> Markup {
    let days = sum_by_day(records, now);
    let sums = days.iter().filter_map(|day| day.added);
    let most = sums.clone().max().unwrap_or(0);
    let total = sums.fold(0, u64::saturating_add);
    let summary = format!(
        "{} in {DAYS} days, at most {} in one, by the backups that are kept",
        show::size(total),
        show::size(most)
    );
    let view_box = format!("0 0 {} {HEIGHT}", DAYS * WIDTH_PER_DAY);
    let days_on_axis = [&days[0], &days[DAYS / 2], &days[DAYS - 1]];
    html! {
        figure.card.chart {
            figcaption.quiet { (summary) }
            svg viewBox=(view_box) preserveAspectRatio="none" role="img" aria-label=(summary) {
                @for (index, day) in days.iter().enumerate() { (bar(index, day, most)) }
            }
            div.axis.quiet {
                @for day in days_on_axis { span { (day.date) } }
            }
            details {
                summary { "The figures" }
                ul { @for day in days.iter().rev() { li { (day.caption()) } } }
            }
        }
    }
}

/// The days, oldest first. A replica counts for the day on which it came into this store.
fn sum_by_day<'a>(records: impl IntoIterator<Item = &'a Record>, now: Timestamp) -> Vec<ChartDay> {
    let today = day_number(now);
    let first_day = today + 1 - DAYS as i64;
    let mut days = Vec::new();
    for number in first_day..=today {
        let midnight = Timestamp::from_second(number * SECONDS_PER_DAY).unwrap_or_default();
        days.push(ChartDay {
            date: midnight.strftime("%b %-d").to_string(),
            added: None,
        });
    }
    for record in records {
        let arrived = record.received.unwrap_or(record.time);
        if let Ok(index) = usize::try_from(day_number(arrived) - first_day)
            && let Some(day) = days.get_mut(index)
        {
            day.added = Some(day.added.unwrap_or(0).saturating_add(record.added));
        }
    }
    days
}

/// The whole days since 1970.
fn day_number(time: Timestamp) -> i64 {
    time.as_second().div_euclid(SECONDS_PER_DAY)
}

/// A day that added `most` has a bar of the full height.
fn bar(index: usize, day: &ChartDay, most: u64) -> Markup {
    let added = u128::from(day.added.unwrap_or(0));
    let height = (added * HEIGHT / u128::from(most.max(1))).max(LOWEST_BAR);
    let left = index * WIDTH_PER_DAY + BAR_MARGIN;
    let top = HEIGHT - height;
    html! {
        rect.none[day.added.is_none()] x=(left) y=(top) width=(BAR_WIDTH) height=(height) {
            title { (day.caption()) }
        }
    }
}
