//! `--dry-run`: shows what a backup would hold, and what it would leave out and why. It only scans,
//! so no file is read and no server is asked.

use hbackup_os_core::{Dir, inode};
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{RelPath, Status, show};
use hbackup_terminal::{self as terminal, Report};
use serde_json::{Map, Value};

use super::path::PathBackup;
use crate::Result;
use crate::remote::Remote;
use crate::source::{Scan, Scanned, UnusedPatterns};

impl PathBackup<'_> {
    /// Prints a line for each entry, and names the patterns that match nothing. The exit code is 3
    /// if the scan alone shows that something would be skipped.
    pub(crate) fn dry_run(&self, remote: &Remote) -> Result<Status> {
        let output = self.options.output;
        let store = identity_of_store(remote);
        let mut filter = self.filter.clone();
        filter.leave_out_own(store);

        let mut unused = UnusedPatterns::of(&filter)?;
        let mut report = Report::default();
        let mut totals = DryRunTotals::default();
        for scanned in Scan::new(&self.source, &filter, output.quiet)? {
            let scanned = scanned?;
            totals.count(&scanned);
            unused.try_on(scanned.path(), may_be_directory(&scanned));
            if output.json {
                report.item(to_json(scanned.path(), why_left_out(&scanned)))?;
            } else if !output.quiet {
                let shown = self.source.show(scanned.path());
                match why_left_out(&scanned) {
                    Some(why) => report.line(format_args!("out  {shown}  ({why})"))?,
                    None => report.line(format_args!("in   {shown}"))?,
                }
            }
        }

        if output.json {
            report.end_array()?;
        } else if !output.quiet {
            let files = show::files(totals.files, totals.bytes);
            report.line(format_args!(
                "would back up {files} as {}; {} left out",
                self.name, totals.left_out
            ))?;
        }
        report.finish()?;

        for origin in unused.origins() {
            terminal::warn(format_args!("note: {origin} matched nothing"));
        }
        if totals.files == 0 && totals.left_out > 0 {
            terminal::warn("note: no file is left, so the backup would be empty");
        }
        if totals.has_skipped {
            Ok(Status::Skipped)
        } else {
            Ok(Status::Done)
        }
    }
}

#[derive(Default)]
struct DryRunTotals {
    /// The regular files that would be backed up.
    files: u64,
    /// Their sizes.
    bytes: u64,
    /// The entries that are left out on purpose. A directory counts as one.
    left_out: u64,
    has_skipped: bool,
}

impl DryRunTotals {
    fn count(&mut self, scanned: &Scanned) {
        match scanned {
            Scanned::Present(_, stat) if inode::is_file(stat) => {
                self.files += 1;
                self.bytes += inode::size(stat);
            }
            Scanned::Present(..) => {}
            Scanned::Excluded(..) | Scanned::MountPoint(..) => self.left_out += 1,
            Scanned::Unreadable(..) | Scanned::Nameless(..) => self.has_skipped = true,
        }
    }
}

/// The device and inode of the store, if the remote is a directory that exists. Only its server
/// could tell where any other store is.
fn identity_of_store(remote: &Remote) -> Option<(u64, u64)> {
    let Remote::Directory(path) = remote else {
        return None;
    };
    let stat = Dir::open_to_pass(path).and_then(inode::stat).ok()?;
    Some(inode::identity(&stat))
}

/// The type of what is left out is not known. It is taken for a directory, which more patterns
/// match, so that no pattern is wrongly said to match nothing.
fn may_be_directory(scanned: &Scanned) -> bool {
    match scanned {
        Scanned::Present(_, stat) => inode::kind(stat).is_dir(),
        _ => true,
    }
}

/// `None` if it would be backed up.
fn why_left_out(scanned: &Scanned) -> Option<String> {
    match scanned {
        Scanned::Present(..) => None,
        Scanned::Excluded(_, why) | Scanned::MountPoint(_, why) => Some(why.to_string()),
        Scanned::Unreadable(_, why) | Scanned::Nameless(_, why) => Some(why.clone()),
    }
}

fn to_json(path: &RelPath, why_left_out: Option<String>) -> Map<String, Value> {
    let mut object = Map::new();
    object.insert("included".to_owned(), why_left_out.is_none().into());
    object.insert("reason".to_owned(), why_left_out.into());
    let path = if path.is_root() {
        b"."
    } else {
        path.as_bytes()
    };
    show::put_bytes(&mut object, "path", path);
    object
}
