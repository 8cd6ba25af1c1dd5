//! Gives a restored entry its owner, attributes, mode and time, in the one order that works: a new
//! owner clears setuid and capabilities, and attributes need a mode that allows writing.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Errno, inode, is_errno};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Entry, Kind, Meta, Xattr};
use nix::sys::stat::FchmodatFlags;
use rustix::fs::{self as sys, AtFlags, Gid, Mode, Timespec, Timestamps, UTIME_NOW, Uid};

use super::access::{ACCESS_ACL, Access, DEFAULT_ACL};
use super::outcome::{RestoreOutcome, UnkeptMetadata};
use super::tree::RestoreOptions;
use crate::source::{SKIPPED_ATTRIBUTES, is_copy_of_acl, why_attributes_are_missing};
use hbackup_os_core::volumes::Volume;

const SETUID: u32 = 0o4000;
const SETGID: u32 = 0o2000;

/// The largest id means "leave it" to `chown`.
fn id(raw: u32) -> Option<u32> {
    (raw != u32::MAX).then_some(raw)
}

pub(crate) fn chown(holder: Holder<'_>, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
    let (uid, gid) = (uid.map(Uid::from_raw), gid.map(Gid::from_raw));
    Ok(match holder {
        Holder::Open(fd) => sys::fchown(fd, uid, gid),
        Holder::Named(dir, name) => sys::chownat(dir, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW),
    }?)
}

fn stat(holder: Holder<'_>) -> io::Result<hbackup_os_core::Stat> {
    match holder {
        Holder::Open(fd) => inode::stat(fd),
        Holder::Named(dir, name) => dir.stat(name),
    }
}

pub(crate) fn chmod(holder: Holder<'_>, mode: u32) -> io::Result<()> {
    match holder {
        Holder::Open(fd) => Ok(sys::fchmod(fd, Mode::from_raw_mode(mode))?),
        Holder::Named(dir, name) => {
            let mode = nix::sys::stat::Mode::from_bits_truncate(mode);
            Ok(nix::sys::stat::fchmodat(
                dir,
                name,
                mode,
                FchmodatFlags::NoFollowSymlink,
            )?)
        }
    }
}

pub(crate) fn set_time(holder: Holder<'_>, meta: &Meta) -> io::Result<()> {
    let times = Timestamps {
        // File systems on libfuse 2 silently drop a change of only one of the two times.
        last_access: Timespec {
            tv_sec: 0,
            tv_nsec: UTIME_NOW,
        },
        last_modification: Timespec {
            tv_sec: meta.mtime.secs,
            tv_nsec: meta.mtime.nanos.into(),
        },
    };
    Ok(match holder {
        Holder::Open(fd) => sys::futimens(fd, &times),
        Holder::Named(dir, name) => sys::utimensat(dir, name, &times, AtFlags::SYMLINK_NOFOLLOW),
    }?)
}

/// Whether an error says that the file system has no such thing, or will not let this user have it.
pub(crate) fn is_unsupported(error: &io::Error) -> bool {
    [Errno::PERM, Errno::NOSYS, Errno::NOTSUP]
        .into_iter()
        .any(|errno| is_errno(error, errno))
}

fn remove_acl(holder: Holder<'_>, name: &[u8]) -> io::Result<()> {
    match holder.get(name) {
        Ok(None) => Ok(()),
        _ => holder.remove(name),
    }
}

pub(super) struct MetadataWriter<'a> {
    outcome: &'a RestoreOutcome,
    options: &'a RestoreOptions,
    is_root: bool,
    /// Whether an entry may have an ACL that is not the backup's.
    expects_acls: AtomicBool,
}

