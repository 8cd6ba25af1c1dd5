//! Works out modes that let nobody in who should be kept out, for an entry whose group or ACL is
//! not yet, or cannot be, what the backup has.

use hbackup_proto_core::Meta;

pub(crate) const ACCESS_ACL: &[u8] = b"system.posix_acl_access";
pub(super) const DEFAULT_ACL: &[u8] = b"system.posix_acl_default";
pub(super) const STICKY: u32 = 0o1000;

/// The layout of an ACL's attribute, from `linux/posix_acl_xattr.h`: a version, and then for each
/// entry a tag, the rights and an id, all little-endian.
const ACL_HEADER: usize = 4;
const ACL_ENTRY: usize = 8;
/// The tag of the owner's entry.
const ACL_USER_OBJ: u8 = 0x01;

/// What decides who may use a file, other than its owner.
#[derive(Clone, Copy)]
pub(super) struct Access<'a> {
    pub(super) mode: u32,
    pub(super) gid: u32,
    pub(super) acl: Option<&'a [u8]>,
}

impl<'a> Access<'a> {
    pub(super) fn of(meta: &'a Meta) -> Access<'a> {
        let acl = meta.xattrs.iter().find(|xattr| xattr.name == ACCESS_ACL);
        Access {
            mode: meta.mode,
            gid: meta.gid,
            acl: acl.map(|xattr| &xattr.value[..]),
        }
    }

    /// The `rwx` bits that every user has, whichever class or entry applies.
    fn rights_of_everyone(self) -> u32 {
        let mut rights = (self.mode >> 3) & self.mode & 0o7;
        let entries = self
            .acl
            .and_then(|acl| acl.get(ACL_HEADER..))
            .unwrap_or_default();
        for entry in entries.chunks_exact(ACL_ENTRY) {
            if entry[0] != ACL_USER_OBJ {
                rights &= u32::from(entry[2]);
            }
        }
        rights
    }

    /// The mode for an entry that could not be given this ACL. The group's bits of a mode with an
    /// ACL are its mask, which may allow the group more than its own entry does.
    pub(super) fn mode_without_acl(self) -> u32 {
        with_rights_for_all(self.mode, self.rights_of_everyone())
    }

    /// The mode for a directory on its way from this access to `after`. It allows no more than
    /// either, whatever group and ACL the directory has meanwhile.
    pub(super) fn mode_on_the_way_to(self, after: Access<'_>) -> u32 {
        let mode = self.mode | (after.mode & STICKY);
        if self.gid == after.gid && self.acl == after.acl {
            mode & (after.mode | 0o7700)
        } else {
            with_rights_for_all(mode, self.rights_of_everyone() & after.rights_of_everyone())
        }
    }
}

/// `mode`, with `rights` for the group and for others.
fn with_rights_for_all(mode: u32, rights: u32) -> u32 {
    (mode & 0o7700) | (rights << 3) | rights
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
            let access = Access {
                mode: 0o775,
                gid: 0,
                acl: Some(&acl),
            };
            assert_eq!(access.mode_without_acl(), expected);
        }
    }

    #[test]
    fn on_the_way_a_directory_allows_only_what_both_ends_do() {
        let plain = |mode, gid| Access {
            mode,
            gid,
            acl: None,
        };
        assert_eq!(plain(0o2775, 1).mode_on_the_way_to(plain(0o550, 1)), 0o2750);
        assert_eq!(plain(0o750, 1).mode_on_the_way_to(plain(0o750, 2)), 0o700);
        assert_eq!(plain(0o775, 1).mode_on_the_way_to(plain(0o1777, 2)), 0o1755);
    }
}
