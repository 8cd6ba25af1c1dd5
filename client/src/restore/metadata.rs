//! Gives a restored entry its owner, attributes, ACLs, mode and time, in the one order that works.
//! The owner comes first, since a change of owner clears setuid bits and capabilities. The mode
//! comes after the attributes, since setting those needs a mode that allows writing.
//!
//! Nothing here fails a restore. What the target refuses is reported, and the entry stays.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_os_core::volumes::Volume;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Errno, inode, is_errno};
use hbackup_proto_core::{Entry, Kind, Meta, Xattr};

use super::access::{ACCESS_ACL, AccessRules, DEFAULT_ACL, SETGID, SETUID};
use super::entry_error::EntryError;
use super::options::RestoreOptions;
use super::outcome::{RestoreOutcome, UnkeptMetadata, WhyNoOwners};
use super::syscalls::{chmod, chown, is_unsupported, set_time, stat};
use crate::source::{SKIPPED_ATTRIBUTES, is_copy_of_acl, why_attributes_are_missing};

/// Sets the metadata of entries. All threads of a restore use the same one.
pub(super) struct MetadataWriter<'a> {
    options: &'a RestoreOptions,
    outcome: &'a RestoreOutcome,
    is_root: bool,
    /// Whether an entry may have an ACL that is not the backup's. Until one may, no calls are spent
    /// on removing ACLs.
    expects_acls: AtomicBool,
}

/// The metadata that the target has taken without an error.
struct AcceptedMetadata {
    has_owner: bool,
    mode: Option<u32>,
    has_time: bool,
}

