//! The commands that set a store and its users up.

mod add_user;
mod adopt;

use std::path::Path;

use hbackup_os::terminal;
use hbackup_proto::Status;
use hbackup_store::Store;

pub(crate) use self::add_user::add_user;
pub(crate) use self::adopt::adopt;

use crate::Error;

pub(crate) fn init(path: &Path) -> Result<Status, Error> {
    terminal::say(format_args!("{} is a store", Store::init(path)?));
    Ok(Status::Done)
}
