//! The names and signatures of the first release. Nothing in hbackup uses them.

use crate::listing::{Aspects, Difference};
use crate::{Entry, Name, PathError, RelPath};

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

impl Difference {
    #[deprecated = "use `of`"]
    pub fn between(old: Option<&Entry>, new: Option<&Entry>, metadata: bool) -> Option<Difference> {
        let aspects = if metadata {
            Aspects::ContentAndMetadata
        } else {
            Aspects::Content
        };
        Difference::of(old, new, aspects)
    }
}
