//! `--dry-run`: what is in and what is out. No file is read and no server is asked.

use hbackup_os::terminal::{self, Report};
use hbackup_os::{Dir, node};
use hbackup_proto::listing::Placed;
use hbackup_proto::{RelPath, Status, show};
use serde_json::{Map, Value};

use super::Backup;
use crate::Result;
use crate::remote::Remote;
use crate::source::{Scan, Scanned};

pub(super) fn show(backup: &Backup<'_>, remote: &Remote) -> Result<Status> {
    let store = match remote {
        Remote::Directory(path) => Dir::open_to_pass(path).and_then(node::stat).ok(),
        _ => None,
    };
    let (options, mut filter) = (backup.options, backup.filter.clone());
    filter.leave_out_own(store.as_ref().map(node::identity));
    let (mut report, mut status) = (Report::default(), Status::Done);
    let (mut files, mut bytes, mut excluded) = (0, 0, 0);
    for scanned in Scan::new(&backup.source, &filter, options.output.quiet)? {
        let scanned = scanned?;
        let (verdict, why) = match &scanned {
            Scanned::Present(_, stat) => {
                files += u64::from(node::is_file(stat));
                bytes += if node::is_file(stat) { node::size(stat) } else { 0 };
                ("in", None)
            }
            Scanned::Excluded(_, why) => {
                excluded += 1;
                ("out", Some(*why))
            }
            Scanned::Unreadable(_, why) => {
                status = Status::Skipped;
                ("out", Some(why.as_str()))
            }
        };
        if options.output.json {
            report.item(to_json(scanned.path(), why))?;
        } else if !options.output.quiet {
            let why = why.map(|why| format!("  ({why})")).unwrap_or_default();
            report
                .line(format_args!("{verdict:3}  {}{why}", backup.source.show(scanned.path())))?;
        }
    }
    if options.output.json {
        report.end_array()?;
    } else if !options.output.quiet {
        let files = show::files(files, bytes);
        report
            .line(format_args!("would back up {files} as {}; {excluded} left out", backup.name))?;
    }
    report.finish()?;
    if files == 0 && excluded > 0 {
        terminal::warn("note: no file is left, so the backup would be empty");
    }
    Ok(status)
}

fn to_json(path: &RelPath, why_out: Option<&str>) -> Map<String, Value> {
    let mut object = Map::from_iter([
        ("included".to_owned(), why_out.is_none().into()),
        ("reason".to_owned(), why_out.into()),
    ]);
    show::put_bytes(&mut object, "path", if path.is_root() { b"." } else { path.as_bytes() });
    object
}
