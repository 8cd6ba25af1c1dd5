//! The commands that only report: `list`, `ls`, `cat`, `diff`, `find` and `status`.
//!
//! Damage that they meet in the store is named on standard error, and decides the exit code.

mod cat;
mod diff;
mod find;
mod list;
mod ls;
mod status;

pub(crate) use self::cat::CatCommand;
pub(crate) use self::diff::DiffCommand;
pub(crate) use self::find::FindCommand;
pub(crate) use self::list::ListCommand;
pub(crate) use self::ls::LsCommand;
pub(crate) use self::status::StatusCommand;
