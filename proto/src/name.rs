//! A backup's NAME, which is what the user calls it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{PathError, RelPath, limits};

/// A backup's NAME. It is a path, since it also says where under `data/` the backup's tree goes.
///
/// It never starts as an id does. Both can be given for BACKUP, and both are directories in
/// `data/`, so they must be told apart.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "RelPath")]
pub struct Name(RelPath);

impl Name {
    /// Takes a NAME as people write it, and drops its spare slashes and its `.` components.
    pub fn parse(bytes: &[u8]) -> Result<Name, PathError> {
        Name::try_from(RelPath::normalize(bytes)?)
    }

    pub fn path(&self) -> &RelPath {
        &self.0
    }
}

impl TryFrom<RelPath> for Name {
    type Error = PathError;

    fn try_from(path: RelPath) -> Result<Name, PathError> {
        if path.is_root() {
            return Err(PathError::Empty);
        }
        if path.as_bytes().len() > limits::NAME {
            return Err(PathError::Long(limits::NAME));
        }
        if path.starts_like_an_id() {
            return Err(PathError::LikeAnId);
        }
        Ok(Name(path))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_is_neither_empty_nor_like_an_id() {
        assert_eq!(Name::parse(b"/"), Err(PathError::Empty));
        assert_eq!(Name::parse(b"./@2026/x"), Err(PathError::LikeAnId));
        assert!(Name::parse(b"@home").is_ok());
    }
}
