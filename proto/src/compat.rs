//! The names and signatures of the first release. Nothing in hbackup uses them.

use crate::{Name, PathError, RelPath};

impl RelPath {
    #[deprecated = "use `normalize`"]
    pub fn typed(bytes: &[u8]) -> Result<RelPath, PathError> {
        RelPath::normalize(bytes)
    }
}

impl Name {
    #[deprecated = "use `parse`"]
    pub fn typed(bytes: &[u8]) -> Result<Name, PathError> {
        Name::parse(bytes)
    }
}
