//! `restore`: the command. `engine` does the work.

mod engine;
mod files;
mod flush;
mod metadata;
mod outcome;
mod place;

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use hbackup_os::terminal::{self, Report};
use hbackup_os::{Anchor, Context, Dir, SpoolReader, absent};
use hbackup_proto::show::{self, Text};
use hbackup_proto::wire::Opened;
use hbackup_proto::{Counts, Entry, Kind, RelPath, State, Status};

pub(crate) use self::engine::Engine;
pub(crate) use self::metadata::{chmod, chown, set_time};
pub(crate) use self::outcome::Outcome;
pub(crate) use self::place::make_special;
use crate::connect::{ConnectOptions, LocalServer};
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
    /// The directory to restore into; a backup of one file may be given a file name instead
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
        let (started, mut reading) = (Instant::now(), self.from.connect(&self.connect, local)?);
        let opened = reading.open(self.from.selector(&self.backup))?;
        let whole = self.paths.is_empty() || self.paths.contains(&RelPath::root());
        let tops = if whole { vec![RelPath::root()] } else { self.paths.clone() };
        let (listing, counts) = reading.spooled_listing(&tops)?;
        let is_dir = self.survey(&listing, &opened)?;
        let dest = self.destination(is_dir, &opened)?;
        let outcome = Outcome::new(&dest, counts.bytes, !self.output.quiet && !self.dry_run);
        if self.dry_run || self.output.verbose {
            self.list(&listing, &outcome)?;
        }
        if !self.dry_run {
            let made = if is_dir { dest.as_path() } else { dest.parent().unwrap_or(Path::new("")) };
            std::fs::create_dir_all(made).doing("make the directory", Text::path(made))?;
            // DEST is the user's own path, so it may be a symlink to a directory.
            let anchor = if is_dir {
                Dir::open_to_pass(&dest).map(|dir| Anchor::of(dir.into()))
            } else {
                Anchor::at(&dest)
            };
            let anchor = anchor.doing("open", Text::path(&dest))?;
            let engine = Engine::new(anchor, &outcome, opened.has_manifest, whole, self.overwrite);
            engine.run(&mut reading.connection, &listing)?;
        }
        let lacks = self.name_what_it_lacks(&listing, &opened, &outcome, whole)?;
        let (status, failed) = outcome.finish();
        self.summarise(&opened, &dest, counts, failed, started);
        Ok(status.worst(lacks).worst(reading.status))
    }

    /// Checks that each `--path` is there, and says whether the backup's top is a directory.
    fn survey(&self, listing: &SpoolReader<Entry>, opened: &Opened) -> Result<bool> {
        let (mut entries, mut wanted) = (spooled(listing.rewound()), self.paths.clone());
        let is_dir = entries.next().transpose()?.is_some_and(|root| root.is_dir());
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
        wanted.last().map_or(Ok(is_dir), |path| Err(no_such_path(opened, path)))
    }

    /// Where the backup's top goes. It fails if that would replace something unasked.
    fn destination(&self, is_dir: bool, opened: &Opened) -> Result<PathBuf> {
        let into_dir =
            !is_dir && (self.dest.is_dir() || self.dest.as_os_str().as_bytes().ends_with(b"/"));
        let own_name = std::ffi::OsStr::from_bytes(opened.tree.file_name());
        let dest = if into_dir { self.dest.join(own_name) } else { self.dest.clone() };
        let shown = Text::path(&dest);
        let taken = match is_dir {
            true if dest.exists() && !dest.is_dir() => {
                return Err(Error::Failed(format!("{shown} is not a directory")));
            }
            true if self.overwrite => false,
            true => {
                let names = absent(std::fs::read_dir(&dest)).doing("list", &shown)?;
                names
                    .into_iter()
                    .flatten()
                    .any(|name| !name.is_ok_and(|name| name.file_name() == "lost+found"))
            }
            false => !self.overwrite && dest.symlink_metadata().is_ok(),
        };
        let state = if is_dir { "is not empty" } else { "exists" };
        if taken {
            Err(Error::Failed(format!("{shown} {state}; add --overwrite to restore over it")))
        } else {
            Ok(dest)
        }
    }

    fn list(&self, listing: &SpoolReader<Entry>, outcome: &Outcome) -> Result<()> {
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
        outcome: &Outcome,
        whole: bool,
    ) -> Result<Status> {
        let (title, mut status) = (title(opened), Status::Done);
        let Some(record) = opened.record.as_ref().filter(|record| record.state != State::Complete)
        else {
            return Ok(status);
        };
        for entry in spooled(listing.rewound()) {
            if let Entry { path, kind: Kind::Skipped { reason }, .. } = entry? {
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
        Ok(if whole || record.state == State::Subset { Status::Skipped } else { status })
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
            let verb = if self.dry_run { "would restore" } else { "restored" };
            let but = if failed > 0 {
                format!(", with {} named above", show::count(failed, "failure"))
            } else {
                String::new()
            };
            let files = show::files(counts.files, counts.bytes);
            let (title, dest, elapsed) =
                (title(opened), Text::path(dest), show::duration(started.elapsed()));
            terminal::say(format_args!("{verb} {title} to {dest}: {files}{but}, {elapsed}"));
        }
    }
}
