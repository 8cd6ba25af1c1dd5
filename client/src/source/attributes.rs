//! Reads an entry's extended attributes. If they cannot all be kept, the entry is saved all the
//! same, with those that decide who may use it, and with one more that says why the rest is
//! missing.

use std::io;

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Errno, is_errno, is_exhaustion};
use hbackup_proto_core::{Entry, Meta, Xattr, limits, show};

/// The attribute whose value says why others are missing. No file system has its namespace, so even
/// a release that does not know it names the file when it restores it.
pub(crate) const SKIPPED_ATTRIBUTES: &[u8] = b"hbackup.skipped";

/// The attributes that decide who may use a file. They are asked for by name, which works even if
/// the file's attributes cannot be listed. Their order is that of a manifest.
const ACCESS_ATTRIBUTES: [&[u8]; 4] = [
    b"security.capability",
    b"security.selinux",
    b"system.posix_acl_access",
    b"system.posix_acl_default",
];

/// Why an entry's attributes cannot all be kept. The text is stored in the backup.
#[derive(Debug, thiserror::Error)]
enum AttributeProblem {
    #[error("they exceed 512 KiB")]
    TooLarge,
    #[error("one has a name of more than 255 bytes")]
    NameTooLong,
    #[error("their names exceed the 64 KiB that Linux can list")]
    TooManyNames,
    #[error("{}", show::cause(.0))]
    Unreadable(io::Error),
}

/// The attributes to save for a file. It fails only if this process has run out of descriptors or
/// memory.
pub(super) fn read(holder: Holder<'_>) -> io::Result<Vec<Xattr>> {
    match read_all(holder) {
        Ok(xattrs) => Ok(xattrs),
        Err(AttributeProblem::Unreadable(error)) if is_exhaustion(&error) => Err(error),
        Err(problem) => Ok(read_access_attributes(holder, &problem)),
    }
}

fn read_all(holder: Holder<'_>) -> Result<Vec<Xattr>, AttributeProblem> {
    let mut xattrs = match holder.read() {
        Ok(xattrs) => xattrs,
        Err(error) if is_errno(&error, Errno::TOOBIG) => {
            return Err(AttributeProblem::TooManyNames);
        }
        Err(error) => return Err(AttributeProblem::Unreadable(error)),
    };
    xattrs.retain(|xattr| !is_copy_of_acl(xattr));

    // The limit is on what they add to an entry's metadata, so they are measured as part of that.
    let meta = Meta {
        xattrs,
        ..Meta::default()
    };
    if meta.xattr_bytes() > limits::XATTRS {
        return Err(AttributeProblem::TooLarge);
    }
    let has_long_name = |xattr: &Xattr| xattr.name.len() > limits::COMPONENT;
    if meta.xattrs.iter().any(has_long_name) {
        return Err(AttributeProblem::NameTooLong);
    }
    Ok(meta.xattrs)
}

fn read_access_attributes(holder: Holder<'_>, problem: &AttributeProblem) -> Vec<Xattr> {
    let mut xattrs = vec![missing_because(problem.to_string())];
    for name in ACCESS_ATTRIBUTES {
        if let Ok(Some(value)) = holder.get(name) {
            let name = name.to_vec();
            xattrs.push(Xattr { name, value });
        }
    }
    xattrs
}

/// The attribute that says why others are missing.
pub(super) fn missing_because(why: String) -> Xattr {
    Xattr {
        name: SKIPPED_ATTRIBUTES.to_vec(),
        value: why.into_bytes(),
    }
}

/// Why some of the entry's attributes are missing, or `None` if it has them all.
pub(crate) fn why_attributes_are_missing(entry: &Entry) -> Option<String> {
    let mut xattrs = entry.meta.xattrs.iter();
    let note = xattrs.find(|xattr| xattr.name == SKIPPED_ATTRIBUTES)?;
    Some(String::from_utf8_lossy(&note.value).into_owned())
}

/// XFS shows root each ACL a second time, in its own format. That copy is never kept: on another
/// file system it would outlive a change of the ACL, and then bring the old one back on XFS.
pub(crate) fn is_copy_of_acl(xattr: &Xattr) -> bool {
    matches!(
        &xattr.name[..],
        b"trusted.SGI_ACL_FILE" | b"trusted.SGI_ACL_DEFAULT"
    )
}
