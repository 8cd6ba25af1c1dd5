//! The commands that set a store and its users up: `init`, `add-user` and `adopt`.

mod add_user;
mod adopt;

use std::path::Path;

use hbackup_proto_core::Status;
use hbackup_store::PlainStore;
use hbackup_terminal as terminal;

pub(crate) use self::add_user::add_user;
pub(crate) use self::adopt::adopt;

use crate::Error;
use crate::known_stores::KnownStores;

/// Makes `path` a store, and remembers it, so that it is noticed when its disk is not mounted.
pub(crate) fn init(path: &Path) -> Result<Status, Error> {
    let store = PlainStore::init(path)?;
    KnownStores::of_this_user().remember(path);
    terminal::say(format_args!("{store} is a store"));
    Ok(Status::Done)
}
