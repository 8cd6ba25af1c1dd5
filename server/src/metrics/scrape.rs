//! One scrape: reads each store, and writes its metrics and the counters in Prometheus' text format.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};

use hbackup_proto_core::{Label, show};
use hbackup_repo::health::{Freshness, SeriesHealth};
use hbackup_repo::{Error, Reader, Store as _};
use jiff::Timestamp;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

use super::counters::{DAMAGED_READS, REFUSED_LOGINS, tally_of};
use super::{Watched, stored_bytes, watched};
use crate::daemon::Daemon;

type Labels = Vec<(&'static str, String)>;

/// Registers each metric when it gets its first value.
struct Scrape {
    registry: Registry,
    gauges: BTreeMap<&'static str, Family<Labels, Gauge<u64, AtomicU64>>>,
    counters: BTreeMap<&'static str, Family<Labels, Counter>>,
}

fn seconds(time: Timestamp) -> u64 {
    time.as_second().try_into().unwrap_or(0)
}

pub(super) fn scrape(daemon: &Daemon) -> String {
    let registry = Registry::with_prefix("hbackup");
    let mut scrape = Scrape {
        registry,
        gauges: BTreeMap::new(),
        counters: BTreeMap::new(),
    };
    for store in watched(&daemon.config.refresh()) {
        let (labels, tally) = (vec![("store", store.name.clone())], tally_of(store.path));
        let read = store
            .open(daemon)
            .and_then(|it| scrape.store(&store, &it.open_reader(), &labels));
        let up = read.inspect_err(|error| tracing::debug!("{error}")).is_ok();
        scrape.gauge(
            "store_up",
            "Whether the store can be used",
            &labels,
            up.into(),
        );
        for (name, help, value) in [
            ("backups", "Backups that were committed", tally.backups),
            (
                "backup_failures",
                "Backups that began and did not commit",
                tally.failures,
            ),
            (
                "received_bytes",
                "Content of committed backups that was new to the store",
                tally.received,
            ),
            (
                "deduplicated_bytes",
                "Content of committed backups that the store had",
                tally.deduplicated,
            ),
        ] {
            scrape.counter(name, help, &labels, value);
        }
    }
    for (name, help, value) in [
        (
            "login_failures",
            "Wrong passwords, on every front end",
            &REFUSED_LOGINS,
        ),
        (
            "http_damaged_reads",
            "Times that an HTTP request met damage",
            &DAMAGED_READS,
        ),
    ] {
        let counter = Counter::<u64>::default();
        counter.inc_by(value.load(Ordering::Relaxed));
        scrape.registry.register(name, help, counter);
    }
    let mut text = String::new();
    prometheus_client::encoding::prometheus_text::encode(&mut text, &scrape.registry).ok();
    text
}

impl Scrape {
    fn gauge(&mut self, name: &'static str, help: &str, labels: &Labels, value: u64) {
        let family = self.gauges.entry(name).or_insert_with(|| {
            let family = Family::default();
            self.registry.register(name, help, family.clone());
            family
        });
        family.get_or_create(labels).set(value.min(i64::MAX as u64));
    }

    fn counter(&mut self, name: &'static str, help: &str, labels: &Labels, value: u64) {
        let family = self.counters.entry(name).or_insert_with(|| {
            let family = Family::default();
            self.registry.register(name, help, family.clone());
            family
        });
        family.get_or_create(labels).inc_by(value);
    }

    fn store(
        &mut self,
        store: &Watched<'_>,
        reader: &std::sync::Arc<dyn Reader>,
        labels: &Labels,
    ) -> Result<(), Error> {
        let (catalog, free, check) = (reader.catalog()?, reader.disk_space()?, reader.last_check());
        let backed_up = catalog
            .records
            .iter()
            .map(|it| it.counts.bytes)
            .fold(0, u64::saturating_add);
        let (marked, unreadable) = (
            reader.marked_count()? as u64,
            catalog.unreadable.len() as u64,
        );
        for (name, help, value) in [
            (
                "store_free_bytes",
                "Free space on the store's disk",
                Some(free.bytes),
            ),
            (
                "store_disk_bytes",
                "The size of the store's disk",
                Some(free.total_bytes),
            ),
            (
                "store_free_inodes",
                "Free inodes on the store's disk",
                free.inodes,
            ),
            (
                "store_content_bytes",
                "The size of all distinct content",
                stored_bytes(store.path, reader),
            ),
            (
                "store_backed_up_bytes",
                "The sizes of all backups, added up",
                Some(backed_up),
            ),
            (
                "store_damaged_objects",
                "Contents that are marked as damaged",
                Some(marked),
            ),
            (
                "store_damaged_records",
                "Records that cannot be read",
                Some(unreadable),
            ),
            (
                "store_last_check_timestamp_seconds",
                "When hbackup-check last finished, or 0",
                Some(check.as_ref().map_or(0, |check| seconds(check.time))),
            ),
            (
                "store_last_check_faults",
                "Damage that the last check left",
                check.as_ref().map(|it| it.damage),
            ),
        ] {
            value
                .into_iter()
                .for_each(|value| self.gauge(name, help, labels, value));
        }
        SeriesHealth::of_all(&catalog.records)
            .iter()
            .for_each(|health| self.series(store, health));
        Ok(())
    }

    fn series(&mut self, store: &Watched<'_>, health: &SeriesHealth<'_>) {
        let label = |label: &Label| show::distinctly(label.as_str().as_bytes());
        let (user, host) = match &health.series.owner {
            Some((user, host)) => (label(user), label(host)),
            None => Default::default(),
        };
        let name = show::distinctly(health.series.name.path().as_bytes());
        let labels = vec![
            ("store", store.name.clone()),
            ("name", name),
            ("user", user),
            ("host", host),
        ];
        let late = health.freshness(Timestamp::now(), store.max_age) != Freshness::Ok;
        let SeriesHealth {
            newest, backups, ..
        } = health;
        for (name, help, value) in [
            (
                "series_last_success_timestamp_seconds",
                "When the last backup that skipped nothing finished, or 0",
                health.succeeded().map_or(0, seconds),
            ),
            (
                "series_overdue",
                "Whether that is older than max_age, or in the future",
                late.into(),
            ),
            (
                "series_incomplete",
                "Whether the newest backup skipped files",
                newest.has_skipped().into(),
            ),
            ("series_backups", "Backups that are kept", *backups),
            (
                "series_files",
                "Files in the newest backup",
                newest.counts.files,
            ),
            (
                "series_size_bytes",
                "The size of the newest backup",
                newest.counts.bytes,
            ),
        ] {
            self.gauge(name, help, &labels, value);
        }
    }
}
