//! `restore`: the command. `engine` does the work.

mod access;
mod dest;
mod device;
mod dirs;
mod files;
mod flush;
mod metadata;
mod names;
mod outcome;
mod suspects;
mod tree;
mod walk;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Instant;

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::wire::Opened;
use hbackup_proto_core::{Counts, Entry, Kind, RelPath, State, Status};
use hbackup_terminal::{self as terminal, Report};

pub(crate) use self::access::ACCESS_ACL;
use self::dest::{Dest, DestKind};
use self::device::Device;
pub(crate) use self::metadata::{chmod, chown, is_unsupported, set_time};
pub(crate) use self::names::{CLASH, make_special};
pub(crate) use self::outcome::{RestoreOutcome, is_fatal};
pub(crate) use self::tree::{Engine, RestoreOptions};
use crate::connect::{ConnectOptions, LocalServer, Session};
use crate::error::spooled;
use crate::opened::{no_such_path, title};
use crate::operands::{Origin, path_parser};
use crate::output::OutputOptions;
use crate::{Error, Result};

#[derive(clap::Args)]
#[command(mut_arg("verbose", |arg| arg.help("List the files")))]
pub(crate) struct Restore {
    #[command(flatten)]
    from: Origin,
    /// An id or a unique prefix of one, a NAME, or a path under data/
    backup: OsString,
    /// The directory to restore into; a backup of one file may be given a file name or a device
    dest: PathBuf,
    /// Restore only this path of the backup, with all below it; may be repeated
    #[arg(long = "path", value_name = "PATH", value_parser = path_parser())]
    paths: Vec<RelPath>,
    /// Allow a DEST that is not empty, and replace the files that the backup has too
    #[arg(long)]
    overwrite: bool,
    /// List what would be restored, but change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    connect: ConnectOptions,
}

impl Restore {
    pub(crate) fn run(self, local: LocalServer) -> Result<Status> {
        let started = Instant::now();
        let mut reading = self.from.connect(&self.connect, local)?;
        let opened = reading.open(self.from.selector(&self.backup))?;
        let chosen = self.chosen();
        let whole = chosen == [RelPath::root()];
        let (listing, counts) = reading.spooled_listing(&chosen)?;
        let top = self.survey(&listing, &opened)?;
        let dest = if top.is_dir() {
            Dest::directory(&self.dest)?
        } else {
            Dest::single(&self.dest, &top, opened.tree.file_name())?
        };
        if !self.overwrite {
            dest.require_vacant()?;
        }
        let keeps_top = whole && self.overwrite && dest.has_own_use(&listing, &opened)?;
        if keeps_top {
            terminal::warn(format_args!(
                "note: {} holds other things too, so it keeps its owner and mode; the backed-up \
                 folder had owner {}:{} and mode {:o}",
                Text::path(&dest.path),
                top.meta.uid,
                top.meta.gid,
                top.meta.mode,
            ));
        }

        let outcome = RestoreOutcome::new(
            &dest.path,
            counts.bytes,
            !self.output.quiet && !self.dry_run,
        );
        if self.dry_run || self.output.verbose {
            self.list(&listing, &outcome)?;
        }
        let options = RestoreOptions {
            chosen,
            keeps_top,
            overwrite: self.overwrite,
            owners: opened.has_manifest,
            needs_modes: true,
        };
        let session = &mut reading.session;
        let written = match dest.kind {
            DestKind::Device => self.write_device(&dest, session, &top, &outcome),
            _ if self.dry_run => Ok(()),
            _ => Engine::new(dest.open()?, &outcome, &options)
                .run(session, &listing)
                .map(drop),
        };
        let lacks =
            written.and_then(|()| self.name_what_it_lacks(&listing, &opened, &outcome, whole));
        let totals = outcome.finish();
        let status = totals.status.worst(lacks?).worst(reading.status);
        let counts = if self.dry_run {
            counts
        } else {
            totals.restored
        };
        self.summarise(&opened, &dest.path, counts, totals.failures, started);
        Ok(status)
    }

    /// The paths to restore, sorted, and none within another.
    fn chosen(&self) -> Vec<RelPath> {
        let mut chosen = self.paths.clone();
        chosen.sort();
        chosen.dedup_by(|later, earlier| later.is_within(earlier));
        if chosen.is_empty() {
            vec![RelPath::root()]
        } else {
            chosen
        }
    }

