//! `data/` holds the trees: each backup as ordinary directories, symlinks, and hard links to
//! objects.

pub(crate) mod compare;
pub(crate) mod key;
pub(crate) mod placement;
pub(crate) mod refusals;
pub(crate) mod stand_ins;
pub(crate) mod walk;

use hbackup_os_core::{Anchor, Context, if_exists};
use hbackup_proto_core::RelPath;

use super::layout::Layout;
use crate::Result;

/// Opens the way to the tree at `path` below `data/`. It returns `None` if a directory on that way
/// is missing. Whether the tree itself exists shows only when it is used.
pub(crate) fn locate(layout: &Layout, path: &RelPath) -> Result<Option<Anchor>> {
    let tree = if_exists(layout.data().below(path));
    Ok(tree.doing("open", format_args!("data/{path}"))?)
}
