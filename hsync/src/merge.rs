//! Walks the sorted listing and the folder together. It makes directories and links, deletes, and
//! says which files to download. No symlink in the folder is ever followed.

use std::io;
use std::iter::Peekable;

use hbackup_os_core::{
    Anchor, Context, Cursor, Dir, Errno, Error, FileType, Listed, Stat, if_exists, inode,
};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::show::Text;
use nix::sys::stat::{FchmodatFlags, Mode, fchmodat};
use rustix::fs::{AtFlags, utimensat};

use super::delete::delete;
use super::downloader::{self, Download};
use super::listing::{RemoteEntry, RemoteFile, RemoteKind};
use super::log::{PullLog, ShownPath};
use super::settings::PullRules;
use hbackup_os_core::volumes::Volumes;

/// A directory that the walk is in.
struct Level {
    /// The local names that go unless the listing has them, in its order.
    doomed: Peekable<std::vec::IntoIter<Listed>>,
}

pub(super) struct FolderMerge<'a> {
    folder: &'a Anchor,
    volumes: &'a Volumes,
    cursor: Cursor,
    rules: PullRules,
    log: &'a PullLog,
    /// The innermost of `levels`.
    dir: RelPath,
    levels: Vec<Level>,
    previous: Option<RelPath>,
}

