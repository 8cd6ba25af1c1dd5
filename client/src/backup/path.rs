//! A backup of a file or a directory: what is known of it before it starts, and how it finds its
//! lock and its cache.

use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Job;
use hbackup_proto_core::{Name, RelPath};
use hbackup_terminal as terminal;

use super::options::BackupOptions;
use crate::Result;
use crate::cache::{self, SourceShape, SpooledListing, StatCache};
use crate::connect::Connector;
use crate::job_lock::JobLock;
use crate::source::{ScanLog, SecondLook, Source, SourceFilter};

/// A backup of a file or a directory. The methods that make it are in `run.rs` and `list.rs`.
pub(crate) struct PathBackup<'a> {
    pub(crate) options: &'a BackupOptions,
    pub(crate) source: Source,
    pub(crate) name: Name,
    /// The user has given the NAME. Otherwise it was made from the source's path.
    pub(crate) is_name_given: bool,
    pub(crate) filter: SourceFilter,
}

impl<'a> PathBackup<'a> {
    /// Opens the source, and checks all that can be checked without the remote.
    pub(crate) fn new(
        path: &Path,
        name: Option<Name>,
        options: &'a BackupOptions,
    ) -> Result<PathBackup<'a>> {
        let mut filter = SourceFilter::new(&options.filter, path, options.output.quiet)?;
        filter.since = options.since();
        let source = Source::open(path)?;
        if source.is_symlink() {
            note_that_source_is_symlink(path);
        }
        options.warn_of_misused_log(path);
        let is_name_given = name.is_some();
        let name = match name {
            Some(name) => name,
            None => source.default_name()?,
        };
        Ok(PathBackup {
            options,
            source,
            name,
            is_name_given,
            filter,
        })
    }

    /// What the server is told of this backup.
    pub(super) fn job(&self) -> Job {
        let source = self.absolute_path().to_vec();
        self.options.job(self.name.clone(), source)
    }

    /// Takes the lock for backing up this source under this NAME to the connector's remote. It
    /// fails if another process is doing that.
    pub(crate) fn lock(&self, connector: &Connector) -> Result<JobLock> {
        let store = cache::store_key(&connector.remote);
        let identity = [
            store.as_bytes(),
            self.absolute_path(),
            self.name.path().as_bytes(),
        ];
        let description = format!(
            "the backup of {} to {} as {}",
            self.source.show(&RelPath::root()),
            connector.remote,
            self.name
        );
        JobLock::take(&identity, description)
    }

    /// Opens the stat cache of this source for the connector's remote.
    pub(crate) fn open_cache(&self, connector: &Connector) -> StatCache {
        let store = cache::store_key(&connector.remote);
        let shape = if self.source.is_file() {
            SourceShape::SingleFile
        } else {
            SourceShape::Tree
        };
        StatCache::open_for(&store, self.absolute_path(), &self.job(), shape)
    }

    /// The second look that follows the scan which writes `log`.
    pub(crate) fn second_look<'b>(&'b self, log: &'b ScanLog, cache: &StatCache) -> SecondLook<'b> {
        let previous = match cache.last() {
            Some(last) => last.items.rewound(),
            None => SpooledListing::empty(),
        };
        SecondLook {
            source: &self.source,
            filter: self.filter.clone(),
            scan_log: log,
            previous,
        }
    }

    fn absolute_path(&self) -> &[u8] {
        self.source.absolute.as_os_str().as_bytes()
    }
}

/// Whoever names a symlink most likely wants what it leads to, so the note says how to get that.
fn note_that_source_is_symlink(path: &Path) {
    let shown = Text::path(path);
    let advice = match path.canonicalize() {
        Ok(target) if target.is_dir() => format!("{shown}/ would be the directory"),
        Ok(target) => format!("the file is {}", Text::path(&target)),
        Err(_) => "it leads nowhere".to_owned(),
    };
    terminal::warn(format_args!(
        "note: {shown} is a symlink, and only the link is backed up; {advice}"
    ));
}
