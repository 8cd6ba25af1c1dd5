//! The rules of retention as a user spells them: in the options of `prune`, and in the daemon's
//! setting `keep`. `hbackup_repo::retention` applies them.

use std::fmt;

use hbackup_repo::retention::{Grouping, RetentionPolicy};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer};

use super::keep_within::KeepWithin;

/// The values of `--group-by`.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
enum GroupBy {
    #[default]
    Series,
    Source,
}

#[derive(Clone, Copy, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Policy {
    /// Keep every backup of this long a time, such as 14d or 6months
    #[arg(long = "keep-within", value_name = "DURATION", value_parser = KeepWithin::parse)]
    within: Option<KeepWithin>,
    /// Keep one backup for each of the last N days that have any
    #[arg(
        long = "keep-daily",
        value_name = "N",
        default_value = "0",
        hide_default_value = true
    )]
    #[arg(value_parser = PeriodCount::parse, allow_negative_numbers = true)]
    daily: PeriodCount,
    /// Likewise for weeks, which start on Monday
    #[arg(
        long = "keep-weekly",
        value_name = "N",
        default_value = "0",
        hide_default_value = true
    )]
    #[arg(value_parser = PeriodCount::parse, allow_negative_numbers = true)]
    weekly: PeriodCount,
    /// Likewise for months
    #[arg(
        long = "keep-monthly",
        value_name = "N",
        default_value = "0",
        hide_default_value = true
    )]
    #[arg(value_parser = PeriodCount::parse, allow_negative_numbers = true)]
    monthly: PeriodCount,
    /// Likewise for years
    #[arg(
        long = "keep-yearly",
        value_name = "N",
        default_value = "0",
        hide_default_value = true
    )]
    #[arg(value_parser = PeriodCount::parse, allow_negative_numbers = true)]
    yearly: PeriodCount,
    /// Count the backups of one user and host together by NAME (series), or by source path
    #[arg(long, value_name = "WHAT", value_enum, default_value = "series")]
    group_by: GroupBy,
}

impl Policy {
    /// The rules that these options stand for.
    pub(super) fn rules(&self) -> RetentionPolicy {
        RetentionPolicy {
            within: self.within.map(|within| within.length),
            daily: self.daily.0,
            weekly: self.weekly.0,
            monthly: self.monthly.0,
            yearly: self.yearly.0,
            grouping: match self.group_by {
                GroupBy::Series => Grouping::BySeries,
                GroupBy::Source => Grouping::BySource,
            },
        }
    }

    /// A warning, if the user may have meant a rule otherwise than it has been read.
    pub(crate) fn warning(&self) -> Option<String> {
        self.within?.warning()
    }
}

/// How many periods a rule keeps.
#[derive(Clone, Copy, Debug, Default)]
struct PeriodCount(usize);

#[derive(Debug, thiserror::Error)]
#[error("give a number, such as 30, or unlimited")]
struct InvalidPeriodCount;

impl PeriodCount {
    const UNLIMITED: PeriodCount = PeriodCount(usize::MAX);

    /// Reads a number. For no limit, it takes both restic's `unlimited` and borg's `-1`.
    fn parse(text: &str) -> Result<PeriodCount, InvalidPeriodCount> {
        match text {
            "unlimited" | "-1" => Ok(PeriodCount::UNLIMITED),
            _ => text
                .parse()
                .map(PeriodCount)
                .map_err(|_| InvalidPeriodCount),
        }
    }
}

impl<'de> Deserialize<'de> for PeriodCount {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<PeriodCount, D::Error> {
        deserializer.deserialize_any(PeriodCountVisitor)
    }
}

/// Reads a count from TOML, where it is either an integer or a string.
struct PeriodCountVisitor;

impl Visitor<'_> for PeriodCountVisitor {
    type Value = PeriodCount;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a whole number without quotes, such as 30, or \"unlimited\"")
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<PeriodCount, E> {
        PeriodCount::parse(&number.to_string()).map_err(E::custom)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<PeriodCount, E> {
        if text == "unlimited" {
            return Ok(PeriodCount::UNLIMITED);
        }
        match text.trim().parse::<usize>() {
            Ok(number) => Err(E::custom(format_args!(
                "write the number without quotes: {number}"
            ))),
            Err(_) => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
        }
    }
}