impl<'a> FolderMerge<'a> {
    pub(super) fn new(
        folder: &'a Anchor,
        volumes: &'a Volumes,
        rules: PullRules,
        log: &'a PullLog,
    ) -> FolderMerge<'a> {
        let (cursor, dir) = (folder.cursor(), RelPath::root());
        FolderMerge {
            folder,
            volumes,
            cursor,
            rules,
            log,
            dir,
            levels: Vec::new(),
            previous: None,
        }
    }

    /// Brings one path up to date, or returns the download that will.
    pub(super) fn take(&mut self, RemoteEntry { path, kind, .. }: RemoteEntry) -> Option<Download> {
        while !path.is_within(&self.dir) {
            self.leave();
        }
        if self.previous.replace(path.clone()).as_ref() == Some(&path) {
            self.log
                .skipped(ShownPath(&path), "it is listed a second time");
            return None;
        } else if path.depth() != self.levels.len() {
            // Its directory could not be entered, which has been said.
            return None;
        }
        self.delete_up_to(Some(path.file_name()));
        let updated = self.update(&path, kind).doing("update", ShownPath(&path));
        updated
            .map_err(|error| self.log.failed(error))
            .ok()
            .flatten()
    }

    pub(super) fn finish(mut self) {
        while !self.levels.is_empty() {
            self.leave();
        }
    }

    fn update(&mut self, path: &RelPath, kind: RemoteKind) -> io::Result<Option<Download>> {
        let (dir, name) = self.cursor.locate(path)?;
        let local = if_exists(dir.stat(name))?;
        let has_file = local.as_ref().is_some_and(inode::is_file);
        match kind {
            RemoteKind::File(facts) => return self.update_file(path, facts, local),
            // The Java client saves a link to a file as a copy, and such a clone stays as it is.
            RemoteKind::Link {
                file: Some(facts), ..
            } if has_file && !self.rules.delete => {
                return self.update_file(path, facts, local);
            }
            RemoteKind::Link { target, .. } => self.update_link(path, &target, local)?,
            RemoteKind::Dir { is_whole } => self.update_dir(path, is_whole, local)?,
            RemoteKind::Ignored => {}
        }
        Ok(None)
    }

    fn update_dir(
        &mut self,
        path: &RelPath,
        is_whole: bool,
        local: Option<Stat>,
    ) -> io::Result<()> {
        if !local.is_some_and(|stat| inode::kind(&stat).is_dir()) {
            if !self.clear(path, local)? {
                return Ok(());
            }
            self.cursor
                .locate(path)
                .and_then(|(dir, name)| dir.make_dir(name, 0o777))?;
            self.log.made_dir(path);
        }
        let dir = self.cursor.dir(path)?;
        // A flush reports only the failures since its file system became known.
        self.volumes.of(dir)?;
        let mut names = dir.list()?;
        // A killed pull left these: this one has the lock, and has started no download here yet.
        for stale in names.iter().filter(|it| Dir::is_temporary_name(&it.name)) {
            dir.remove(&stale.name).ok();
        }
        names.retain(|it| self.rules.delete && is_whole && !it.name.starts_with(b"."));
        self.levels.push(Level {
            doomed: names.into_iter().peekable(),
        });
        self.dir = path.clone();
        Ok(())
    }

    fn update_link(
        &mut self,
        path: &RelPath,
        target: &[u8],
        local: Option<Stat>,
    ) -> io::Result<()> {
        let was_link = local.is_some_and(|stat| inode::kind(&stat).is_symlink());
        if !was_link && !self.clear(path, local)? {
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

    fn update_file(
        &mut self,
        path: &RelPath,
        mut facts: RemoteFile,
        local: Option<Stat>,
    ) -> io::Result<Option<Download>> {
        let rules = self.rules;
        facts.mode = facts.mode.filter(|_| rules.set_modes);
        let old = local.filter(inode::is_file);
        let why = match &old {
            None => "it is missing",
            Some(_) if rules.overwrite => "all files are overwritten",
            Some(old)
                if rules.check_size && facts.size.is_some_and(|it| it != inode::size(old)) =>
            {
                "its size differs"
            }
            Some(old) if rules.check_modified && time_differs(facts, old) => "its time differs",
            Some(old) => return self.update_attributes(path, facts, old).map(|()| None),
        };
        let in_the_way = local.filter(|it| !inode::is_file(it) && !inode::kind(it).is_symlink());
        if in_the_way.is_some() && !self.may_remove(path) {
            return Ok(None);
        }
        self.log
            .explain(format_args!("--- {}: {why}", ShownPath(path)));
        Ok(Some(Download {
            path: path.clone(),
            facts,
            old,
            in_the_way,
        }))
    }

    fn update_attributes(
        &mut self,
        path: &RelPath,
        facts: RemoteFile,
        old: &Stat,
    ) -> io::Result<()> {
        let (dir, name) = self.cursor.locate(path)?;
        if let Some(mode) = facts.mode.filter(|&mode| mode != old.st_mode & 0o777) {
            fchmodat(
                dir,
                name,
                Mode::from_bits_truncate(mode),
                FchmodatFlags::NoFollowSymlink,
            )?;
            self.log.set_mode(path, mode);
        }
        if let Some(mtime) = facts
            .mtime
            .filter(|_| self.rules.set_times && time_differs(facts, old))
        {
            utimensat(
                dir,
                name,
                &downloader::times(mtime),
                AtFlags::SYMLINK_NOFOLLOW,
            )?;
            self.log.set_time(path);
        }
        Ok(())
    }

    /// Makes way for an entry of another type, and says whether the name is free.
    fn clear(&mut self, path: &RelPath, local: Option<Stat>) -> io::Result<bool> {
        match local {
            Some(stat) if !inode::kind(&stat).is_symlink() && !self.may_remove(path) => Ok(false),
            Some(stat) => delete(self.folder, path, &stat, self.log).map(|()| true),
            None => Ok(true),
        }
    }

    /// If not, the entry is named as skipped.
    fn may_remove(&self, path: &RelPath) -> bool {
        let hint = match (path.file_name(), self.rules.delete) {
            ([b'.', ..], _) => "remove that first",
            (_, false) => "remove that, or give -delete",
            (_, true) => return true,
        };
        self.log.skipped(
            ShownPath(path),
            &format!("something of another type is there; {hint}"),
        );
        false
    }

    fn leave(&mut self) {
        self.delete_up_to(None);
        if let Err(error) = self.flush_dir() {
            self.log
                .failed(Error::new("flush", ShownPath(&self.dir), error));
        }
        self.levels.pop();
        self.dir = self.dir.parent().unwrap_or_default();
    }

    fn flush_dir(&mut self) -> io::Result<()> {
        let dir = self.cursor.dir(&self.dir)?;
        self.volumes.of(dir)?.flusher.dir(dir)
    }

    /// Deletes the local names that the listing has passed by on its way to `listed`, or to its end.
    fn delete_up_to(&mut self, listed: Option<&[u8]>) {
        let Some(level) = self.levels.last_mut() else {
            return;
        };
        let is_reached = |local: &Listed| listed.is_none_or(|listed| *local.name <= *listed);
        while let Some(local) = level.doomed.next_if(is_reached) {
            if listed == Some(&local.name) {
                break;
            }
            let path = self
                .dir
                .child(&local.name)
                .map_err(|_| Errno::NAMETOOLONG.into());
            let deleted = path.and_then(|path| {
                let stat = if_exists(self.cursor.dir(&self.dir)?.stat(&local.name))?;
                stat.map_or(Ok(()), |stat| delete(self.folder, &path, &stat, self.log))
            });
            if let Err(error) = deleted {
                let what = format!("{} in {}", Text(&local.name), ShownPath(&self.dir));
                self.log.failed(Error::new("delete", what, error));
            }
        }
    }
}

/// By whole seconds, as the Java client compares.
fn time_differs(facts: RemoteFile, old: &Stat) -> bool {
    facts
        .mtime
        .is_some_and(|mtime| mtime.secs != inode::mtime(old).secs)
}
