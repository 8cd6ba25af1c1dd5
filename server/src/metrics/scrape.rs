//! One scrape. The gauges are read from the stores each time, so they survive a restart, and cover
//! backups that came by SSH or through another daemon. The counters are this process's own.

use std::sync::Arc;

use hbackup_proto_core::{Label, Series, show};
use hbackup_repo::health::{Freshness, SeriesHealth};
use hbackup_repo::{Catalog, DiskSpace, Error, LastCheck, Reader};
use jiff::Timestamp;

use super::registry::{LabelledMetrics, MetricLabels, ScrapeRegistry};
use super::stores::MonitoredStore;
use crate::content_size;
use crate::counters::{self, StoreCounters};
use crate::known_stores::KnownStores;
use crate::service::Service;

/// All the metrics, in Prometheus' text format. It blocks.
pub(super) fn scrape(service: &Service) -> String {
    let mut registry = ScrapeRegistry::new();
    let settings = service.config.refresh();
    for store in MonitoredStore::all(&settings) {
        let counted = counters::of_store(store.path);
        let added = add_gauges(&mut registry, &store, &service.known);
        if let Err(error) = &added {
            tracing::debug!("{error}");
        }
        let mut metrics = registry.with_labels(store_labels(&store));
        metrics.gauge(
            "store_up",
            "Whether the store can be used",
            added.is_ok().into(),
        );
        add_store_counters(&mut metrics, &counted);
    }
    registry.counter(
        "login_failures",
        "Wrong passwords, on every front end",
        counters::refused_logins(),
    );
    registry.counter(
        "http_damaged_reads",
        "Times that an HTTP request met damage",
        counters::damaged_reads(),
    );
    registry.to_text()
}

/// Adds the gauges of a store and of its series. If the store cannot be read, it adds none.
fn add_gauges(
    registry: &mut ScrapeRegistry,
    store: &MonitoredStore<'_>,
    known: &KnownStores,
) -> Result<(), Error> {
    let reader = store.open(known)?.any().open_reader();
    let figures = StoreFigures::read(store, &reader)?;
    let mut metrics = registry.with_labels(store_labels(store));
    figures.add_space(&mut metrics);
    figures.add_damage(&mut metrics);
    for health in SeriesHealth::of_all(&figures.catalog.records) {
        let mut metrics = registry.with_labels(series_labels(store, &health.series));
        add_series(&mut metrics, store, &health);
    }
    Ok(())
}

/// What a scrape reads from one store.
struct StoreFigures {
    catalog: Catalog,
    space: DiskSpace,
    last_check: Option<LastCheck>,
    marked_contents: usize,
    /// It is `None` while the content is being counted for the first time.
    content_bytes: Option<u64>,
}

impl StoreFigures {
    fn read(store: &MonitoredStore<'_>, reader: &Arc<dyn Reader>) -> Result<StoreFigures, Error> {
        Ok(StoreFigures {
            catalog: reader.catalog()?,
            space: reader.disk_space()?,
            last_check: reader.last_check(),
            marked_contents: reader.marked_count()?,
            content_bytes: content_size::stored_bytes(store.path, reader),
        })
    }

    fn add_space(&self, metrics: &mut LabelledMetrics<'_>) {
        metrics.gauge(
            "store_free_bytes",
            "Free space on the store's disk",
            self.space.bytes,
        );
        metrics.gauge(
            "store_disk_bytes",
            "The size of the store's disk",
            self.space.total_bytes,
        );
        if let Some(inodes) = self.space.inodes {
            metrics.gauge(
                "store_free_inodes",
                "Free inodes on the store's disk",
                inodes,
            );
        }
        if let Some(bytes) = self.content_bytes {
            metrics.gauge(
                "store_content_bytes",
                "The size of all distinct content",
                bytes,
            );
        }
        metrics.gauge(
            "store_backed_up_bytes",
            "The sizes of all backups, added up",
            content_size::backed_up_bytes(&self.catalog.records),
        );
    }

    /// The faults of the last check are absent before the first, since zero would say that the
    /// store is sound.
    fn add_damage(&self, metrics: &mut LabelledMetrics<'_>) {
        metrics.gauge(
            "store_damaged_objects",
            "Contents that are marked as damaged",
            self.marked_contents as u64,
        );
        metrics.gauge(
            "store_damaged_records",
            "Records that cannot be read",
            self.catalog.unreadable.len() as u64,
        );
        metrics.gauge(
            "store_last_check_timestamp_seconds",
            "When hbackup-check last finished, or 0",
            seconds_or_zero(self.last_check.as_ref().map(|check| check.time)),
        );
        if let Some(check) = &self.last_check {
            metrics.gauge(
                "store_last_check_faults",
                "Damage that the last check left",
                check.damage,
            );
        }
    }
}

/// A series that is dated in the future counts as overdue, since its age says nothing.
fn add_series(
    metrics: &mut LabelledMetrics<'_>,
    store: &MonitoredStore<'_>,
    health: &SeriesHealth<'_>,
) {
    let newest = health.newest;
    let is_overdue = health.freshness(Timestamp::now(), store.max_age) != Freshness::Ok;
    metrics.gauge(
        "series_last_success_timestamp_seconds",
        "When the last backup that skipped nothing finished, or 0",
        seconds_or_zero(health.succeeded()),
    );
    metrics.gauge(
        "series_overdue",
        "Whether that is older than max_age, or in the future",
        is_overdue.into(),
    );
    metrics.gauge(
        "series_incomplete",
        "Whether the newest backup skipped files",
        newest.has_skipped().into(),
    );
    metrics.gauge("series_backups", "Backups that are kept", health.backups);
    metrics.gauge(
        "series_files",
        "Files in the newest backup",
        newest.counts.files,
    );
    metrics.gauge(
        "series_size_bytes",
        "The size of the newest backup",
        newest.counts.bytes,
    );
}

/// These are added even for a store that cannot be used.
fn add_store_counters(metrics: &mut LabelledMetrics<'_>, counted: &StoreCounters) {
    metrics.counter("backups", "Backups that were committed", counted.backups);
    metrics.counter(
        "backup_failures",
        "Backups that began and did not commit",
        counted.failures,
    );
    metrics.counter(
        "received_bytes",
        "Content of committed backups that was new to the store",
        counted.received_bytes,
    );
    metrics.counter(
        "deduplicated_bytes",
        "Content of committed backups that the store had",
        counted.deduplicated_bytes,
    );
}

fn store_labels(store: &MonitoredStore<'_>) -> MetricLabels {
    vec![("store", store.name.clone())]
}

/// The values are escaped so that no two series get the same labels. A synced series has no owner,
/// so its user and host are empty.
fn series_labels(store: &MonitoredStore<'_>, series: &Series) -> MetricLabels {
    let escape = |label: &Label| show::distinctly(label.as_str().as_bytes());
    let (user, host) = match &series.owner {
        Some((user, host)) => (escape(user), escape(host)),
        None => (String::new(), String::new()),
    };
    vec![
        ("store", store.name.clone()),
        ("name", show::distinctly(series.name.path().as_bytes())),
        ("user", user),
        ("host", host),
    ]
}

/// Seconds since 1970. A time before that counts as none.
fn seconds_or_zero(time: Option<Timestamp>) -> u64 {
    match time {
        Some(time) => time.as_second().try_into().unwrap_or(0),
        None => 0,
    }
}
