//! One pull: the listing, and then the merge on this thread, which feeds the downloads on others.

use std::sync::Arc;
use std::thread;

use hbackup_os_core::{Anchor, Context, Dir};
use hbackup_proto_core::{RelPath, Status};

use super::bundle::Bundler;
use super::download::Downloads;
use super::http::Server;
use super::listing::Listing;
use super::merge::Merge;
use super::metadata::Metadata;
use super::settings::Settings;
use super::tally::Tally;
use crate::{Error, Result};
use hbackup_os_core::volumes::Volumes;

/// Requests that the merge may be ahead of the downloads.
const QUEUE: usize = 16;

pub(super) struct Pull<'a> {
    server: &'a Server<'a>,
    settings: &'a Settings,
    part: RelPath,
    listing: Listing,
    bundler: Bundler,
    tally: Tally,
}

impl<'a> Pull<'a> {
    /// Gets the listing of `part` of the repository, and changes nothing.
    pub(super) fn prepare(
        server: &'a Server<'a>,
        settings: &'a Settings,
        part: RelPath,
    ) -> Result<Pull<'a>> {
        let (connection, tally) = (server.connect()?, Tally::new(settings.verbose > 0));
        let about = Metadata::fetch(&connection)?;
        tally.explain(format_args!(">>> Start sync from {connection}"));
        let listing = Listing::fetch(&connection, &part, settings.rules.create_links, &tally)?;
        // The PHP server offers `files`, but it has never worked.
        let bundler = Bundler::new(about.offers("files") && !listing.is_from_php);
        Ok(Pull {
            server,
            settings,
            part,
            listing,
            bundler,
            tally,
        })
    }

    pub(super) fn apply(self, folder: Dir) -> Result<Status> {
        let Pull {
            server,
            settings,
            part,
            listing,
            mut bundler,
            tally,
        } = self;
        let folder = Anchor::of(Arc::new(folder));
        let volumes = Volumes::default();
        let downloads = Downloads::new(&folder, &volumes, &part, listing.is_from_php, &tally);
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
            let mut merge = Merge::new(&folder, &volumes, settings.rules, &tally);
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
            tally.failed(error);
        }
        let given_up = downloads.given_up();
        let status = tally.finish();
        outcome?;
        given_up.map_or(Ok(status), |why| {
            Err(Error::Failed(format!("stopped early: {why}")))
        })
    }
}
