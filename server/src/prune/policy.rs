//! The rules of retention as they are given: `prune`'s options, and the daemon's `keep`.

use std::fmt;

use hbackup_repo::retention::{Grouping, RetentionPolicy};
use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer};

use super::keep_within::Window;

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum GroupBy {
    #[default]
    Series,
    Source,
}

#[derive(Clone, Copy, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Policy {
    /// Keep every backup of this long a time, such as 14d or 6months
    #[arg(long = "keep-within", value_name = "DURATION", value_parser = Window::parse)]
    pub(super) within: Option<Window>,
    /// Keep one backup for each of the last N days that have any
    #[arg(
        long = "keep-daily",
        value_name = "N",
        default_value = "0",
        hide_default_value = true
    )]
    #[arg(value_parser = Periods::parse, allow_negative_numbers = true)]
    pub(super) daily: Periods,
    /// Likewise for weeks, which start on Monday
    #[arg(
        long = "keep-weekly",
        value_name = "N",
        default_value = "0",
        hide_default_value = true
    )]
    #[arg(value_parser = Periods::parse, allow_negative_numbers = true)]
    pub(super) weekly: Periods,
    /// Likewise for months
    #[arg(
        long = "keep-monthly",
        value_name = "N",
        default_value = "0",
        hide_default_value = true
    )]
    #[arg(value_parser = Periods::parse, allow_negative_numbers = true)]
    pub(super) monthly: Periods,
    /// Likewise for years
    #[arg(
        long = "keep-yearly",
        value_name = "N",
        default_value = "0",
        hide_default_value = true
    )]
    #[arg(value_parser = Periods::parse, allow_negative_numbers = true)]
    pub(super) yearly: Periods,
    /// Count the backups of one user and host together by NAME (series), or by source path
    #[arg(long, value_name = "WHAT", value_enum, default_value = "series")]
    pub(super) group_by: GroupBy,
}

impl Policy {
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

    /// What its owner may have meant otherwise.
    pub(crate) fn warning(&self) -> Option<String> {
        self.within?.warning()
    }
}

/// How many periods a rule keeps.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Periods(pub(super) usize);

impl Periods {
    const ALL: Periods = Periods(usize::MAX);

    /// restic says `unlimited`, and borg `-1`.
    fn parse(text: &str) -> Result<Periods, &'static str> {
        match text {
            "unlimited" | "-1" => Ok(Periods::ALL),
            _ => text
                .parse()
                .map(Periods)
                .map_err(|_| "give a number, such as 30, or unlimited"),
        }
    }
}

impl<'de> Deserialize<'de> for Periods {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Periods, D::Error> {
        deserializer.deserialize_any(PeriodsVisitor)
    }
}

struct PeriodsVisitor;

impl Visitor<'_> for PeriodsVisitor {
    type Value = Periods;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a whole number without quotes, such as 30, or \"unlimited\"")
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<Periods, E> {
        Periods::parse(&number.to_string()).map_err(E::custom)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Periods, E> {
        if text == "unlimited" {
            return Ok(Periods::ALL);
        }
        match text.trim().parse::<usize>() {
            Ok(number) => Err(E::custom(format_args!(
                "write the number without quotes: {number}"
            ))),
            Err(_) => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
        }
    }
}
