//! An entry's extended attributes. If they cannot all be kept, the entry is saved all the same, with
//! those that decide who may use it, and with one more that says what is missing.

use std::io;

use hbackup_os_core::descriptors::is_exhaustion;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Errno, is_errno};
use hbackup_proto_core::{Entry, Meta, Xattr, limits, show};

/// The attribute whose value says why others are missing. No file system has its namespace, so even
/// a release that does not know it names the file when it restores it.
pub(crate) const SKIPPED: &[u8] = b"hbackup.skipped";

/// XFS shows root each ACL a second time, in its own format. On another file system that copy would
/// outlive a change of the ACL, and bring the old one back on XFS.
pub(crate) fn is_copy_of_acl(xattr: &Xattr) -> bool {
    matches!(
        &xattr.name[..],
        b"trusted.SGI_ACL_FILE" | b"trusted.SGI_ACL_DEFAULT"
    )
}

/// In the order of their names. They can be asked for without a list.
const OF_ACCESS: [&[u8]; 4] = [
    b"security.capability",
    b"security.selinux",
    b"system.posix_acl_access",
    b"system.posix_acl_default",
];

fn why_unfit(xattrs: &[Xattr]) -> Option<&'static str> {
    if xattrs.is_empty() {
        return None;
    }
    let meta = Meta {
        xattrs: xattrs.to_vec(),
        ..Meta::default()
    };
    if meta.xattr_bytes() > limits::XATTRS {
        Some("they exceed 512 KiB")
    } else if xattrs
        .iter()
        .any(|xattr| xattr.name.len() > limits::COMPONENT)
    {
        Some("one has a name of more than 255 bytes")
    } else {
        None
    }
}

pub(super) fn read(holder: Holder<'_>) -> io::Result<Vec<Xattr>> {
    let why = match holder.read() {
        Ok(mut xattrs) => {
            xattrs.retain(|xattr| !is_copy_of_acl(xattr));
            match why_unfit(&xattrs) {
                None => return Ok(xattrs),
                Some(why) => why.to_owned(),
            }
        }
        Err(error) if is_exhaustion(&error) => return Err(error),
        Err(error) if is_errno(&error, Errno::TOOBIG) => {
            "their names exceed the 64 KiB that Linux can list".to_owned()
        }
        Err(error) => show::cause(&error),
    };
    Ok(essentials(holder, why))
}

fn essentials(holder: Holder<'_>, why: String) -> Vec<Xattr> {
    let mut xattrs = vec![marker(why)];
    for name in OF_ACCESS {
        if let Ok(Some(value)) = holder.get(name) {
            xattrs.push(Xattr {
                name: name.to_vec(),
                value,
            });
        }
    }
    xattrs
}

pub(super) fn marker(why: String) -> Xattr {
    Xattr {
        name: SKIPPED.to_vec(),
        value: why.into_bytes(),
    }
}

/// Why some of the entry's attributes are missing, if they are.
pub(crate) fn why_missing(entry: &Entry) -> Option<String> {
    let marker = entry
        .meta
        .xattrs
        .iter()
        .find(|xattr| xattr.name == SKIPPED)?;
    Some(String::from_utf8_lossy(&marker.value).into_owned())
}
