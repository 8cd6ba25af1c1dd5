//! `status`: each series' last success, for cron and Nagios.

use std::time::Duration;

use hbackup_proto_core::{Name, Status, show, user_text};
use hbackup_repo::health::{Freshness, SeriesHealth};
use hbackup_terminal::{self as terminal, Report};
use jiff::Timestamp;
use serde_json::{Map, Value, json};

use crate::Result;
use crate::connect::{ConnectOptions, LocalServer};
use crate::operands::{Origin, name_parser};

#[derive(clap::Args)]
pub(crate) struct StatusCommand {
    #[command(flatten)]
    from: Origin,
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

fn to_json(health: &SeriesHealth<'_>, freshness: Freshness, now: Timestamp) -> Map<String, Value> {
    let (user, host) = health.series.owner.clone().unzip();
    let Value::Object(mut object) = json!({
        "user": user, "host": host, "status": freshness.word(), "overdue": freshness == Freshness::Overdue,
        "state": health.newest.state, "backups": health.backups,
        "last_success": health.succeeded(), "id": health.success.map(|record| &record.id),
        "age_seconds": health.age(now).map(|age| age.as_secs()),
    }) else {
        unreachable!("the literal is an object")
    };
    show::put_bytes(&mut object, "name", health.series.name.path().as_bytes());
    object
}

fn row(health: &SeriesHealth<'_>, freshness: Freshness, now: Timestamp) -> Vec<String> {
    let (user, host) = health.series.owner.as_ref().map_or_else(
        || ("(sync)".to_owned(), "-".to_owned()),
        |(user, host)| (user.to_string(), host.to_string()),
    );
    let age = health.age(now).filter(|_| freshness != Freshness::Future);
    vec![
        freshness.word().to_owned(),
        health.series.name.to_string(),
        user,
        host,
        health
            .succeeded()
            .map_or_else(|| "never".to_owned(), show::time),
        age.map_or_else(|| "-".to_owned(), show::duration),
        health.newest.state.to_string(),
    ]
}

/// The first line, which is all that Nagios shows.
fn summary(all_freshness: &[Freshness], status: Status) -> String {
    let count = |wanted| {
        all_freshness
            .iter()
            .filter(|freshness| **freshness == wanted)
            .count()
    };
    let (all, overdue, future) = (
        all_freshness.len(),
        count(Freshness::Overdue),
        count(Freshness::Future),
    );
    match (overdue, future) {
        _ if all == 0 => "FAILED: no backups".to_owned(),
        (0, 0) if status == Status::Done => format!("OK: {all} series, none overdue"),
        (0, 0) => format!("DAMAGED: {all} series, none overdue, but some records cannot be read"),
        (_, 0) => format!("FAILED: {overdue} of {all} series overdue"),
        _ => format!("FAILED: {overdue} of {all} series overdue, {future} dated in the future"),
    }
}

impl StatusCommand {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let mut reading = self.from.connect(&self.connect, local)?;
        let (mut records, now) = (reading.catalog()?.records, Timestamp::now());
        records.retain(|record| self.from.whose.made(record, self.name.as_ref()));
        let all_health = SeriesHealth::of_all(&records);
        let all_freshness: Vec<_> = all_health
            .iter()
            .map(|it| it.freshness(now, self.max_age))
            .collect();
        let well = !all_freshness.is_empty()
            && all_freshness
                .iter()
                .all(|freshness| *freshness == Freshness::Ok);
        let status = reading
            .status
            .worst(if well { Status::Done } else { Status::Failed });
        let (mut report, judged) = (Report::default(), all_health.iter().zip(&all_freshness));
        if self.json {
            judged
                .into_iter()
                .try_for_each(|(it, freshness)| report.item(to_json(it, *freshness, now)))?;
            report.end_array()?;
            if status != Status::Done {
                terminal::warn(summary(&all_freshness, status));
            }
        } else if !self.quiet || status != Status::Done {
            report.line(summary(&all_freshness, status))?;
            let header = [
                "STATUS",
                "NAME",
                "USER",
                "HOST",
                "LAST SUCCESS",
                "AGE",
                "NEWEST",
            ];
            report.table(
                &header,
                judged.map(|(it, freshness)| row(it, *freshness, now)),
                &[5],
            )?;
        }
        report.finish()?;
        Ok(status)
    }
}
