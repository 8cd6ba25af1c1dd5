//! A backup's NAME.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{PathError, RelPath, limits};

/// A backup's NAME: where under `data/` its tree goes.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "RelPath")]
pub struct Name(RelPath);

impl Name {
    pub fn parse(bytes: &[u8]) -> Result<Name, PathError> {
        RelPath::normalize(bytes)?.try_into()
    }

    pub fn path(&self) -> &RelPath {
        &self.0
    }
}

impl TryFrom<RelPath> for Name {
    type Error = PathError;

    fn try_from(path: RelPath) -> Result<Name, PathError> {
        match path {
            _ if path.is_root() => Err(PathError::Empty),
            _ if path.as_bytes().len() > limits::NAME => Err(PathError::Long(limits::NAME)),
            _ if path.starts_like_an_id() => Err(PathError::LikeAnId),
            _ => Ok(Name(path)),
        }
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
