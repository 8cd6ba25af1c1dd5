//! The stores that the metrics and the health route report on: all that the settings name.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use hbackup_proto_core::show;
use hbackup_repo::{Error, health};

use crate::config::DaemonSettings;
use crate::known_stores::{IfStoreMissing, KnownStores};
use crate::open_store::{OpenStore, StoreUse};

pub(super) struct MonitoredStore<'a> {
    /// Its section's name, or its path if it comes from a `passwords.conf`.
    pub(super) name: String,
    pub(super) path: &'a Path,
    /// The age at which one of its series is overdue.
    pub(super) max_age: Duration,
    store_use: StoreUse,
}

impl MonitoredStore<'_> {
    /// Each directory comes once, even if several sections name it.
    pub(super) fn all(settings: &DaemonSettings) -> Vec<MonitoredStore<'_>> {
        let mut stores = Vec::new();
        for (path, store_use) in settings.directories() {
            stores.push(match settings.store_at(path) {
                Some((name, section)) => MonitoredStore {
                    name: name.clone(),
                    path,
                    max_age: section.max_age,
                    store_use,
                },
                None => MonitoredStore {
                    name: show::distinctly(path.as_os_str().as_bytes()),
                    path,
                    max_age: health::MAX_AGE,
                    store_use,
                },
            });
        }
        stores
    }

    /// Opens the store, and fails where a login to it would.
    pub(super) fn open(&self, known: &KnownStores) -> Result<OpenStore, Error> {
        let store = known.open(self.path, IfStoreMissing::Fail)?;
        store.check_usable(self.store_use)?;
        Ok(store)
    }
}
