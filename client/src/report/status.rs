//! The command `status`, which shows the last success of each series. It is meant for cron and
//! Nagios, so its exit code and its first line say whether all is well.

use std::time::Duration;

use hbackup_proto_core::{Name, Status, show, user_text};
use hbackup_repo::health::{Freshness, SeriesHealth};
use hbackup_terminal::{self as terminal, Report};
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::Result;
use crate::connect::{ConnectOptions, InProcessServer};
use crate::operands::{StoreOperand, name_parser};

const COLUMNS: [&str; 7] = [
    "STATUS",
    "NAME",
    "USER",
    "HOST",
    "LAST SUCCESS",
    "AGE",
    "NEWEST",
];
/// The index of AGE.
const RIGHT_ALIGNED: [usize; 1] = [5];

#[derive(clap::Args)]
pub(crate) struct StatusCommand {
    #[command(flatten)]
    from: StoreOperand,
    /// Only the series of this NAME
    #[arg(value_parser = name_parser())]
    name: Option<Name>,
    /// A series whose last success is older than this is overdue
    #[arg(long, value_name = "DURATION", default_value = "26h", value_parser = user_text::duration_with_unit)]
    max_age: Duration,
    /// Print nothing if all is well
    #[arg(short, long)]
    quiet: bool,
    /// Print a JSON array of the series
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: ConnectOptions,
}

/// How one series stands at the time of the command.
struct SeriesStatus<'a> {
    health: SeriesHealth<'a>,
    freshness: Freshness,
    /// The time since its last success, if it has had one.
    age: Option<Duration>,
}

impl StatusCommand {
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        let mut reader = self.from.connect(&self.connect, local)?;
        let mut records = reader.catalog()?.records;
        let now = Timestamp::now();
        records.retain(|record| self.from.owner.admits(record, self.name.as_ref()));
        let mut all_series = Vec::new();
        for health in SeriesHealth::of_all(&records) {
            all_series.push(SeriesStatus {
                freshness: health.freshness(now, self.max_age),
                age: health.age(now),
                health,
            });
        }

        // To find no series at all is a failure too, or a mistyped NAME would never raise an alarm.
        let mut status = reader.status;
        if all_series.is_empty() || count(&all_series, Freshness::Ok) < all_series.len() {
            status = status.worst(Status::Failed);
        }
        self.print(&all_series, status)?;
        Ok(status)
    }

    fn print(&self, all_series: &[SeriesStatus<'_>], status: Status) -> Result<()> {
        let mut report = Report::default();
        if self.json {
            for series in all_series {
                report.item(series.to_json())?;
            }
            report.end_array()?;
            if status != Status::Done {
                terminal::warn(summary(all_series, status));
            }
        } else if !self.quiet || status != Status::Done {
            report.line(summary(all_series, status))?;
            let rows = all_series.iter().map(SeriesStatus::to_row);
            report.table(&COLUMNS, rows, &RIGHT_ALIGNED)?;
        }
        Ok(report.finish()?)
    }
}

impl SeriesStatus<'_> {
    fn to_json(&self) -> Map<String, Value> {
        let health = &self.health;
        let (user, host) = health.series.owner.clone().unzip();
        let fields = json!({
            "user": user,
            "host": host,
            "status": self.freshness.word(),
            "overdue": self.freshness == Freshness::Overdue,
            "state": health.newest.state,
            "backups": health.backups,
            "last_success": health.succeeded(),
            "id": health.success.map(|record| &record.id),
            "age_seconds": self.age.map(|age| age.as_secs()),
        });
        let Value::Object(mut object) = fields else {
            unreachable!("the literal is an object")
        };
        show::put_bytes(&mut object, "name", health.series.name.path().as_bytes());
        object
    }

    fn to_row(&self) -> Vec<String> {
        let health = &self.health;
        // A synced NAME is one series for all users and hosts.
        let (user, host) = match &health.series.owner {
            Some((user, host)) => (user.to_string(), host.to_string()),
            None => ("(sync)".to_owned(), "-".to_owned()),
        };
        let last_success = match health.succeeded() {
            Some(time) => show::time(time),
            None => "never".to_owned(),
        };
        let age = match self.age {
            Some(age) if self.freshness != Freshness::Future => show::duration(age),
            _ => "-".to_owned(),
        };
        vec![
            self.freshness.word().to_owned(),
            health.series.name.to_string(),
            user,
            host,
            last_success,
            age,
            health.newest.state.to_string(),
        ]
    }
}

/// The first line, which is all that Nagios shows.
fn summary(all_series: &[SeriesStatus<'_>], status: Status) -> String {
    let all = all_series.len();
    let overdue = count(all_series, Freshness::Overdue);
    let future = count(all_series, Freshness::Future);
    if all == 0 {
        "FAILED: no backups".to_owned()
    } else if future > 0 {
        format!("FAILED: {overdue} of {all} series overdue, {future} dated in the future")
    } else if overdue > 0 {
        format!("FAILED: {overdue} of {all} series overdue")
    } else if status == Status::Done {
        format!("OK: {all} series, none overdue")
    } else {
        format!("DAMAGED: {all} series, none overdue, but some records cannot be read")
    }
}

fn count(all_series: &[SeriesStatus<'_>], wanted: Freshness) -> usize {
    let all = all_series.iter();
    all.filter(|series| series.freshness == wanted).count()
}
