//! Checks one entry, which may come from a peer or a damaged file, against what a file system and a
//! manifest can hold.

use super::{Entry, Kind, Meta};
use crate::limits;

/// The permission bits, with setuid, setgid and sticky.
const ALL_MODE_BITS: u32 = 0o7777;
const NANOS_PER_SECOND: u32 = 1_000_000_000;

/// Why a backup cannot hold an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.message())]
pub(crate) enum EntryFault {
    Unhashed,
    FileTooLarge,
    InvalidTarget,
    ReasonTooLong,
    LinkedDirectory,
    InvalidMode,
    InvalidTime,
    OwnerTooLong,
    XattrsTooLarge,
    InvalidXattrName,
}

impl EntryFault {
    fn message(self) -> &'static str {
        match self {
            EntryFault::Unhashed => "it has no digests",
            EntryFault::FileTooLarge => "it exceeds 16 TiB",
            EntryFault::InvalidTarget => "its target is invalid",
            EntryFault::ReasonTooLong => "its reason is too long",
            EntryFault::LinkedDirectory => "a directory cannot be a hard link",
            EntryFault::InvalidMode => "its mode is invalid",
            EntryFault::InvalidTime => "its time is invalid",
            EntryFault::OwnerTooLong => "its owner's name is too long",
            EntryFault::XattrsTooLarge => "its attributes exceed 512 KiB",
            EntryFault::InvalidXattrName => "it has an attribute with an invalid name",
        }
    }
}

impl Entry {
    /// Checks that a backup can hold this entry. The error says why not, in words that can follow
    /// the entry's path.
    pub fn validate(&self) -> Result<(), &'static str> {
        self.check().map_err(EntryFault::message)
    }

    pub(crate) fn check(&self) -> Result<(), EntryFault> {
        check_kind(self)?;
        check_meta(&self.meta)
    }
}

fn check_kind(entry: &Entry) -> Result<(), EntryFault> {
    match &entry.kind {
        Kind::Unhashed { .. } => Err(EntryFault::Unhashed),
        Kind::File { content, .. } if content.size > limits::FILE => Err(EntryFault::FileTooLarge),
        Kind::Symlink { target } if !fits_system_call(target, limits::TARGET) => {
            Err(EntryFault::InvalidTarget)
        }
        Kind::Skipped { reason } if reason.len() > limits::REASON => Err(EntryFault::ReasonTooLong),
        Kind::Dir if entry.hardlink.is_some() => Err(EntryFault::LinkedDirectory),
        _ => Ok(()),
    }
}

fn check_meta(meta: &Meta) -> Result<(), EntryFault> {
    if meta.mode > ALL_MODE_BITS {
        return Err(EntryFault::InvalidMode);
    }
    if meta.mtime.nanos >= NANOS_PER_SECOND {
        return Err(EntryFault::InvalidTime);
    }
    let is_too_long = |name: &str| name.len() > limits::LABEL;
    if meta.user.as_deref().is_some_and(is_too_long)
        || meta.group.as_deref().is_some_and(is_too_long)
    {
        return Err(EntryFault::OwnerTooLong);
    }
    if meta.xattr_bytes() > limits::XATTRS {
        return Err(EntryFault::XattrsTooLarge);
    }
    for xattr in &meta.xattrs {
        if !fits_system_call(&xattr.name, limits::COMPONENT) {
            return Err(EntryFault::InvalidXattrName);
        }
    }
    Ok(())
}

/// Whether the kernel takes `text` as a name or a target: it is not empty, it is not too long, and
/// it has no NUL, which would end it.
fn fits_system_call(text: &[u8], longest: usize) -> bool {
    !text.is_empty() && text.len() <= longest && !text.contains(&0)
}