    fn write_device(
        &self,
        dest: &Dest,
        session: &mut Session,
        top: &Entry,
        outcome: &RestoreOutcome,
    ) -> Result<()> {
        let device = Device::open(&dest.path, top.size())?;
        if self.dry_run {
            Ok(())
        } else {
            device.fill(session, top, outcome)
        }
    }

    /// Checks that each `--path` is there, and returns the backup's top.
    fn survey(&self, listing: &SpoolReader<Entry>, opened: &Opened) -> Result<Entry> {
        let (mut entries, mut wanted) = (spooled(listing.rewound()), self.paths.clone());
        let top = entries.next().ok_or_else(Error::out_of_turn)??;
        wanted.retain(|path| !path.is_root());
        wanted.sort_by(|a, b| b.cmp(a));
        while !wanted.is_empty()
            && let Some(entry) = entries.next().transpose()?
        {
            // What lies in a directory that was skipped is named with that.
            let skipped = matches!(entry.kind, Kind::Skipped { .. });
            while wanted
                .pop_if(|path| *path == entry.path || (skipped && path.is_within(&entry.path)))
                .is_some()
            {}
        }
        match wanted.last() {
            Some(path) => Err(no_such_path(opened, path)),
            None => Ok(top),
        }
    }

    fn list(&self, listing: &SpoolReader<Entry>, outcome: &RestoreOutcome) -> Result<()> {
        let mut report = Report::default();
        for entry in spooled(listing.rewound()).filter(|_| self.output.is_text()) {
            let entry = entry?;
            match entry.kind {
                Kind::Skipped { .. } => {}
                _ if self.dry_run => report.line(outcome.show(&entry.path))?,
                // A closed pipe must not end a restore.
                _ => terminal::say(outcome.show(&entry.path)),
            }
        }
        Ok(report.finish()?)
    }

    fn name_what_it_lacks(
        &self,
        listing: &SpoolReader<Entry>,
        opened: &Opened,
        outcome: &RestoreOutcome,
        whole: bool,
    ) -> Result<Status> {
        let (title, mut status) = (title(opened), Status::Done);
        let Some(record) = opened
            .record
            .as_ref()
            .filter(|record| record.state != State::Complete)
        else {
            return Ok(status);
        };
        for entry in spooled(listing.rewound()) {
            if let Entry {
                path,
                kind: Kind::Skipped { reason },
                ..
            } = entry?
            {
                terminal::warn(format_args!(
                    "{} is not in {title}, which is incomplete: it was skipped ({reason})",
                    outcome.show(&path)
                ));
                status = Status::Skipped;
            }
        }
        if record.state == State::Subset {
            let which = if record.sync {
                "the files that sync was about to replace or delete"
            } else {
                "recently modified files (-t)"
            };
            terminal::warn(format_args!("{title} is a subset: it holds only {which}"));
        }
        Ok(if whole || record.state == State::Subset {
            Status::Skipped
        } else {
            status
        })
    }

    fn summarise(
        &self,
        opened: &Opened,
        dest: &Path,
        counts: Counts,
        failed: u64,
        started: Instant,
    ) {
        if self.output.json {
            let id = opened.record.as_ref().map(|record| &record.id);
            let (files, bytes, dry_run) = (counts.files, counts.bytes, self.dry_run);
            let result = serde_json::json!({"id": id, "files": files, "bytes": bytes, "failed": failed, "dry_run": dry_run});
            terminal::say(terminal::json(&result));
        } else if !self.output.quiet {
            let verb = if self.dry_run {
                "would restore"
            } else {
                "restored"
            };
            let but = if failed > 0 {
                format!(", with {} named above", show::count(failed, "failure"))
            } else {
                String::new()
            };
            let files = show::files(counts.files, counts.bytes);
            let (title, dest, elapsed) = (
                title(opened),
                Text::path(dest),
                show::duration(started.elapsed()),
            );
            terminal::say(format_args!(
                "{verb} {title} to {dest}: {files}{but}, {elapsed}"
            ));
        }
    }
}
