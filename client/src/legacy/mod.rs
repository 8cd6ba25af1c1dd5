//! `--legacy`: a backup to the original's server. It has no commit and no metadata, and merges into
//! whatever has the same NAME.

mod session;

use std::sync::atomic::Ordering::Relaxed;

use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::{Counts, Entry, RelPath, Status, show};
use hbackup_terminal as terminal;
use serde_json::Map;

use self::session::{LegacySession, Outcome};
use crate::backup::{Amendment, BackupObserver, Mounts, PathBackup, amend};
use crate::cache::{ListingItem, SpooledListing};
use crate::connect::Connector;
use crate::error::spooled;
use crate::source::{EntryOpener, ListingObserver, ScanLog, SecondLook};
use crate::{Error, Result};

/// Stores the entries of a listing one by one.
struct Upload<'a> {
    backup: &'a PathBackup<'a>,
    observer: &'a BackupObserver<'a>,
    session: LegacySession<'a>,
    counts: Counts,
}

impl Upload<'_> {
    /// Returns the entries that had vanished before they were stored.
    fn put_all(&mut self, entries: impl Iterator<Item = Result<Entry>>) -> Result<Vec<RelPath>> {
        let PathBackup {
            source,
            name,
            options,
            ..
        } = self.backup;
        let mut opener = EntryOpener::new(&source.anchor);
        let mut vanished = Vec::new();
        for entry in entries {
            let entry = entry?;
            match self.session.put(name.path(), &entry, source, &mut opener)? {
                Outcome::Stored => {
                    if options.output.verbose {
                        terminal::say(source.show(&entry.path));
                    }
                    self.counts.add(&entry);
                }
                Outcome::Vanished => vanished.push(entry.path),
                Outcome::Failed(why) => self.observer.skipped(&entry.path, &why)?,
            }
        }
        Ok(vanished)
    }

    /// Stores a listing, and then what a second look finds it to have missed.
    fn run(&mut self, listing: &SpooledListing, second_look: &SecondLook<'_>) -> Result<()> {
        let entries = spooled(listing.rewound()).map(|item| item.map(|item| item.entry));
        let vanished = self.put_all(entries)?;
        for path in &vanished {
            second_look.survey.note_vanished(path);
        }
        let stored = amend(
            listing,
            vanished.into_iter().map(Amendment::Remove).collect(),
        )?
        .listing;
        if let Some(revised) = second_look.revise(&stored, self.observer)? {
            let new = merge(spooled(stored), spooled(revised)).filter_map(|pair| match pair {
                Ok(Pair::Both(old, new)) if old.entry.kind.same_as(&new.entry.kind) => None,
                Ok(Pair::Both(_, new) | Pair::Right(new)) => Some(Ok(new.entry)),
                Ok(Pair::Left(_)) => None,
                Err(error) => Some(Err(error)),
            });
            self.put_all(new)?;
        }
        self.backup.source.check_still_there()?;
        self.session.finish()
    }
}

pub(crate) fn back_up(
    mut backup: PathBackup<'_>,
    connector: &Connector,
    stop_at_error: bool,
) -> Result<Status> {
    let mut cache = backup.cache(connector);
    backup.filter.leave_out_own(None);
    let backup = &backup;
    let observer = BackupObserver::new(backup.options, Some(&backup.source), stop_at_error);
    let session = LegacySession::open(connector, &observer)?;
    let mut upload = Upload {
        backup,
        observer: &observer,
        session,
        counts: Counts::default(),
    };
    let survey = ScanLog::start()?;
    let listing = backup.list_while(&mut cache, &survey, &observer, |listing, cache| {
        upload.run(&listing, &backup.second_look(&survey, cache))?;
        Ok(listing)
    })?;
    let mounts = Mounts::compare(&backup.source, &survey, &cache);
    let counts = upload.counts;
    // The original's server keeps no records, so only the cache knows that there were files.
    let has_files = counts.files > 0 || survey.notes().has_old_files;
    let is_file = |item: Result<ListingItem>| item.is_ok_and(|item| item.entry.content().is_some());
    let has_skipped = observer.skipped.load(Relaxed) > 0;
    if !has_files && !has_skipped && !backup.options.allow_empty && cache.hints().any(is_file) {
        return Err(Error::Failed(format!(
            "{} has no files, and its last backup had some; is its disk mounted? --allow-empty permits it",
            backup.source.show(&Default::default())
        )));
    }
    mounts.remember(&cache);
    cache.save(None, listing);
    Ok(summarise(backup, counts, observer))
}

fn summarise(backup: &PathBackup<'_>, counts: Counts, observer: BackupObserver<'_>) -> Status {
    let (uploaded, skipped, elapsed) = (
        observer.uploaded.load(Relaxed),
        observer.skipped.load(Relaxed),
        observer.elapsed(),
    );
    let omissions = observer.omissions(skipped);
    drop(observer);
    let Counts {
        files,
        bytes,
        specials,
        ..
    } = counts;
    let (name, output) = (&backup.name, backup.options.output);
    if specials > 0 && !output.quiet {
        terminal::warn(format_args!(
            "note: {specials} FIFOs and devices were left out; the original's server cannot store them"
        ));
    }
    if output.json {
        let numbers = [
            ("files", files),
            ("bytes", bytes),
            ("uploaded_bytes", uploaded),
            ("skipped", skipped),
        ];
        let mut object = Map::from_iter(numbers.map(|(key, number)| (key.into(), number.into())));
        show::put_bytes(
            &mut object,
            "tree",
            &[b"data/", name.path().as_bytes()].concat(),
        );
        terminal::say(terminal::json(&object.into()));
    } else if !output.quiet || skipped > 0 {
        let (files, sent) = (show::files(files, bytes), show::size(uploaded));
        terminal::say(format_args!(
            "backup merged: {files}{omissions}, {sent} sent, {elapsed}, in data/{name}"
        ));
    }
    if skipped > 0 {
        Status::Skipped
    } else {
        Status::Done
    }
}
