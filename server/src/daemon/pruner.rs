//! Prunes each store that has `keep`: at the start, and then every day.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use hbackup_proto_core::show::Text;

use super::Daemon;
use crate::Error;
use crate::prune::{self, Policy};

const DAY: Duration = Duration::from_secs(86_400);
/// How soon a `keep` that has been added takes effect.
const POLL: Duration = Duration::from_secs(60);

pub(super) fn run(daemon: &Daemon) -> ! {
    let mut last: HashMap<PathBuf, Instant> = HashMap::new();
    loop {
        for settings in daemon.config.refresh().stores.values() {
            let due = last
                .get(&settings.path)
                .is_none_or(|last| last.elapsed() >= DAY);
            let Some(policy) = settings.keep.filter(|_| due) else {
                continue;
            };
            last.insert(settings.path.clone(), Instant::now());
            if let Some(warning) = policy.warning() {
                tracing::warn!("pruning {}: {warning}", Text::path(&settings.path));
            }
            if let Err(error) = prune_one(daemon, &settings.path, &policy) {
                tracing::error!("cannot prune {}: {error}", Text::path(&settings.path));
            }
        }
        std::thread::sleep(POLL);
    }
}

/// A store that has had no backup yet is left as it is.
fn prune_one(daemon: &Daemon, path: &Path, policy: &Policy) -> Result<(), Error> {
    let store = daemon.known.open_plain(path, false)?;
    if store.has_format()? {
        prune::prune_and_log(&store, policy)
    } else {
        Ok(())
    }
}
