//! Prunes each store that has `keep` in its settings: at the start, and then every day.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use hbackup_proto_core::show::Text;

use crate::Error;
use crate::known_stores::{IfStoreMissing, KnownStores};
use crate::prune::{self, Policy};
use crate::service::Service;

const PRUNE_INTERVAL: Duration = Duration::from_secs(24 * 3600);
/// How often the settings are read, and so how soon a `keep` that has been added takes effect.
const POLL_INTERVAL: Duration = Duration::from_secs(60);

/// A prune that fails is logged, and tried again only when the next one is due.
pub(super) fn run(service: &Service) -> ! {
    let mut last_started: HashMap<PathBuf, Instant> = HashMap::new();
    loop {
        let settings = service.config.refresh();
        for store in settings.stores.values() {
            let Some(policy) = &store.keep else {
                continue;
            };
            if let Some(started) = last_started.get(&store.path)
                && started.elapsed() < PRUNE_INTERVAL
            {
                continue;
            }
            last_started.insert(store.path.clone(), Instant::now());
            if let Some(warning) = policy.warning() {
                tracing::warn!("pruning {}: {warning}", Text::path(&store.path));
            }
            if let Err(error) = prune_store(&service.known, &store.path, policy) {
                tracing::error!("cannot prune {}: {error}", Text::path(&store.path));
            }
        }
        std::thread::sleep(POLL_INTERVAL);
    }
}

fn prune_store(known: &KnownStores, path: &Path, policy: &Policy) -> Result<(), Error> {
    let store = known.open_plain(path, IfStoreMissing::Fail)?;
    // A store that has had no backup yet is left as it is.
    if !store.has_format()? {
        return Ok(());
    }
    prune::prune_and_log(&store, policy)
}
