//! Works out modes that let nobody in who should be kept out, for an entry whose group or ACL is
//! not yet, or cannot be, what the backup has.
//!
//! It is then not known which class of a mode a user falls into. So the group and the others both
//! get only those rights that every user had.

use hbackup_os_core::Stat;
use hbackup_proto_core::Meta;

/// The extended attribute that holds an entry's own ACL.
pub(crate) const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
/// The extended attribute that holds the ACL which a directory passes on to what is made in it.
pub(super) const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";

pub(super) const SETUID: u32 = 0o4000;
pub(super) const SETGID: u32 = 0o2000;
pub(super) const STICKY: u32 = 0o1000;
/// The owner's `rwx` bits. A directory with only these can be filled, and is closed to others.
pub(crate) const OWNER_RIGHTS: u32 = 0o700;
/// The mode of a file that does not have its own yet.
pub(crate) const PRIVATE_FILE: u32 = 0o600;
/// The bits of a mode that are not rights of the group or of others.
const SPECIAL_AND_OWNER: u32 = SETUID | SETGID | STICKY | OWNER_RIGHTS;

// An ACL's attribute is laid out in `linux/posix_acl_xattr.h`. It has a version, and then for each
// entry a tag, the rights and an id, all little-endian.
const ACL_HEADER_BYTES: usize = 4;
const ACL_ENTRY_BYTES: usize = 8;
const ACL_TAG_OFFSET: usize = 0;
const ACL_RIGHTS_OFFSET: usize = 2;
/// The tag of the owner's entry.
const ACL_USER_OBJ: u8 = 0x01;

/// The mode in `stat`, without the bits that give the type of file.
pub(crate) fn mode_of(stat: &Stat) -> u32 {
    stat.st_mode & 0o7777
}

/// What decides who may use a file, other than its owner.
#[derive(Clone, Copy)]
pub(super) struct AccessRules<'a> {
    pub(super) mode: u32,
    pub(super) gid: u32,
    /// The value of [`ACCESS_ACL`].
    pub(super) acl: Option<&'a [u8]>,
}

impl<'a> AccessRules<'a> {
    pub(super) fn of(meta: &'a Meta) -> AccessRules<'a> {
        let acl = meta.xattrs.iter().find(|xattr| xattr.name == ACCESS_ACL);
        AccessRules {
            mode: meta.mode,
            gid: meta.gid,
            acl: acl.map(|xattr| &xattr.value[..]),
        }
    }

    /// The mode for an entry that could not be given this ACL. The group's bits of a mode with an
    /// ACL are its mask, which may allow the group more than its own entry does.
    pub(super) fn mode_without_acl(self) -> u32 {
        with_rights_for_all(self.mode, self.rights_of_everyone())
    }

    /// The mode for a directory on its way from these rules to `after`. It allows no more than
    /// either, whatever group and ACL the directory has meanwhile.
    pub(super) fn mode_on_the_way_to(self, after: AccessRules<'_>) -> u32 {
        let mode = self.mode | (after.mode & STICKY);
        if self.gid == after.gid && self.acl == after.acl {
            // Each user stays in the same class, so the two modes can be compared bit by bit.
            mode & (after.mode | SPECIAL_AND_OWNER)
        } else {
            with_rights_for_all(mode, self.rights_of_everyone() & after.rights_of_everyone())
        }
    }

    /// The `rwx` bits that every user but the owner has, whichever class or entry applies.
    fn rights_of_everyone(self) -> u32 {
        let of_group = (self.mode >> 3) & 0o7;
        let of_others = self.mode & 0o7;
        let mut rights = of_group & of_others;

        let acl = self.acl.unwrap_or_default();
        let acl_entries = acl.get(ACL_HEADER_BYTES..).unwrap_or_default();
        for entry in acl_entries.chunks_exact(ACL_ENTRY_BYTES) {
            if entry[ACL_TAG_OFFSET] != ACL_USER_OBJ {
                rights &= u32::from(entry[ACL_RIGHTS_OFFSET]);
            }
        }
        rights
    }
}

/// `mode`, with `rights` for the group and for others.
fn with_rights_for_all(mode: u32, rights: u32) -> u32 {
    (mode & SPECIAL_AND_OWNER) | (rights << 3) | rights
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `user::rwx, user:7:NAMED, group::GROUP, mask::rwx, other::r-x`
    fn acl(named: u8, group: u8) -> Vec<u8> {
        let mut bytes = vec![2, 0, 0, 0];
        for (tag, rights) in [
            (0x01, 7),
            (0x02, named),
            (0x04, group),
            (0x10, 7),
            (0x20, 5),
        ] {
            bytes.extend([tag, 0, rights, 0, 7, 0, 0, 0]);
        }
        bytes
    }

    #[test]
    fn without_its_acl_nobody_gains_by_the_mask_or_escapes_an_entry() {
        for (named, group, expected) in [(7, 5, 0o755), (7, 0, 0o700), (4, 7, 0o744)] {
            let acl = acl(named, group);
            let access = AccessRules {
                mode: 0o775,
                gid: 0,
                acl: Some(&acl),
            };
            assert_eq!(access.mode_without_acl(), expected);
        }
    }

    #[test]
    fn on_the_way_a_directory_allows_only_what_both_ends_do() {
        let plain = |mode, gid| AccessRules {
            mode,
            gid,
            acl: None,
        };
        assert_eq!(plain(0o2775, 1).mode_on_the_way_to(plain(0o550, 1)), 0o2750);
        assert_eq!(plain(0o750, 1).mode_on_the_way_to(plain(0o750, 2)), 0o700);
        assert_eq!(plain(0o775, 1).mode_on_the_way_to(plain(0o1777, 2)), 0o1755);
    }
}
