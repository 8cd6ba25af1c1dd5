//! The chart of what each night added, as inline SVG.

use hbackup_proto_core::{Record, show};
use jiff::Timestamp;
use maud::{Markup, html};

const DAYS: usize = 30;
const DAY: i64 = 86_400;

/// The new bytes of each of the last days in UTC, by when they came into this store. Only the
/// backups that are kept have records, so a day without any may have had one that is pruned.
pub(super) fn added<'a>(records: impl IntoIterator<Item = &'a Record>, now: Timestamp) -> Markup {
    let first = now.as_second().div_euclid(DAY) + 1 - DAYS as i64;
    let mut days = [None::<u64>; DAYS];
    for record in records {
        let day = record
            .received
            .unwrap_or(record.time)
            .as_second()
            .div_euclid(DAY)
            - first;
        if let Some(sum) = usize::try_from(day).ok().and_then(|day| days.get_mut(day)) {
            *sum = Some(sum.unwrap_or(0).saturating_add(record.added));
        }
    }
    let date = |day: usize| {
        let start = Timestamp::from_second((first + day as i64) * DAY).unwrap_or_default();
        start.strftime("%b %-d").to_string()
    };
    let amount = |sum: Option<u64>| sum.map_or_else(|| "none kept".to_owned(), show::size);
    let most = days.iter().flatten().copied().max().unwrap_or(0);
    let total = days.iter().flatten().copied().fold(0, u64::saturating_add);
    let summary = format!(
        "{} in {DAYS} days, at most {} in one, by the backups that are kept",
        show::size(total),
        show::size(most)
    );
    html! {
        figure.card.chart {
            figcaption.quiet { (summary) }
            svg viewBox={ "0 0 " (DAYS * 10) " 100" } preserveAspectRatio="none"
                role="img" aria-label=(summary) {
                @for (day, &sum) in days.iter().enumerate() {
                    @let height = (u128::from(sum.unwrap_or(0)) * 100 / u128::from(most.max(1))).max(2);
                    rect.none[sum.is_none()] x=(day * 10 + 1) y=(100 - height)
                        width="8" height=(height) {
                        title { (date(day)) ": " (amount(sum)) }
                    }
                }
            }
            div.axis.quiet {
                span { (date(0)) } span { (date(DAYS / 2)) } span { (date(DAYS - 1)) }
            }
            details {
                summary { "The figures" }
                ul { @for (day, &sum) in days.iter().enumerate().rev() {
                    li { (date(day)) ": " (amount(sum)) }
                } }
            }
        }
    }
}
