//! Decides whether the scan enters a directory, and whether the directory itself is included.

use std::fmt;
use std::io;
use std::time::SystemTime;

use hbackup_os_core::{Dir, Stat, inode, is_exhaustion};
use hbackup_proto_core::{RelPath, limits};
use hbackup_terminal as terminal;

use super::found::Scanned;
use super::{Scan, boundary};
use crate::cache::Stamp;
use crate::source::filter::{Exclusion, FilterDecision};
use crate::source::skip::UnfitEntry;

/// The file by which a program marks a directory as its cache, for `--exclude-caches`.
pub(crate) const CACHE_TAG: &[u8] = b"CACHEDIR.TAG";
/// What that file must start with.
const CACHE_TAG_SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";

impl Scan<'_> {
    /// Visits a directory below the root, which the filter has not excluded as a whole.
    pub(super) fn visit_directory(
        &mut self,
        path: &RelPath,
        stat: Stat,
        decision: FilterDecision,
    ) -> io::Result<()> {
        if let Some(what) = self.filter.own.describe(&stat) {
            let shown = self.source.show(path);
            self.print_note(format_args!("leaving out {shown}, which is {what}"));
            self.queue.exclude(path, Exclusion::OwnDirectory(what));
            return Ok(());
        }
        if let Some(why) = self.check_for_subvolume(path, &stat) {
            return self.keep_without_contents(path, decision, why);
        }
        if !has_room_for_a_name(path) {
            return self.handle_failure_to_enter(path, decision, UnfitEntry::TooDeep.into());
        }

        let looks_for_tag = self.filter.excludes_caches;
        let is_tagged = match self.enter(path, &stat) {
            Ok(dir) => looks_for_tag && has_cache_tag(dir),
            Err(error) => return self.handle_failure_to_enter(path, decision, error),
        };
        if is_tagged && self.filter.exhaustive {
            self.walk.skip_rest();
            self.queue.exclude(path, Exclusion::CacheDirectory);
            return Ok(());
        }
        if is_tagged {
            self.tagged_directory = Some(path.clone());
        }

        if let FilterDecision::ExcludeItself(why) = decision {
            self.queue.defer_directory(path, stat, why);
        } else {
            self.queue.include(Scanned::Present(path.clone(), stat));
        }
        Ok(())
    }

    /// Lists the directory that `stat` describes, so that the walk goes on inside it.
    ///
    /// The log gets the `stat` from before the listing, so the second look sees every later change.
    pub(super) fn enter(&mut self, path: &RelPath, stat: &Stat) -> io::Result<&Dir> {
        self.filter.before_reading(path);
        let stamp = Stamp::to_keep(stat, SystemTime::now());
        let dir = self.walk.enter(path)?;
        if let Some(log) = self.log {
            log.note_directory(path, stamp, inode::mtime(stat))?;
        }
        Ok(dir)
    }

    /// Keeps a directory of another file system, but nothing in it. `why` is the reason for that,
    /// and `decision` is the filter's on the directory itself.
    pub(super) fn keep_without_contents(
        &mut self,
        path: &RelPath,
        decision: FilterDecision,
        why: Exclusion,
    ) -> io::Result<()> {
        if let Some(log) = self.log {
            log.note_mount_left_out();
        }
        let (parent, name) = self.walk.locate(path)?;
        let entry = boundary::mount_point_entry(parent, name, path)?;
        let is_included = decision == FilterDecision::Include
            && !self.filter.is_too_old(entry.meta.mtime)
            && !self.filter.exhaustive;
        if is_included {
            self.queue
                .include(Scanned::MountPoint(Box::new(entry), why));
        } else {
            self.queue.exclude(path, why);
        }
        Ok(())
    }

    /// If a directory is a subvolume that the scan must stay out of, this says so and returns why.
    fn check_for_subvolume(&mut self, path: &RelPath, stat: &Stat) -> Option<Exclusion> {
        if boundary::is_subvolume_stub(&mut self.walk, path, stat) {
            self.print_note(format_args!(
                "{} is a Btrfs subvolume that this snapshot does not hold; give it a snapshot and \
                 a backup of its own",
                self.source.show(path)
            ));
            return Some(Exclusion::SubvolumeStub);
        }
        if self.boundaries.bars_device_of(stat) {
            self.print_note(format_args!(
                "leaving out what is in {}, which is a subvolume; give it a backup of its own, or \
                 drop --one-file-system",
                self.source.show(path)
            ));
            return Some(Exclusion::OtherFileSystem);
        }
        None
    }

    /// Returns the error if the directory must be reported as unreadable, and otherwise deals with
    /// it.
    fn handle_failure_to_enter(
        &mut self,
        path: &RelPath,
        decision: FilterDecision,
        error: io::Error,
    ) -> io::Result<()> {
        let is_matched_by_expression =
            decision == FilterDecision::ExcludeItself(Exclusion::Expression);
        match error.kind() {
            io::ErrorKind::NotFound => {
                self.note_vanished(path);
                Ok(())
            }
            io::ErrorKind::NotADirectory => self.visit_former_directory(path),
            // The user has asked to leave it out, perhaps just because it cannot be read.
            _ if is_matched_by_expression && !is_exhaustion(&error) => Ok(()),
            _ => Err(error),
        }
    }

    /// Visits what has taken the place of a directory since its `stat`.
    fn visit_former_directory(&mut self, path: &RelPath) -> io::Result<()> {
        let Some(stat) = self.stat_unless_vanished(path)? else {
            return Ok(());
        };
        if inode::kind(&stat).is_dir() {
            return Err(UnfitEntry::KeepsChangingType.into());
        }
        self.queue.include(Scanned::Present(path.clone(), stat));
        Ok(())
    }

    fn print_note(&self, message: fmt::Arguments<'_>) {
        if !self.quiet {
            terminal::warn(format_args!("note: {message}"));
        }
    }
}

/// Whether a slash and any name can follow this path without breaking the limit on its length.
fn has_room_for_a_name(dir: &RelPath) -> bool {
    dir.as_bytes().len() + 1 + limits::COMPONENT <= limits::PATH
}

fn has_cache_tag(dir: &Dir) -> bool {
    // Only a regular file is opened, since a FIFO of that name could hold the scan up.
    if !dir.stat(CACHE_TAG).is_ok_and(|stat| inode::is_file(&stat)) {
        return false;
    }
    dir.read(CACHE_TAG, CACHE_TAG_SIGNATURE.len() as u64)
        .is_ok_and(|start| start == CACHE_TAG_SIGNATURE)
}
