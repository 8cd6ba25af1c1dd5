//! A series: the backups that are versions of one thing.

use std::fmt;

use super::label::Label;
use crate::Name;

/// Identifies the backups that one user has made of one NAME on one host.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Series {
    pub name: Name,
    /// The user and the host, in this order. It is `None` for a NAME that is synced, since all
    /// users and hosts add to one series then.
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
