//! Whether a backup's NAME was given, or was taken from its path. Paths that share a NAME by accident
//! each keep their newest backup, while snapshots that were given one NAME are one history.
//!
//! A NAME that is not the end of the path can only have been given. For any other, the client ends
//! the source with a slash, which no source has otherwise. That passes through every version of the
//! protocol, and through replication. In JSON the slash is the field `name_given`.

use crate::{Name, Record};

/// Whether `name` is one that `source` could have without `--name`.
pub(crate) fn could_name(source: &[u8], name: &Name) -> bool {
    let name = name.path().as_bytes();
    let ends_source = source
        .strip_suffix(name)
        .is_some_and(|rest| rest.ends_with(b"/"));
    source.starts_with(b"/") && (ends_source || (source == b"/" && name == b"rootfs"))
}

/// A source, less the slash that marks a given NAME.
pub(crate) fn plain<'a>(source: &'a [u8], name: &Name) -> &'a [u8] {
    match source.strip_suffix(b"/") {
        Some(path) if could_name(path, name) => path,
        _ => source,
    }
}

impl Record {
    #[doc(hidden)]
    pub fn plain_source(&self) -> &[u8] {
        plain(&self.source, &self.name)
    }

    /// Whether the NAME may have been taken from the source's path.
    #[doc(hidden)]
    pub fn is_named_by_path(&self) -> bool {
        could_name(&self.source, &self.name)
    }
}
