//! Paths that cannot leave their tree, and the order in which listings hold them.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::escape::Text;
use crate::limits;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PathError {
    #[error("it has a `..` component")]
    Parent,
    #[error("it has an empty or `.` component")]
    NotNormal,
    #[error("it has a NUL byte")]
    Nul,
    #[error("it has a component of more than {} bytes", limits::COMPONENT)]
    LongComponent,
    #[error("it is longer than {0} bytes")]
    Long(usize),
    #[error("it is empty")]
    Empty,
    #[error("it starts with `@` and a digit, which is how backup ids start")]
    LikeAnId,
}

/// A path below some root: any bytes, with no empty, `.` or `..` component. The root is empty.
///
/// Paths sort component by component, so a directory is directly followed by all that it holds.
#[derive(Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "ByteBuf")]
pub struct RelPath(Vec<u8>);

impl Clone for RelPath {
    fn clone(&self) -> RelPath {
        RelPath(self.0.clone())
    }

    /// The derived one would allocate for every entry of a listing.
    fn clone_from(&mut self, other: &RelPath) {
        self.0.clone_from(&other.0);
    }
}

fn check_component(component: &[u8]) -> Result<(), PathError> {
    match component {
        b".." => Err(PathError::Parent),
        b"" | b"." => Err(PathError::NotNormal),
        _ if component.len() > limits::COMPONENT => Err(PathError::LongComponent),
        _ if component.contains(&0) => Err(PathError::Nul),
        _ => Ok(()),
    }
}

impl RelPath {
    pub const fn root() -> RelPath {
        RelPath(Vec::new())
    }

    /// Takes a path that is already in normal form.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Result<RelPath, PathError> {
        let bytes = bytes.into();
        if bytes.len() > limits::PATH {
            return Err(PathError::Long(limits::PATH));
        }
        if !bytes.is_empty() {
            bytes
                .split(|&byte| byte == b'/')
                .try_for_each(check_component)?;
        }
        Ok(RelPath(bytes))
    }

    /// Takes a path as people write it, dropping spare slashes and `.` components.
    pub fn normalize(bytes: &[u8]) -> Result<RelPath, PathError> {
        let parts = bytes
            .split(|&byte| byte == b'/')
            .filter(|part| !matches!(*part, b"" | b"."));
        RelPath::new(parts.collect::<Vec<_>>().join(&b'/'))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    pub fn components(&self) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
        self.0
            .split(|&byte| byte == b'/')
            .filter(|part| !part.is_empty())
    }

    pub fn depth(&self) -> usize {
        self.components().count()
    }

    /// The last component; empty for the root.
    pub fn file_name(&self) -> &[u8] {
        self.components().next_back().unwrap_or_default()
    }

    pub(crate) fn parent_bytes(&self) -> &[u8] {
        &self.0[..self.0.iter().rposition(|&byte| byte == b'/').unwrap_or(0)]
    }

    pub fn parent(&self) -> Option<RelPath> {
        (!self.is_root()).then(|| RelPath(self.parent_bytes().to_vec()))
    }

    /// The paths from the first component down to this path itself.
    pub fn prefixes(&self) -> impl Iterator<Item = RelPath> + '_ {
        let ends = (1..=self.0.len()).filter(|&end| self.0.get(end).is_none_or(|&b| b == b'/'));
        ends.map(|end| RelPath(self.0[..end].to_vec()))
    }

    /// This path with one more component.
    pub fn child(&self, name: &[u8]) -> Result<RelPath, PathError> {
        check_component(name)?;
        if name.contains(&b'/') {
            return Err(PathError::NotNormal);
        }
        self.extended(name)
    }

    pub fn join(&self, below: &RelPath) -> Result<RelPath, PathError> {
        self.extended(&below.0)
    }

    fn extended(&self, tail: &[u8]) -> Result<RelPath, PathError> {
        let slash: &[u8] = if self.is_root() || tail.is_empty() {
            b""
        } else {
            b"/"
        };
        let bytes = [&self.0, slash, tail].concat();
        if bytes.len() > limits::PATH {
            Err(PathError::Long(limits::PATH))
        } else {
            Ok(RelPath(bytes))
        }
    }

    /// Whether this path is `ancestor` or lies below it.
    pub fn is_within(&self, ancestor: &RelPath) -> bool {
        self.is_within_bytes(&ancestor.0)
    }

    pub(crate) fn is_within_bytes(&self, ancestor: &[u8]) -> bool {
        ancestor.is_empty()
            || self
                .0
                .strip_prefix(ancestor)
                .is_some_and(|rest| matches!(rest, [] | [b'/', ..]))
    }

    /// The part of this path below `ancestor`.
    pub fn below(&self, ancestor: &RelPath) -> Option<RelPath> {
        let rest = self
            .is_within(ancestor)
            .then(|| &self.0[ancestor.0.len()..])?;
        Some(RelPath(rest.strip_prefix(b"/").unwrap_or(rest).to_vec()))
    }

    /// Whether the first component starts as a backup id does.
    pub fn starts_like_an_id(&self) -> bool {
        matches!(self.0[..], [b'@', b'0'..=b'9', ..])
    }
}

