//! Gives a restored entry its owner, attributes, mode and time, in the one order that works: a new
//! owner clears setuid and capabilities, and attributes need a mode that allows writing.

use std::io;

use hbackup_os::xattr::Holder;
use hbackup_os::{Errno, is_errno, node};
use hbackup_proto::show::Text;
use hbackup_proto::{Entry, Kind, Meta};
use nix::sys::stat::FchmodatFlags;
use rustix::fs::{self as sys, AtFlags, Gid, Mode, Timespec, Timestamps, UTIME_OMIT, Uid};

use super::Outcome;

const SETUID: u32 = 0o4000;
const SETGID: u32 = 0o2000;
pub(super) const ACLS: [&[u8]; 2] = [b"system.posix_acl_access", b"system.posix_acl_default"];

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

fn stat(holder: Holder<'_>) -> io::Result<hbackup_os::Stat> {
    match holder {
        Holder::Open(fd) => node::stat(fd),
        Holder::Named(dir, name) => dir.stat(name),
    }
}

pub(crate) fn chmod(holder: Holder<'_>, mode: u32) -> io::Result<()> {
    match holder {
        Holder::Open(fd) => Ok(sys::fchmod(fd, Mode::from_raw_mode(mode))?),
        Holder::Named(dir, name) => {
            let mode = nix::sys::stat::Mode::from_bits_truncate(mode);
            Ok(nix::sys::stat::fchmodat(dir, name, mode, FchmodatFlags::NoFollowSymlink)?)
        }
    }
}

pub(crate) fn set_time(holder: Holder<'_>, meta: &Meta) -> io::Result<()> {
    let times = Timestamps {
        last_access: Timespec { tv_sec: 0, tv_nsec: UTIME_OMIT },
        last_modification: Timespec { tv_sec: meta.mtime.secs, tv_nsec: meta.mtime.nanos.into() },
    };
    Ok(match holder {
        Holder::Open(fd) => sys::futimens(fd, &times),
        Holder::Named(dir, name) => sys::utimensat(dir, name, &times, AtFlags::SYMLINK_NOFOLLOW),
    }?)
}

pub(super) struct Metadata<'a> {
    pub(super) outcome: &'a Outcome,
    /// Off for a tree without a manifest, whose owners are the store's.
    pub(super) owners: bool,
    pub(super) is_root: bool,
    /// New entries inherit ACLs from DEST, which are not theirs.
    pub(super) inherits_acls: bool,
}

impl Metadata<'_> {
    pub(super) fn apply(&self, holder: Holder<'_>, entry: &Entry) {
        let (Entry { path, meta, .. }, is_link) =
            (entry, matches!(entry.kind, Kind::Symlink { .. }));
        let report = |action, result: io::Result<()>| {
            result.unwrap_or_else(|error| self.outcome.inexact(action, path, error))
        };
        if self.owners {
            report("set the owner of", self.set_owner(holder, meta));
        }
        if self.inherits_acls && !is_link {
            ACLS.iter()
                .take(1 + usize::from(entry.is_dir()))
                .for_each(|acl| report("clear the ACL of", holder.remove(acl)));
        }
        // An ACL sets the mode too, so it comes last.
        let (acls, others): (Vec<_>, Vec<_>) =
            meta.xattrs.iter().partition(|xattr| ACLS.contains(&&xattr.name[..]));
        for xattr in others.into_iter().chain(acls) {
            let named = |error| {
                io::Error::other(format!(
                    "{}: {}",
                    Text(&xattr.name),
                    hbackup_proto::show::cause(&error)
                ))
            };
            report("set an attribute of", holder.set(&xattr.name, &xattr.value).map_err(named));
        }
        if !is_link {
            report(
                "set the mode of",
                self.safe_mode(holder, entry).and_then(|mode| chmod(holder, mode)),
            );
        }
        report("set the time of", set_time(holder, meta));
    }

    fn set_owner(&self, holder: Holder<'_>, meta: &Meta) -> io::Result<()> {
        // Looking is cheaper than a change, which goes through the journal.
        if stat(holder).is_ok_and(|stat| (stat.st_uid, stat.st_gid) == (meta.uid, meta.gid)) {
            return Ok(());
        }
        match chown(holder, id(meta.uid), id(meta.gid)) {
            Err(error)
                if !self.is_root
                    && (is_errno(&error, Errno::PERM) || is_errno(&error, Errno::INVAL)) =>
            {
                chown(holder, None, id(meta.gid)).ok();
                self.outcome.owners_not_set();
                Ok(())
            }
            result => result,
        }
    }

    /// The mode, less a setuid or setgid bit that would lend the wrong owner's rights.
    fn safe_mode(&self, holder: Holder<'_>, entry: &Entry) -> io::Result<u32> {
        let Meta { mut mode, uid, gid, .. } = entry.meta;
        if mode & (SETUID | SETGID) != 0 && !entry.is_dir() {
            let stat = stat(holder)?;
            if stat.st_uid != uid || !self.owners {
                mode &= !SETUID;
            }
            if stat.st_gid != gid || !self.owners {
                mode &= !SETGID;
            }
        }
        Ok(mode)
    }
}
