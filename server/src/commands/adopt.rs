//! `adopt`: gives records to trees that have none, such as those of the original.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::process;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Label, RelPath, Status};
use hbackup_store::PlainStore;
use hbackup_terminal as terminal;

use crate::Error;

#[derive(Debug, thiserror::Error)]
#[error("there is no tree {} under {store}/data", Text::path(operand))]
struct NoSuchTree {
    operand: PathBuf,
    store: String,
}

impl From<NoSuchTree> for Error {
    fn from(error: NoSuchTree) -> Error {
        hbackup_store::Error::Refused(error.to_string()).into()
    }
}

/// Adopts each tree in turn. One that cannot be adopted is reported and the others go on, but one
/// that does not exist ends the command.
pub(crate) fn adopt(
    store_path: &Path,
    operands: &[OsString],
    user: &Label,
    host: Option<Label>,
) -> Result<Status, Error> {
    let store = PlainStore::open_to_change(store_path)?;
    let host = host.unwrap_or_else(process::host);
    let _owner = store.act_as_owner()?;
    let mut adopter = store.adopter()?;
    let mut status = Status::Done;
    for operand in operands {
        let tree = find_tree(&store, store_path, Path::new(operand))?;
        match adopter.adopt(&tree, user, &host) {
            Ok(record) => terminal::say(format_args!(
                "adopted data/{tree} as {}: {}",
                record.id,
                show::files(record.counts.files, record.counts.bytes)
            )),
            Err(error) => {
                terminal::warn(&error);
                status = status.worst(error.status());
            }
        }
    }
    Ok(status)
}

/// The tree that `operand` means. It may be written as `TREE`, `data/TREE` or `STORE/data/TREE`.
fn find_tree(store: &PlainStore, store_path: &Path, operand: &Path) -> Result<RelPath, NoSuchTree> {
    let spellings = [
        Ok(operand),
        operand.strip_prefix("data"),
        operand.strip_prefix(store_path.join("data")),
    ];
    for spelling in spellings.into_iter().flatten() {
        if let Ok(tree) = RelPath::normalize(spelling.as_os_str().as_bytes())
            && has_tree(store, &tree)
        {
            return Ok(tree);
        }
    }
    Err(NoSuchTree {
        operand: operand.to_owned(),
        store: store.to_string(),
    })
}

/// `data/` itself is no tree.
fn has_tree(store: &PlainStore, tree: &RelPath) -> bool {
    let Ok(Some(anchor)) = store.tree(tree) else {
        return false;
    };
    !tree.is_root() && anchor.parent.has(&anchor.name).unwrap_or(false)
}
