//! `adopt`: gives records to the trees that are named.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use hbackup_os_core::process;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Label, RelPath, Status};
use hbackup_store::PlainStore;
use hbackup_terminal as terminal;

use crate::Error;

pub(crate) fn adopt(
    path: &Path,
    trees: &[OsString],
    user: &Label,
    host: Option<Label>,
) -> Result<Status, Error> {
    let (store, host) = (
        PlainStore::open_to_change(path)?,
        host.unwrap_or_else(process::host),
    );
    let _owner = store.act_as_owner()?;
    let mut adopter = store.adopter()?;
    let mut status = Status::Done;
    for typed in trees {
        let tree = locate(&store, path, Path::new(typed))?;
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

/// A tree by its path under `data/`, from the top of the store, or through the store's own path.
fn locate(store: &PlainStore, store_path: &Path, typed: &Path) -> Result<RelPath, Error> {
    let data = store_path.join("data");
    let spellings = [
        Ok(typed),
        typed.strip_prefix("data"),
        typed.strip_prefix(&data),
    ];
    let trees = spellings
        .into_iter()
        .flatten()
        .filter_map(|path| RelPath::normalize(path.as_os_str().as_bytes()).ok());
    let exists = |tree: &RelPath| {
        let anchor = store.tree(tree).ok().flatten();
        !tree.is_root()
            && anchor.is_some_and(|anchor| anchor.parent.has(&anchor.name).unwrap_or(false))
    };
    let missing = || {
        hbackup_store::Error::Refused(format!(
            "there is no tree {} under {store}/data",
            Text::path(typed)
        ))
    };
    Ok(trees.into_iter().find(exists).ok_or_else(missing)?)
}