impl Ord for RelPath {
    fn cmp(&self, other: &RelPath) -> Ordering {
        if self.0 == other.0 {
            return Ordering::Equal;
        }
        // No component holds NUL, so reading `/` as NUL compares component by component.
        let rank = |byte: u8| if byte == b'/' { 0 } else { byte };
        match self.0.iter().zip(&other.0).find(|(a, b)| a != b) {
            Some((&a, &b)) => rank(a).cmp(&rank(b)),
            None => self.0.len().cmp(&other.0.len()),
        }
    }
}

impl PartialOrd for RelPath {
    fn partial_cmp(&self, other: &RelPath) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl TryFrom<ByteBuf> for RelPath {
    type Error = PathError;

    fn try_from(bytes: ByteBuf) -> Result<RelPath, PathError> {
        RelPath::new(bytes.into_vec())
    }
}

impl Serialize for RelPath {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

impl fmt::Display for RelPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Text(if self.is_root() { b"." } else { &self.0 }).fmt(f)
    }
}

impl fmt::Debug for RelPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{self}\"")
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::strategies::{path, seeded};

    #[test]
    fn paths_that_could_leave_their_tree_are_refused() {
        for bad in ["..", "a/../b", "/a", "a/", "a//b", ".", "a\0b"] {
            assert!(RelPath::new(bad).is_err(), "{bad:?}");
            let wire = postcard::to_stdvec(serde_bytes::Bytes::new(bad.as_bytes())).unwrap();
            assert!(postcard::from_bytes::<RelPath>(&wire).is_err(), "{bad:?}");
        }
        assert_eq!(RelPath::root().child(b"a/b"), Err(PathError::NotNormal));
        assert_eq!(RelPath::normalize(b"a/../b"), Err(PathError::Parent));
    }

    #[test]
    fn typed_paths_lose_spare_slashes_and_dots() {
        assert_eq!(RelPath::normalize(b"//a/./b/").unwrap().as_bytes(), b"a/b");
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn order_is_component_by_component(a in path(), b in path()) {
            prop_assert_eq!(a.cmp(&b), a.components().cmp(b.components()));
        }

        #[test]
        fn below_undoes_join(a in path(), b in path()) {
            let joined = a.join(&b).unwrap();
            prop_assert_eq!(joined.prefixes().count(), joined.depth());
            prop_assert_eq!(joined.below(&a), Some(b));
        }

        #[test]
        fn within_means_a_prefix_of_components(a in path(), b in path()) {
            let prefix = a.components().take(b.depth()).eq(b.components());
            prop_assert_eq!(a.is_within(&b), prefix);
        }
    }
}
