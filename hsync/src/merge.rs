//! Walks the sorted listing and the folder together. It makes directories and links, deletes, and
//! says which files to download. No symlink in the folder is ever followed.
//!
//! On entering a directory it reads the local names, which are in the same order as the listing. A
//! name that the listing passes by is therefore one that the server lacks.

mod compare;

use std::io;

use hbackup_os_core::volumes::Volumes;
use hbackup_os_core::{
    Anchor, Cursor, Errno, Error, FileType, Listed, SortedNames, Stat, if_exists, inode,
};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::Text;
use nix::sys::stat::{FchmodatFlags, Mode, fchmodat};
use rustix::fs::{AtFlags, utimensat};

use self::compare::{PullReason, reason_to_replace, time_differs};
use crate::delete::delete;
use crate::download::{Download, PERMISSION_BITS, timestamps};
use crate::error::SkipReason;
use crate::listing::{RemoteEntry, RemoteFile, RemoteKind};
use crate::log::{PullLog, ShownPath};
use crate::settings::PullRules;

/// The state of the walk. What fails for one entry is logged, and the walk goes on.
pub(crate) struct FolderMerge<'a> {
    folder: &'a Anchor,
    volumes: &'a Volumes,
    cursor: Cursor,
    rules: PullRules,
    log: &'a PullLog,
    /// The innermost directory that has been entered.
    dir: RelPath,
    /// For each directory that has been entered, from the folder down, the local names still to
    /// come. They are deleted unless the listing has them, so there are none where nothing may be.
    entered: Vec<SortedNames>,
    /// The path of the last entry, to notice one that is listed twice.
    previous: Option<RelPath>,
}

