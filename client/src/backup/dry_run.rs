//! `--dry-run`: what is in and what is out. No file is read and no server is asked.

use hbackup_os_core::{Dir, inode};
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{RelPath, Status, show};
use hbackup_terminal::{self as terminal, Report};
use serde_json::{Map, Value};

use super::PathBackup;
use crate::Result;
use crate::remote::Remote;
use crate::source::{Scan, Scanned, UnusedPatterns};

pub(super) fn show(backup: &PathBackup<'_>, remote: &Remote) -> Result<Status> {
    let store = match remote {
        Remote::Directory(path) => Dir::open_to_pass(path).and_then(inode::stat).ok(),
        _ => None,
    };
    let output = backup.options.output;
    let mut filter = backup.filter.clone();
    filter.leave_out_own(store.as_ref().map(inode::identity));
    let mut unused = UnusedPatterns::of(&filter)?;
    let mut report = Report::default();
    let mut status = Status::Done;
    let mut files = 0;
    let mut bytes = 0;
    let mut left_out = 0;
    for scanned in Scan::new(&backup.source, &filter, output.quiet)? {
        let scanned = scanned?;
        // The type of what is left out is not known, and a directory is matched by more patterns.
        let mut may_be_dir = true;
        let why_out = match &scanned {
            Scanned::Present(_, stat) => {
                may_be_dir = inode::kind(stat).is_dir();
                if inode::is_file(stat) {
                    files += 1;
                    bytes += inode::size(stat);
                }
                None
            }
            Scanned::Excluded(_, why) | Scanned::MountPoint(_, why) => {
                left_out += 1;
                Some(why.to_string())
            }
            Scanned::Unreadable(_, why) | Scanned::Nameless(_, why) => {
                status = Status::Skipped;
                Some(why.clone())
            }
        };
        let path = scanned.path();
        unused.try_on(path, may_be_dir);
        if output.json {
            report.item(to_json(path, why_out.as_deref()))?;
        } else if !output.quiet {
            let shown = backup.source.show(path);
            match why_out {
                Some(why) => report.line(format_args!("out  {shown}  ({why})"))?,
                None => report.line(format_args!("in   {shown}"))?,
            }
        }
    }
    if output.json {
        report.end_array()?;
    } else if !output.quiet {
        let files = show::files(files, bytes);
        let name = &backup.name;
        report.line(format_args!(
            "would back up {files} as {name}; {left_out} left out"
        ))?;
    }
    report.finish()?;
    for origin in unused.origins() {
        terminal::warn(format_args!("note: {origin} matched nothing"));
    }
    if files == 0 && left_out > 0 {
        terminal::warn("note: no file is left, so the backup would be empty");
    }
    Ok(status)
}

fn to_json(path: &RelPath, why_out: Option<&str>) -> Map<String, Value> {
    let mut object = Map::from_iter([
        ("included".to_owned(), why_out.is_none().into()),
        ("reason".to_owned(), why_out.into()),
    ]);
    show::put_bytes(
        &mut object,
        "path",
        if path.is_root() {
            b"."
        } else {
            path.as_bytes()
        },
    );
    object
}
