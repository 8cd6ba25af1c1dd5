//! The earlier backups that a new one builds on.

use hbackup_proto_core::manifest::Manifest;
use hbackup_proto_core::wire::Purpose;
use hbackup_proto_core::{BackupId, Counts, Entry, Record, Series};

use crate::manifests::manifest_entries;
use crate::plan::Plan;
use crate::{Error, Result};

/// An earlier backup, with a manifest that has been verified.
pub struct EarlierBackup {
    pub record: Record,
    pub manifest: Manifest,
    /// Keeps prune away from the backup for as long as this lives.
    pub lock: Box<dyn Send + Sync>,
}

impl EarlierBackup {
    pub(crate) fn entries(&self) -> impl Iterator<Item = Result<Entry>> + Send + use<> {
        manifest_entries(&self.manifest, self.record.manifest)
    }
}

/// The backups that came before a new one. One that is gone or damaged is just not built on.
pub struct Predecessors {
    /// The newest of the series, which the new backup reuses if no file has changed.
    pub previous: Option<EarlierBackup>,
    /// The one that the client sends its changes against. It is usually the previous one.
    pub(crate) base: Option<EarlierBackup>,
    /// The counts in the series' newest record, whether or not its manifest can be read.
    pub(crate) newest_counts: Option<Counts>,
}

impl Predecessors {
    /// Opens the predecessors of the planned backup, whose series ends with `newest`.
    ///
    /// `open` opens one backup, or returns `None` if it cannot. It is also given the backup that is
    /// open already, so that it need not verify the same manifest twice.
    pub fn open(
        plan: &Plan,
        newest: Option<&Record>,
        open: impl Fn(&Series, &BackupId, Option<&EarlierBackup>) -> Option<EarlierBackup>,
    ) -> Result<Predecessors> {
        let newest_id = newest.map(|record| &record.id);
        if let Purpose::Sync { parent, .. } = &plan.purpose
            && parent.as_ref() != newest_id
        {
            return Err(Error::Overtaken);
        }
        let series = plan.series();
        let previous = newest_id.and_then(|id| open(&series, id, None));

        let mut base = None;
        if let Some(named) = &plan.base {
            // The client may name another host or NAME, but never another user.
            let owner = series.owner.as_ref();
            let base_series = Series {
                name: named.name.clone(),
                owner: owner.map(|(user, _)| (user.clone(), named.host.clone())),
            };
            if base_series == series || !plan.isolated {
                base = open(&base_series, &named.id, previous.as_ref())
                    .filter(|found| found.record.manifest == named.manifest);
            }
        }

        Ok(Predecessors {
            previous,
            base,
            newest_counts: newest.map(|record| record.counts),
        })
    }
}
