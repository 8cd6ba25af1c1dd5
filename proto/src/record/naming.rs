//! How a record shows whether its NAME was given with `--name`, or was taken from its path.
//!
//! Prune needs to know. `/a/www` and `/b/www` have the NAME `www` by accident, and each must keep
//! its newest backup. Snapshots at changing paths that were given one NAME are versions of one
//! thing, and the old ones may go.
//!
//! A NAME that is not the end of the path can only have been given. If a given NAME is the end of
//! the path, the client marks the source with a closing slash, which no source has otherwise.
//! Unlike a new field, that passes through every version of the protocol, and through replication.
//! In JSON, the field `name_given` stands for the slash.

use crate::Name;

/// What ends a source whose NAME was given.
pub(crate) const GIVEN_NAME_MARK: u8 = b'/';

/// The NAME of a backup of `/`, which has no last component to be named after.
const NAME_OF_ROOT: &[u8] = b"rootfs";

/// Whether `name` is one that `source` could have without `--name`. A marked source has none.
pub(crate) fn could_be_default_name(source: &[u8], name: &Name) -> bool {
    let name = name.path().as_bytes();
    if source == b"/" {
        return name == NAME_OF_ROOT;
    }
    let Some(before_name) = source.strip_suffix(name) else {
        return false;
    };
    source.starts_with(b"/") && before_name.ends_with(b"/")
}

/// A source without the mark of a given NAME, if it has that.
pub(crate) fn unmarked_source<'a>(source: &'a [u8], name: &Name) -> &'a [u8] {
    match source.strip_suffix(&[GIVEN_NAME_MARK]) {
        Some(path) if could_be_default_name(path, name) => path,
        _ => source,
    }
}
