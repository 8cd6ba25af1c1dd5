//! One pull. It first fetches the listing. The calling thread then merges that with the folder, and
//! queues the files that differ for the threads that download.

use std::sync::Arc;
use std::thread::{self, Scope};

use crossbeam_channel::Sender;
use hbackup_os_core::volumes::Volumes;
use hbackup_os_core::{Anchor, Context, Dir, Sorted};
use hbackup_proto_core::{RelPath, Status};

use crate::bundle::Bundler;
use crate::download::{Download, DownloadSaver};
use crate::downloader::Downloader;
use crate::error::{Error, Result};
use crate::http::HsyncServer;
use crate::listing::{RemoteEntry, RemoteListing};
use crate::log::PullLog;
use crate::merge::FolderMerge;
use crate::metadata::RepositoryInfo;
use crate::php::ServerKind;
use crate::settings::HsyncSettings;

/// How many groups of files the merge may be ahead of the downloads.
const QUEUED_GROUPS: usize = 16;

/// A pull that has its listing, and has changed nothing yet.
pub(crate) struct Pull<'a> {
    server: &'a HsyncServer<'a>,
    settings: &'a HsyncSettings,
    /// The directory of the repository that is pulled.
    part: RelPath,
    listing: RemoteListing,
    bundler: Bundler,
    log: PullLog,
}

impl<'a> Pull<'a> {
    /// Fetches the listing of `part` of the repository.
    pub(crate) fn prepare(
        server: &'a HsyncServer<'a>,
        settings: &'a HsyncSettings,
        part: RelPath,
    ) -> Result<Pull<'a>> {
        let connection = server.connect()?;
        let log = PullLog::new(settings.verbosity);
        let info = RepositoryInfo::fetch(&connection)?;
        let repository = connection.describe_repository();
        log.explain(format_args!(">>> Start sync from {repository}"));
        let listing = RemoteListing::fetch(&connection, &part, settings.rules, &log)?;
        // The PHP server offers zips, but they have never worked.
        let can_bundle = info.offers_zips() && listing.server_kind != ServerKind::Php;
        Ok(Pull {
            server,
            settings,
            part,
            listing,
            bundler: Bundler::new(can_bundle),
            log,
        })
    }

    /// Makes `folder` like the listing. Even if it fails, it flushes what it has changed, and
    /// prints the totals.
    pub(crate) fn apply(self, folder: Dir) -> Result<Status> {
        let log = self.log;
        let folder = Anchor::of(Arc::new(folder));
        let volumes = Volumes::default();
        let saver = DownloadSaver::new(&folder, &volumes, &log);
        let downloader = Downloader::new(saver, &self.part, self.listing.server_kind, &log);

        // The queue closes as the merge ends, and the scope then waits for the downloads.
        let merged = thread::scope(|scope| {
            let queue = start_downloads(scope, self.server, &downloader, self.settings.jobs)?;
            let merge = FolderMerge::new(&folder, &volumes, self.settings.rules, &log);
            merge_all(
                merge,
                self.listing.entries,
                self.bundler,
                &downloader,
                &queue,
            )
        });

        if let Err(error) = volumes.finish().doing("flush", "what was pulled") {
            log.failed(error);
        }
        let stop_reason = downloader.stop_reason();
        let status = log.finish();
        merged?;
        match stop_reason {
            Some(reason) => Err(Error::StoppedEarly(reason)),
            None => Ok(status),
        }
    }
}

/// Starts the threads that download, each with a connection of its own, and returns their queue.
/// Only they hold its other end, so sending fails, and does not block, once they have all stopped.
fn start_downloads<'scope>(
    scope: &'scope Scope<'scope, '_>,
    server: &HsyncServer<'scope>,
    downloader: &'scope Downloader<'_>,
    threads: usize,
) -> Result<Sender<Vec<Download>>> {
    let (queue, groups) = crossbeam_channel::bounded(QUEUED_GROUPS);
    for _ in 0..threads {
        let connection = server.connect()?;
        let groups = groups.clone();
        thread::Builder::new()
            .spawn_scoped(scope, move || downloader.work(&connection, groups))
            .doing("start", "a thread")?;
    }
    Ok(queue)
}

/// Merges each entry, and queues the downloads. If those are stopped, it returns at once, and
/// deletes nothing more.
fn merge_all(
    mut merge: FolderMerge<'_>,
    entries: Sorted<RemoteEntry>,
    mut bundler: Bundler,
    downloader: &Downloader<'_>,
    queue: &Sender<Vec<Download>>,
) -> Result<()> {
    for entry in entries {
        let download = merge.merge_entry(entry?);
        if downloader.stop_reason().is_some() {
            return Ok(());
        }
        if let Some(download) = download
            && let Some(group) = bundler.push(download)
            && queue.send(group).is_err()
        {
            return Ok(());
        }
    }
    for group in bundler.finish() {
        queue.send(group).ok();
    }
    merge.finish();
    Ok(())
}
