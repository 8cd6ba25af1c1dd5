//! One pull: the listing, and then the merge on this thread, which feeds the downloads on others.

use std::sync::Arc;
use std::thread;

use hbackup_os_core::{Anchor, Context, Dir};
use hbackup_proto_core::{RelPath, Status};

use super::bundle::Bundler;
use super::downloader::Downloader;
use super::http::HsyncServer;
use super::listing::RemoteListing;
use super::log::PullLog;
use super::merge::FolderMerge;
use super::metadata::RepositoryInfo;
use super::settings::HsyncSettings;
use crate::{Error, Result};
use hbackup_os_core::volumes::Volumes;

/// Requests that the merge may be ahead of the downloads.
const QUEUE: usize = 16;

pub(super) struct Pull<'a> {
    server: &'a HsyncServer<'a>,
    settings: &'a HsyncSettings,
    part: RelPath,
    listing: RemoteListing,
    bundler: Bundler,
    log: PullLog,
}

impl<'a> Pull<'a> {
    /// Gets the listing of `part` of the repository, and changes nothing.
    pub(super) fn prepare(
        server: &'a HsyncServer<'a>,
        settings: &'a HsyncSettings,
        part: RelPath,
    ) -> Result<Pull<'a>> {
        let (connection, log) = (server.connect()?, PullLog::new(settings.verbose > 0));
        let about = RepositoryInfo::fetch(&connection)?;
        log.explain(format_args!(">>> Start sync from {connection}"));
        let listing = RemoteListing::fetch(&connection, &part, settings.rules.create_links, &log)?;
        // The PHP server offers `files`, but it has never worked.
        let bundler = Bundler::new(about.offers("files") && !listing.is_from_php);
        Ok(Pull {
            server,
            settings,
            part,
            listing,
            bundler,
            log,
        })
    }

    pub(super) fn apply(self, folder: Dir) -> Result<Status> {
        let Pull {
            server,
            settings,
            part,
            listing,
            mut bundler,
            log,
        } = self;
        let folder = Anchor::of(Arc::new(folder));
        let volumes = Volumes::default();
        let downloads = Downloader::new(&folder, &volumes, &part, listing.is_from_php, &log);
        let outcome = thread::scope(|scope| {
            let (queue, jobs) = crossbeam_channel::bounded(QUEUE);
            for _ in 0..settings.jobs {
                let (connection, jobs, downloads) = (server.connect()?, jobs.clone(), &downloads);
                let work = move || downloads.work(&connection, jobs.into_iter());
                thread::Builder::new()
                    .spawn_scoped(scope, work)
                    .doing("start", "a thread")?;
            }
            drop(jobs);
            let mut merge = FolderMerge::new(&folder, &volumes, settings.rules, &log);
            for item in listing.items {
                let item = item.map_err(hbackup_os_core::Error::from);
                let jobs = merge.take(item?).and_then(|job| bundler.push(job));
                if downloads.given_up().is_some() || jobs.is_some_and(|it| queue.send(it).is_err())
                {
                    return Ok(());
                }
            }
            bundler
                .finish()
                .into_iter()
                .for_each(|jobs| drop(queue.send(jobs)));
            merge.finish();
            Ok::<_, Error>(())
        });
        if let Err(error) = volumes.finish().doing("flush", "what was pulled") {
            log.failed(error);
        }
        let given_up = downloads.given_up();
        let status = log.finish();
        outcome?;
        given_up.map_or(Ok(status), |why| {
            Err(Error::Failed(format!("stopped early: {why}")))
        })
    }
}