impl<'a> FolderMerge<'a> {
    pub(crate) fn new(
        folder: &'a Anchor,
        volumes: &'a Volumes,
        rules: PullRules,
        log: &'a PullLog,
    ) -> FolderMerge<'a> {
        FolderMerge {
            folder,
            volumes,
            cursor: folder.cursor(),
            rules,
            log,
            dir: RelPath::root(),
            entered: Vec::new(),
            previous: None,
        }
    }

    /// Brings one path up to date, or returns the download that will. Entries must come in order.
    pub(crate) fn merge_entry(&mut self, entry: RemoteEntry) -> Option<Download> {
        let path = entry.path;
        while !path.is_within(&self.dir) {
            self.leave_dir();
        }
        if self.previous.as_ref() == Some(&path) {
            self.log.skipped(ShownPath(&path), SkipReason::Duplicate);
            return None;
        }
        self.previous = Some(path.clone());
        if path.depth() != self.entered.len() {
            // Its directory could not be entered, which has been logged.
            return None;
        }

        self.delete_unlisted_before(path.file_name());
        match self.update(&path, entry.kind) {
            Ok(download) => download,
            Err(error) => {
                self.log
                    .failed(Error::new("update", ShownPath(&path), error));
                None
            }
        }
    }

    /// Deletes what comes after the last entry. It may be called only if every entry was merged.
    pub(crate) fn finish(mut self) {
        while !self.entered.is_empty() {
            self.leave_dir();
        }
    }

    fn update(&mut self, path: &RelPath, kind: RemoteKind) -> io::Result<Option<Download>> {
        let (dir, name) = self.cursor.locate(path)?;
        let local = if_exists(dir.stat(name))?;
        match kind {
            RemoteKind::File(remote) => return self.update_file(path, remote, local),
            RemoteKind::Link { target, file } => {
                // The Java client saves a link to a file as a copy. Such a copy is kept up to date.
                let keeps_copy = !self.rules.delete && local.as_ref().is_some_and(inode::is_file);
                if keeps_copy && let Some(remote) = file {
                    return self.update_file(path, remote, local);
                }
                self.update_link(path, &target, local)?;
            }
            RemoteKind::Dir { is_fully_listed } => {
                if self.ensure_dir(path, local)? {
                    self.enter_dir(path, is_fully_listed)?;
                }
            }
            RemoteKind::Ignored => {}
        }
        Ok(None)
    }

    /// Returns the download for a file that differs. One that does not may get a new mode or time.
    fn update_file(
        &mut self,
        path: &RelPath,
        mut remote: RemoteFile,
        local: Option<Stat>,
    ) -> io::Result<Option<Download>> {
        if !self.rules.set_modes {
            remote.mode = None;
        }
        let old = local.filter(inode::is_file);
        let mut reason = PullReason::Missing;
        if let Some(old) = &old {
            let Some(difference) = reason_to_replace(old, remote, self.rules) else {
                self.update_attributes(path, remote, old)?;
                return Ok(None);
            };
            reason = difference;
        }

        // A file or a symlink is simply replaced when the download takes its name.
        let in_the_way = local.filter(|stat| !inode::is_file(stat) && !is_symlink(stat));
        if in_the_way.is_some() && !self.may_remove_or_skip(path) {
            return Ok(None);
        }
        self.log
            .explain(format_args!("--- {}: {reason}", ShownPath(path)));
        Ok(Some(Download {
            path: path.clone(),
            remote,
            old,
            in_the_way,
        }))
    }

    /// Gives a file that is not pulled the server's mode and time, if the rules ask for that.
    fn update_attributes(
        &mut self,
        path: &RelPath,
        remote: RemoteFile,
        local: &Stat,
    ) -> io::Result<()> {
        let (dir, name) = self.cursor.locate(path)?;
        if let Some(mode) = remote.mode
            && mode != local.st_mode & PERMISSION_BITS
        {
            let bits = Mode::from_bits_truncate(mode);
            fchmodat(dir, name, bits, FchmodatFlags::NoFollowSymlink)?;
            self.log.changed_mode(path, mode);
        }
        if let Some(mtime) = remote.mtime
            && self.rules.set_times
            && time_differs(local, remote)
        {
            utimensat(dir, name, &timestamps(mtime), AtFlags::SYMLINK_NOFOLLOW)?;
            self.log.changed_time(path);
        }
        Ok(())
    }

    fn update_link(
        &mut self,
        path: &RelPath,
        target: &[u8],
        local: Option<Stat>,
    ) -> io::Result<()> {
        let was_link = local.as_ref().is_some_and(is_symlink);
        if !was_link && !self.make_way(path, local)? {
            return Ok(());
        }
        let (dir, name) = self.cursor.locate(path)?;
        if was_link && dir.read_link(name)? == target {
            return Ok(());
        }
        dir.replace(name, |temporary| dir.symlink(temporary, target))?;
        if was_link {
            self.log.deleted(path, FileType::Symlink, 0);
        }
        self.log.made_link(path, target);
        Ok(())
    }

    /// Makes a directory if there is none. Returns false if something stays in its way.
    fn ensure_dir(&mut self, path: &RelPath, local: Option<Stat>) -> io::Result<bool> {
        if local.is_some_and(|stat| inode::kind(&stat).is_dir()) {
            return Ok(true);
        }
        if !self.make_way(path, local)? {
            return Ok(false);
        }
        let (parent, name) = self.cursor.locate(path)?;
        parent.make_dir(name, 0o777)?;
        self.log.made_dir(path);
        Ok(true)
    }

    /// Deletes `local` for an entry of another type, if that is allowed. A symlink may always go.
    /// Returns whether the name is free.
    fn make_way(&mut self, path: &RelPath, local: Option<Stat>) -> io::Result<bool> {
        let Some(stat) = local else {
            return Ok(true);
        };
        if !is_symlink(&stat) && !self.may_remove_or_skip(path) {
            return Ok(false);
        }
        delete(self.folder, path, &stat, self.log)?;
        Ok(true)
    }

    /// Whether what is at `path` may be removed for an entry of another type. If it may not, that
    /// entry is logged as skipped.
    fn may_remove_or_skip(&self, path: &RelPath) -> bool {
        let reason = if is_dot_name(path.file_name()) {
            SkipReason::ObstructedByDotFile
        } else if !self.rules.delete {
            SkipReason::Obstructed
        } else {
            return true;
        };
        self.log.skipped(ShownPath(path), reason);
        false
    }

    /// Enters a directory, and notes the names in it that may have to be deleted.
    fn enter_dir(&mut self, path: &RelPath, is_fully_listed: bool) -> io::Result<()> {
        let dir = self.cursor.dir(path)?;
        // A flush reports only the failures since its file system became known, so that comes
        // first.
        self.volumes.of(dir)?;
        // A killed pull has left them: this one has the lock, and has started no download here.
        dir.remove_temporary_names()?;
        let names = if self.rules.delete && is_fully_listed {
            dir.sorted_names()?
        } else {
            SortedNames::default()
        };
        self.entered.push(names);
        self.dir = path.clone();
        Ok(())
    }

    /// Deletes the rest of the innermost directory's unlisted names, flushes it, and goes up.
    fn leave_dir(&mut self) {
        while let Some(local) = self.next_local_name(SortedNames::try_next) {
            self.delete_unlisted(&local.name);
        }
        self.entered.pop();
        if let Err(error) = self.flush_dir() {
            self.log
                .failed(Error::new("flush", ShownPath(&self.dir), error));
        }
        self.dir = self.dir.parent().unwrap_or_default();
    }

    fn flush_dir(&mut self) -> io::Result<()> {
        let dir = self.cursor.dir(&self.dir)?;
        self.volumes.of(dir)?.flusher.dir(dir)
    }

    /// Deletes the local names that the listing has passed by on its way to the name `listed`.
    fn delete_unlisted_before(&mut self, listed: &[u8]) {
        while let Some(local) = self.next_local_name(|names| names.next_up_to(listed)) {
            if *local.name == *listed {
                break;
            }
            self.delete_unlisted(&local.name);
        }
    }

    /// Has `take` take a name of the innermost directory. A failure is logged, and nothing more is
    /// then deleted there.
    fn next_local_name(
        &mut self,
        take: impl FnOnce(&mut SortedNames) -> io::Result<Option<Listed>>,
    ) -> Option<Listed> {
        let names = self.entered.last_mut()?;
        take(names).unwrap_or_else(|error| {
            *names = SortedNames::default();
            self.log
                .failed(Error::new("list", ShownPath(&self.dir), error));
            None
        })
    }

    /// Deletes a name in the innermost directory, unless it starts with a dot. It logs any failure.
    fn delete_unlisted(&mut self, name: &[u8]) {
        if is_dot_name(name) {
            return;
        }
        if let Err(error) = self.delete_if_there(name) {
            let what = format!("{} in {}", Text(name), ShownPath(&self.dir));
            self.log.failed(Error::new("delete", what, error));
        }
    }

    fn delete_if_there(&mut self, name: &[u8]) -> io::Result<()> {
        let path = self.dir.child(name).map_err(|_| Errno::NAMETOOLONG)?;
        let dir = self.cursor.dir(&self.dir)?;
        if let Some(stat) = if_exists(dir.stat(name))? {
            delete(self.folder, &path, &stat, self.log)?;
        }
        Ok(())
    }
}

fn is_symlink(stat: &Stat) -> bool {
    inode::kind(stat).is_symlink()
}

/// Whether a name starts with a dot. `-delete` spares such a name.
fn is_dot_name(name: &[u8]) -> bool {
    name.starts_with(b".")
}
