//! Collects the values of one scrape, and writes them in Prometheus' text format.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;

use prometheus_client::encoding::prometheus_text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

/// The names and values that say which store or series a value is of.
pub(super) type MetricLabels = Vec<(&'static str, String)>;

/// A metric is registered when it gets its first value, so one without any is left out, and they
/// are written in that order.
pub(super) struct ScrapeRegistry {
    registry: Registry,
    gauges: BTreeMap<&'static str, Family<MetricLabels, Gauge<u64, AtomicU64>>>,
    counters: BTreeMap<&'static str, Family<MetricLabels, Counter>>,
}

impl ScrapeRegistry {
    pub(super) fn new() -> ScrapeRegistry {
        ScrapeRegistry {
            registry: Registry::with_prefix("hbackup"),
            gauges: BTreeMap::new(),
            counters: BTreeMap::new(),
        }
    }

    /// A way to add values that all have these labels.
    pub(super) fn with_labels(&mut self, labels: MetricLabels) -> LabelledMetrics<'_> {
        LabelledMetrics {
            scrape: self,
            labels,
        }
    }

    /// Adds a counter of the whole daemon, which has no labels.
    pub(super) fn counter(&mut self, name: &str, help: &str, value: u64) {
        let counter = Counter::<u64>::default();
        counter.inc_by(value);
        self.registry.register(name, help, counter);
    }

    pub(super) fn to_text(&self) -> String {
        let mut text = String::new();
        prometheus_text::encode(&mut text, &self.registry).ok();
        text
    }
}

/// Adds the values of one store or one series.
pub(super) struct LabelledMetrics<'a> {
    scrape: &'a mut ScrapeRegistry,
    labels: MetricLabels,
}

impl LabelledMetrics<'_> {
    pub(super) fn gauge(&mut self, name: &'static str, help: &str, value: u64) {
        let family = self.scrape.gauges.entry(name).or_insert_with(|| {
            let family = Family::default();
            self.scrape.registry.register(name, help, family.clone());
            family
        });
        // A gauge is written as a signed number.
        let value = value.min(i64::MAX as u64);
        family.get_or_create(&self.labels).set(value);
    }

    pub(super) fn counter(&mut self, name: &'static str, help: &str, value: u64) {
        let family = self.scrape.counters.entry(name).or_insert_with(|| {
            let family = Family::default();
            self.scrape.registry.register(name, help, family.clone());
            family
        });
        family.get_or_create(&self.labels).inc_by(value);
    }
}
