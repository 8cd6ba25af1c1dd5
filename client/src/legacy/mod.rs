//! `--legacy`: a backup to the original's server. It has no commit and no metadata, and merges into
//! whatever has the same NAME.

mod hash_cache;
mod session;

use std::sync::atomic::Ordering::Relaxed;

use hbackup_os::terminal;
use hbackup_proto::{Counts, Status, show};
use serde_json::Map;

pub(crate) use self::hash_cache::{hash_cache_is_empty, note_rehash_done};

use self::session::Session;
use crate::Result;
use crate::backup::{Backup, Observer};
use crate::connect::Connector;
use crate::error::spooled;
use crate::source::Listener;

pub(crate) fn back_up(
    backup: &Backup<'_>,
    connector: &Connector,
    observer: Observer<'_>,
) -> Result<Status> {
    let (mut session, mut cache) = (Session::open(connector, &observer)?, backup.cache(connector));
    let (mut cursor, mut counts) = (backup.source.anchor.cursor(), Counts::default());
    let ((), listing) = backup.list_while(None, &mut cache, &observer, |listing, _| {
        for item in spooled(listing.rewound()) {
            let entry = item?.entry;
            if let Err(why) = session.put(backup.name.path(), &entry, &mut cursor)? {
                observer.skipped(&entry.path, &why)?;
                continue;
            } else if backup.options.output.verbose {
                terminal::say(backup.source.show(&entry.path));
            }
            counts.add(&entry);
        }
        session.finish()
    })?;
    cache.save(None, listing);
    Ok(summarise(backup, counts, observer))
}

fn summarise(backup: &Backup<'_>, counts: Counts, observer: Observer<'_>) -> Status {
    let (uploaded, skipped, elapsed) =
        (observer.uploaded.load(Relaxed), observer.skipped.load(Relaxed), observer.elapsed());
    drop(observer);
    let Counts { files, bytes, specials, .. } = counts;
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
        show::put_bytes(&mut object, "tree", &[b"data/", name.path().as_bytes()].concat());
        terminal::say(terminal::json(&object.into()));
    } else if !output.quiet || skipped > 0 {
        let (files, sent) = (show::files(files, bytes), show::size(uploaded));
        let skipped = if skipped > 0 { format!(", {skipped} skipped") } else { String::new() };
        terminal::say(format_args!(
            "backup merged: {files}{skipped}, {sent} sent, {elapsed}, in data/{name}"
        ));
    }
    if skipped > 0 { Status::Skipped } else { Status::Done }
}