impl<'a> MetadataWriter<'a> {
    pub(super) fn new(
        outcome: &'a RestoreOutcome,
        options: &'a RestoreOptions,
    ) -> MetadataWriter<'a> {
        let is_root = nix::unistd::Uid::effective().is_root();
        MetadataWriter {
            outcome,
            options,
            is_root,
            expects_acls: AtomicBool::new(false),
        }
    }

    /// Called for each directory that was already there, before anything is made in it. It keeps
    /// its ACLs until it gets the backup's, and what is made in it inherits them.
    pub(super) fn look_for_acls(&self, dir: Holder<'_>) {
        if [ACCESS_ACL, DEFAULT_ACL]
            .iter()
            .any(|name| !matches!(dir.get(name), Ok(None)))
        {
            self.expects_acls.store(true, Ordering::SeqCst);
        }
    }

    /// The entry must allow nobody more than `entry` does, and no step here opens it further.
    pub(super) fn apply(&self, holder: Holder<'_>, entry: &Entry, volume: &Volume) {
        let has_owner = self.options.owners && self.set_owner(holder, entry);
        if let Some(why) = why_attributes_are_missing(entry) {
            let why = io::Error::other(format!("they are not in the backup: {why}"));
            self.outcome
                .lost("restore the attributes of", &entry.path, why);
        }
        for xattr in &entry.meta.xattrs {
            let is_acl = [ACCESS_ACL, DEFAULT_ACL].contains(&&xattr.name[..]);
            if !is_acl && !is_copy_of_acl(xattr) && xattr.name != SKIPPED_ATTRIBUTES {
                self.set_attribute(holder, entry, xattr);
            }
        }
        let mode = match entry.kind {
            Kind::Symlink { .. } => None,
            _ => self.set_access(holder, entry),
        };
        let has_time = self.report("set the time of", entry, set_time(holder, &entry.meta));

        if !volume.keeps_metadata
            && let Ok(stat) = stat(holder)
        {
            let kept = inode::meta(&stat);
            if has_owner && (kept.uid, kept.gid) != (entry.meta.uid, entry.meta.gid) {
                self.outcome.dropped(UnkeptMetadata::Owners);
            }
            if mode.is_some_and(|mode| mode != kept.mode) {
                self.outcome.dropped(UnkeptMetadata::Modes);
            }
            if has_time && kept.mtime != entry.meta.mtime {
                self.outcome.dropped(UnkeptMetadata::Times);
            }
        }
    }

    /// Says whether it worked.
    fn report(&self, action: &'static str, entry: &Entry, result: io::Result<()>) -> bool {
        let Err(error) = result else { return true };
        self.outcome.refused(action, &entry.path, error);
        false
    }

    fn set_owner(&self, holder: Holder<'_>, entry: &Entry) -> bool {
        let Meta { uid, gid, .. } = entry.meta;
        // Looking is cheaper than a change, which goes through the journal.
        if stat(holder).is_ok_and(|stat| (stat.st_uid, stat.st_gid) == (uid, gid)) {
            return true;
        }
        let why = match chown(holder, id(uid), id(gid)) {
            Err(error) if is_errno(&error, Errno::INVAL) => {
                chown(holder, id(uid), None).ok();
                "this user namespace or file system has no such ids"
            }
            Err(error) if !self.is_root && is_unsupported(&error) => {
                "only root can give files away"
            }
            result => return self.report("set the owner of", entry, result),
        };
        chown(holder, None, id(gid)).ok();
        self.outcome.owners_not_set(why);
        false
    }

    fn set_attribute(&self, holder: Holder<'_>, entry: &Entry, xattr: &Xattr) -> bool {
        let named =
            |error| io::Error::other(format!("{}: {}", Text(&xattr.name), show::cause(&error)));
        let set = holder.set(&xattr.name, &xattr.value).map_err(named);
        self.report("set an attribute of", entry, set)
    }

    /// Leaves the entry with the backup's ACL of this name, or else with none. Says whether it has
    /// what the backup has.
    fn set_acl(&self, holder: Holder<'_>, entry: &Entry, name: &[u8]) -> bool {
        let wanted = entry.meta.xattrs.iter().find(|xattr| xattr.name == name);
        if wanted.is_some_and(|acl| self.set_attribute(holder, entry, acl)) {
            return true;
        }
        let is_clear = !self.expects_acls.load(Ordering::SeqCst)
            || self.report("clear the ACL of", entry, remove_acl(holder, name));
        is_clear && wanted.is_none()
    }

    /// Sets the ACLs and then the mode. Returns that mode, if the target took it.
    fn set_access(&self, holder: Holder<'_>, entry: &Entry) -> Option<u32> {
        if entry.is_dir() {
            self.set_acl(holder, entry, DEFAULT_ACL);
        }
        let mode = if self.set_acl(holder, entry, ACCESS_ACL) {
            entry.meta.mode
        } else {
            Access::of(&entry.meta).mode_without_acl()
        };
        let set = self
            .without_borrowed_rights(holder, entry, mode)
            .and_then(|mode| {
                chmod(holder, mode)?;
                Ok(mode)
            });
        match set {
            Ok(mode) => return Some(mode),
            Err(error) if !self.options.needs_modes && is_unsupported(&error) => {
                self.outcome.dropped(UnkeptMetadata::Modes)
            }
            Err(error) => self.outcome.refused("set the mode of", &entry.path, error),
        }
        None
    }

    /// `mode`, less a setuid or setgid bit that would lend the wrong owner's rights.
    fn without_borrowed_rights(
        &self,
        holder: Holder<'_>,
        entry: &Entry,
        mut mode: u32,
    ) -> io::Result<u32> {
        if mode & (SETUID | SETGID) != 0 && !entry.is_dir() {
            let stat = stat(holder)?;
            if stat.st_uid != entry.meta.uid || !self.options.owners {
                mode &= !SETUID;
            }
            if stat.st_gid != entry.meta.gid || !self.options.owners {
                mode &= !SETGID;
            }
        }
        Ok(mode)
    }
}
