//! A series of backups.

use std::fmt;

use super::Label;
use crate::Name;

/// The backups that follow one another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Series {
    pub name: Name,
    /// The user and the host; none for a NAME that `sync` shares among them.
    pub owner: Option<(Label, Label)>,
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.owner {
            Some((user, host)) => write!(f, "{} (user {user}, host {host})", self.name),
            None => write!(f, "{} (sync)", self.name),
        }
    }
}
