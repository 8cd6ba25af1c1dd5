//! The commands that only report: `list`, `ls`, `cat`, `diff`, `find` and `status`.

mod cat;
mod diff;
mod find;
mod list;
mod ls;
mod status;

pub(crate) use self::cat::Cat;
pub(crate) use self::diff::Diff;
pub(crate) use self::find::Find;
pub(crate) use self::list::List;
pub(crate) use self::ls::Ls;
pub(crate) use self::status::StatusCommand;