impl<'a> MetadataWriter<'a> {
    pub(super) fn new(
        options: &'a RestoreOptions,
        outcome: &'a RestoreOutcome,
    ) -> MetadataWriter<'a> {
        MetadataWriter {
            options,
            outcome,
            is_root: nix::unistd::Uid::effective().is_root(),
            expects_acls: AtomicBool::new(false),
        }
    }

    /// Must be called for each directory that was already there, before anything is made in it. It
    /// keeps its ACLs until it gets the backup's, and what is made in it inherits them.
    pub(super) fn look_for_acls(&self, dir: Holder<'_>) {
        if may_have_acl(dir, ACCESS_ACL) || may_have_acl(dir, DEFAULT_ACL) {
            self.expects_acls.store(true, Ordering::SeqCst);
        }
    }

    /// Gives `holder`, which is on `volume`, the metadata of `entry`. It must so far allow nobody
    /// more than `entry` does, and no step here opens it further than that.
    pub(super) fn apply(&self, holder: Holder<'_>, entry: &Entry, volume: &Volume) {
        let has_owner = self.options.sets_owners && self.set_owner(holder, entry);
        self.set_plain_attributes(holder, entry);
        let mode = match entry.kind {
            Kind::Symlink { .. } => None,
            _ => self.set_acls_and_mode(holder, entry),
        };
        let has_time = self.has_worked("set the time of", entry, set_time(holder, &entry.meta));

        if !volume.keeps_metadata {
            let accepted = AcceptedMetadata {
                has_owner,
                mode,
                has_time,
            };
            self.check_what_is_kept(holder, &entry.meta, accepted);
        }
    }

    /// Some file systems accept an owner, a mode or a time, and then show another.
    fn check_what_is_kept(&self, holder: Holder<'_>, wanted: &Meta, accepted: AcceptedMetadata) {
        let Ok(stat) = stat(holder) else {
            return;
        };
        let kept = inode::meta(&stat);
        if accepted.has_owner && (kept.uid != wanted.uid || kept.gid != wanted.gid) {
            self.outcome.note_unkept(UnkeptMetadata::Owners);
        }
        if accepted.mode.is_some_and(|mode| mode != kept.mode) {
            self.outcome.note_unkept(UnkeptMetadata::Modes);
        }
        if accepted.has_time && kept.mtime != wanted.mtime {
            self.outcome.note_unkept(UnkeptMetadata::Times);
        }
    }

    /// Says whether `result` is a success, and notes it as a refusal if not.
    fn has_worked(&self, action: &'static str, entry: &Entry, result: io::Result<()>) -> bool {
        let Err(error) = result else {
            return true;
        };
        self.outcome.note_refusal(action, &entry.path, error);
        false
    }

    /// Sets the owner and the group, or whichever of them can be set. Says whether it has both.
    fn set_owner(&self, holder: Holder<'_>, entry: &Entry) -> bool {
        let meta = &entry.meta;
        // Looking is cheaper than a change, which goes through the journal.
        if stat(holder).is_ok_and(|stat| stat.st_uid == meta.uid && stat.st_gid == meta.gid) {
            return true;
        }
        let uid = settable_id(meta.uid);
        let gid = settable_id(meta.gid);
        let why = match chown(holder, uid, gid) {
            Err(error) if is_errno(&error, Errno::INVAL) => {
                chown(holder, uid, None).ok();
                WhyNoOwners::UnknownIds
            }
            Err(error) if !self.is_root && is_unsupported(&error) => WhyNoOwners::NotRoot,
            result => return self.has_worked("set the owner of", entry, result),
        };
        chown(holder, None, gid).ok();
        self.outcome.note_owners_not_set(why);
        false
    }

    /// Sets the extended attributes other than ACLs, which belong with the mode.
    fn set_plain_attributes(&self, holder: Holder<'_>, entry: &Entry) {
        if let Some(reason) = why_attributes_are_missing(entry) {
            let error = EntryError::AttributesNotBackedUp { reason };
            let action = "restore the attributes of";
            self.outcome.report(action, &entry.path, error.into());
        }
        for xattr in &entry.meta.xattrs {
            let is_acl = xattr.name == ACCESS_ACL || xattr.name == DEFAULT_ACL;
            if !is_acl && !is_copy_of_acl(xattr) && xattr.name != SKIPPED_ATTRIBUTES {
                self.set_attribute(holder, entry, xattr);
            }
        }
    }

    /// Says whether it has worked.
    fn set_attribute(&self, holder: Holder<'_>, entry: &Entry, xattr: &Xattr) -> bool {
        let Err(cause) = holder.set(&xattr.name, &xattr.value) else {
            return true;
        };
        let error = EntryError::AttributeRefused {
            name: xattr.name.to_vec(),
            cause,
        };
        let action = "set an attribute of";
        self.outcome.note_refusal(action, &entry.path, error.into());
        false
    }

    /// Sets the ACLs and then the mode. Returns that mode, if the target took it.
    fn set_acls_and_mode(&self, holder: Holder<'_>, entry: &Entry) -> Option<u32> {
        if entry.is_dir() {
            self.set_acl(holder, entry, DEFAULT_ACL);
        }
        let mode = if self.set_acl(holder, entry, ACCESS_ACL) {
            entry.meta.mode
        } else {
            AccessRules::of(&entry.meta).mode_without_acl()
        };
        match self.set_mode(holder, entry, mode) {
            Ok(mode) => Some(mode),
            Err(error) if !self.options.requires_modes && is_unsupported(&error) => {
                self.outcome.note_unkept(UnkeptMetadata::Modes);
                None
            }
            Err(error) => {
                let action = "set the mode of";
                self.outcome.note_refusal(action, &entry.path, error);
                None
            }
        }
    }

    /// Leaves the entry with the backup's ACL of this name, or else with none. Says whether it has
    /// what the backup has.
    fn set_acl(&self, holder: Holder<'_>, entry: &Entry, name: &[u8]) -> bool {
        let wanted = entry.meta.xattrs.iter().find(|xattr| xattr.name == name);
        if let Some(acl) = wanted
            && self.set_attribute(holder, entry, acl)
        {
            return true;
        }
        let has_no_acl = !self.expects_acls.load(Ordering::SeqCst)
            || !may_have_acl(holder, name)
            || self.has_worked("clear the ACL of", entry, holder.remove(name));
        has_no_acl && wanted.is_none()
    }

    /// Sets `mode`, less any setuid or setgid bit that would let a program run with the rights of
    /// the wrong owner or group. Returns the mode that it has set.
    fn set_mode(&self, holder: Holder<'_>, entry: &Entry, mut mode: u32) -> io::Result<u32> {
        if mode & (SETUID | SETGID) != 0 && !entry.is_dir() {
            let stat = stat(holder)?;
            if stat.st_uid != entry.meta.uid || !self.options.sets_owners {
                mode &= !SETUID;
            }
            if stat.st_gid != entry.meta.gid || !self.options.sets_owners {
                mode &= !SETGID;
            }
        }
        chmod(holder, mode)?;
        Ok(mode)
    }
}

/// Whether `holder` has the ACL `name`. If that cannot be read, it counts as there.
fn may_have_acl(holder: Holder<'_>, name: &[u8]) -> bool {
    !matches!(holder.get(name), Ok(None))
}

/// The largest id cannot be set, since to `chown` it means "leave it as it is".
fn settable_id(id: u32) -> Option<u32> {
    if id == u32::MAX { None } else { Some(id) }
}
