//! The command line of `restore`, the checks that come before anything is written, and the summary.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Instant;

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Kind, RelPath, Status};
use hbackup_terminal::{self as terminal, Report};

use super::dest::{Dest, DestKind};
use super::device::DestDevice;
use super::listed::ListedBackup;
use super::options::RestoreOptions;
use super::outcome::{RestoreOutcome, RestoreTotals};
use super::tree::restore_tree;
use crate::Result;
use crate::connect::{ConnectOptions, InProcessServer, Session};
use crate::opened::backup_title;
use crate::operands::{StoreOperand, path_parser};
use crate::output::OutputOptions;

#[derive(clap::Args)]
#[command(mut_arg("verbose", |arg| arg.help("List the files")))]
pub(crate) struct Restore {
    #[command(flatten)]
    from: StoreOperand,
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
    /// Runs the command, and returns its exit code.
    pub(crate) fn run(self, local: InProcessServer) -> Result<Status> {
        let started = Instant::now();
        let mut reader = self.from.connect(&self.connect, local)?;
        let opened = reader.open(self.from.selector(&self.backup))?;
        let backup = ListedBackup::fetch(&mut reader, opened, &self.paths)?;
        let dest = Dest::choose(&self.dest, &backup)?;
        if !self.overwrite {
            dest.require_vacant()?;
        }
        let options = self.options_for(&backup, &dest)?;

        let shows_progress = !self.output.quiet && !self.dry_run;
        let outcome = RestoreOutcome::new(&dest.path, backup.counts.bytes, shows_progress);
        if (self.dry_run || self.output.verbose) && self.output.is_text() {
            self.list_entries(&backup, &outcome)?;
        }
        let session = &mut reader.session;
        let backup_status = match self.write(session, &backup, &dest, &options, &outcome) {
            Ok(()) => backup.name_what_it_lacks(&outcome),
            Err(error) => Err(error),
        };
        // What the target has refused so far is told even if the restore has failed.
        let totals = outcome.finish();
        let status = totals.status.worst(backup_status?).worst(reader.status);
        self.print_summary(&backup, &dest, totals, started);
        Ok(status)
    }

    /// Works out how `backup` is written to `dest`, and says so if that keeps its own metadata.
    fn options_for(&self, backup: &ListedBackup, dest: &Dest) -> Result<RestoreOptions> {
        let keeps_top_metadata = backup.is_whole() && self.overwrite && dest.has_own_use(backup)?;
        if keeps_top_metadata {
            terminal::warn(format_args!(
                "note: {} holds other things too, so it keeps its owner and mode; the backed-up \
                 folder had owner {}:{} and mode {:o}",
                Text::path(&dest.path),
                backup.top.meta.uid,
                backup.top.meta.gid,
                backup.top.meta.mode,
            ));
        }
        Ok(RestoreOptions {
            chosen: backup.chosen.clone(),
            keeps_top_metadata,
            overwrite: self.overwrite,
            sets_owners: backup.opened.has_manifest,
            requires_modes: true,
        })
    }

    /// Prints the path that each entry gets.
    fn list_entries(&self, backup: &ListedBackup, outcome: &RestoreOutcome) -> Result<()> {
        let mut report = Report::default();
        for entry in backup.listing.rewound() {
            let entry = entry?;
            if matches!(entry.kind, Kind::Skipped { .. }) {
                continue;
            }
            let shown = outcome.show(&entry.path);
            if self.dry_run {
                report.line(shown)?;
            } else {
                // A report ends the command when its pipe closes, and that must not end a restore.
                terminal::say(shown);
            }
        }
        report.finish()?;
        Ok(())
    }

    /// Writes the backup to `dest`. A dry run only checks that a device would take it.
    fn write(
        &self,
        session: &mut Session,
        backup: &ListedBackup,
        dest: &Dest,
        options: &RestoreOptions,
        outcome: &RestoreOutcome,
    ) -> Result<()> {
        if dest.kind == DestKind::Device {
            let device = DestDevice::open(&dest.path, backup.top.size())?;
            if !self.dry_run {
                device.fill(session, &backup.top, outcome)?;
            }
        } else if !self.dry_run {
            restore_tree(session, &backup.listing, dest.open()?, options, outcome)?;
        }
        Ok(())
    }

    /// Prints the one line at the end. It counts what was restored, or in a dry run what would be.
    fn print_summary(
        &self,
        backup: &ListedBackup,
        dest: &Dest,
        totals: RestoreTotals,
        started: Instant,
    ) {
        let counts = if self.dry_run {
            backup.counts
        } else {
            totals.restored
        };
        if self.output.json {
            let result = serde_json::json!({
                "id": backup.opened.record.as_ref().map(|record| &record.id),
                "files": counts.files,
                "bytes": counts.bytes,
                "failed": totals.failures,
                "dry_run": self.dry_run,
            });
            terminal::say(terminal::json(&result));
            return;
        }
        if self.output.quiet {
            return;
        }
        let verb = if self.dry_run {
            "would restore"
        } else {
            "restored"
        };
        let failures = match totals.failures {
            0 => String::new(),
            count => format!(", with {} named above", show::count(count, "failure")),
        };
        terminal::say(format_args!(
            "{verb} {} to {}: {}{failures}, {}",
            backup_title(&backup.opened),
            Text::path(&dest.path),
            show::files(counts.files, counts.bytes),
            show::duration(started.elapsed()),
        ));
    }
}
