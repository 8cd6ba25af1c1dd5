//! Paths that cannot leave their tree, and the order in which listings hold them.
//!
//! Every path from a peer or a stored file is checked here, once, when it becomes a [`RelPath`].
//! Code that is given one need not look for `..` again.

use std::cmp::Ordering;
use std::fmt;

use memchr::{memchr, memrchr};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::escape::Text;
use crate::limits;

/// Why some bytes are no [`RelPath`], or no [`Name`](crate::Name).
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PathError {
    #[error("it has a `..` component")]
    Parent,
    /// A slash at either end, or two in a row, make an empty component.
    #[error("it has an empty or `.` component")]
    NotNormal,
    #[error("it has a NUL byte")]
    Nul,
    #[error("it has a component of more than {} bytes", limits::COMPONENT)]
    LongComponent,
    /// The whole is longer than this limit.
    #[error("it is longer than {0} bytes")]
    Long(usize),
    /// A NAME is empty. A path may be.
    #[error("it is empty")]
    Empty,
    /// A NAME could be taken for an id.
    #[error("it starts with `@` and a digit, which is how backup ids start")]
    LikeAnId,
}

/// A path below some root. It is any bytes but NUL, with no empty, `.` or `..` component. The root
/// itself is the empty path.
///
/// Paths sort component by component, so a directory is directly followed by all that it holds:
/// `a`, `a/b`, `a.txt`. As plain bytes, `a.txt` would come between the other two.
#[derive(Default, PartialEq, Eq, Hash, Deserialize)]
#[serde(try_from = "ByteBuf")]
pub struct RelPath(Vec<u8>);

impl RelPath {
    pub const fn root() -> RelPath {
        RelPath(Vec::new())
    }

    /// Takes a path that is already in normal form, and refuses any other.
    pub fn new(bytes: impl Into<Vec<u8>>) -> Result<RelPath, PathError> {
        let bytes = bytes.into();
        check_length(&bytes)?;
        if !bytes.is_empty() && !is_plainly_valid(&bytes) {
            for component in split_at_slashes(&bytes) {
                check_component(component)?;
            }
        }
        Ok(RelPath(bytes))
    }

    /// Takes a path as people write it, and drops its spare slashes and its `.` components. It
    /// still refuses `..`.
    pub fn normalize(bytes: &[u8]) -> Result<RelPath, PathError> {
        let components: Vec<&[u8]> = split_at_slashes(bytes)
            .filter(|component| !matches!(*component, b"" | b"."))
            .collect();
        RelPath::new(components.join(&b'/'))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    /// The names between the slashes. The root has none.
    pub fn components(&self) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
        split_at_slashes(&self.0).filter(|component| !component.is_empty())
    }

    /// The number of components.
    pub fn depth(&self) -> usize {
        self.components().count()
    }

    /// The last component. It is empty for the root.
    pub fn file_name(&self) -> &[u8] {
        match memrchr(b'/', &self.0) {
            Some(last_slash) => &self.0[last_slash + 1..],
            None => &self.0,
        }
    }

    /// The directory that holds this path, or `None` for the root.
    pub fn parent(&self) -> Option<RelPath> {
        if self.is_root() {
            return None;
        }
        Some(RelPath(self.parent_bytes().to_vec()))
    }

    /// The parent's path, without allocating. It is empty for the root too.
    #[doc(hidden)]
    pub fn parent_bytes(&self) -> &[u8] {
        match memrchr(b'/', &self.0) {
            Some(last_slash) => &self.0[..last_slash],
            None => &[],
        }
    }

    /// The paths from the first component down to this path itself: `a`, `a/b`, `a/b/c`.
    pub fn prefixes(&self) -> impl Iterator<Item = RelPath> + '_ {
        let len = self.0.len();
        (1..=len)
            .filter(move |&end| end == len || self.0[end] == b'/')
            .map(|end| RelPath(self.0[..end].to_vec()))
    }

    /// This path with one more component. It fails if `name` is not exactly one valid component.
    pub fn child(&self, name: &[u8]) -> Result<RelPath, PathError> {
        check_component(name)?;
        if memchr(b'/', name).is_some() {
            return Err(PathError::NotNormal);
        }
        self.join_checked(name)
    }

    /// This path followed by another. It fails only if the result is too long.
    pub fn join(&self, below: &RelPath) -> Result<RelPath, PathError> {
        self.join_checked(&below.0)
    }

    /// Appends a `tail` whose components have been checked.
    fn join_checked(&self, tail: &[u8]) -> Result<RelPath, PathError> {
        let mut bytes = Vec::with_capacity(self.0.len() + 1 + tail.len());
        bytes.extend_from_slice(&self.0);
        if !self.is_root() && !tail.is_empty() {
            bytes.push(b'/');
        }
        bytes.extend_from_slice(tail);
        check_length(&bytes)?;
        Ok(RelPath(bytes))
    }

    /// Whether this path is `ancestor` or lies below it.
    pub fn is_within(&self, ancestor: &RelPath) -> bool {
        self.is_within_bytes(&ancestor.0)
    }

    pub(crate) fn is_within_bytes(&self, ancestor: &[u8]) -> bool {
        if ancestor.is_empty() {
            return true;
        }
        // The ancestor must end where a component does, since `ab` is not within `a`.
        match self.0.strip_prefix(ancestor) {
            Some(rest) => matches!(rest, [] | [b'/', ..]),
            None => false,
        }
    }

    /// The part of this path below `ancestor`, or `None` if it is not within that.
    pub fn below(&self, ancestor: &RelPath) -> Option<RelPath> {
        if !self.is_within(ancestor) {
            return None;
        }
        let rest = &self.0[ancestor.0.len()..];
        let rest = rest.strip_prefix(b"/").unwrap_or(rest);
        Some(RelPath(rest.to_vec()))
    }

    /// Whether the path starts as a backup's id does, with `@` and a digit.
    pub fn starts_like_an_id(&self) -> bool {
        matches!(self.0[..], [b'@', b'0'..=b'9', ..])
    }
}

fn split_at_slashes(bytes: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> + Clone {
    bytes.split(|&byte| byte == b'/')
}

fn check_length(path: &[u8]) -> Result<(), PathError> {
    if path.len() > limits::PATH {
        return Err(PathError::Long(limits::PATH));
    }
    Ok(())
}

/// Tells quickly that most paths are valid: those that are short, have no NUL, and have no slash
/// at either end or dot at the start, and no slash before a dot or another slash.
fn is_plainly_valid(path: &[u8]) -> bool {
    if path.len() > limits::COMPONENT || matches!(path, [b'/' | b'.' | 0, ..] | [.., b'/']) {
        return false;
    }
    // A loop without an early exit lets the compiler use vector instructions.
    let mut is_doubtful = false;
    for (&byte, &next) in path.iter().zip(&path[1..]) {
        is_doubtful |= (next == 0) | ((byte == b'/') & ((next == b'/') | (next == b'.')));
    }
    !is_doubtful
}

fn check_component(component: &[u8]) -> Result<(), PathError> {
    match component {
        b".." => Err(PathError::Parent),
        b"" | b"." => Err(PathError::NotNormal),
        _ if component.len() > limits::COMPONENT => Err(PathError::LongComponent),
        _ if memchr(0, component).is_some() => Err(PathError::Nul),
        _ => Ok(()),
    }
}

impl Ord for RelPath {
    fn cmp(&self, other: &RelPath) -> Ordering {
        // Neighbours in a listing begin alike, and that part is passed over a word at a time.
        let (own_words, _) = self.0.as_chunks::<8>();
        let (other_words, _) = other.0.as_chunks::<8>();
        let words = own_words.iter().zip(other_words);
        let start = 8 * words.take_while(|(own, others)| own == others).count();
        for (&own, &others) in self.0[start..].iter().zip(&other.0[start..]) {
            if own != others {
                return sort_rank(own).cmp(&sort_rank(others));
            }
        }
        self.0.len().cmp(&other.0.len())
    }
}

/// A slash sorts before every other byte, which makes paths compare component by component. It can
/// take the rank of NUL, since no path holds that.
fn sort_rank(byte: u8) -> u8 {
    if byte == b'/' { 0 } else { byte }
}

impl PartialOrd for RelPath {
    fn partial_cmp(&self, other: &RelPath) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Clone for RelPath {
    fn clone(&self) -> RelPath {
        RelPath(self.0.clone())
    }

    /// Reuses the buffer. With a derived `Clone`, a reader that remembers the last path of a
    /// listing would allocate for every entry.
    fn clone_from(&mut self, other: &RelPath) {
        self.0.clone_from(&other.0);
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

/// The root is shown as `.`, and bytes that are unsafe to print are escaped.
impl fmt::Display for RelPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes: &[u8] = if self.is_root() { b"." } else { &self.0 };
        Text(bytes).fmt(f)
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
    fn normalized_paths_lose_spare_slashes_and_dots() {
        assert_eq!(RelPath::normalize(b"//a/./b/").unwrap().as_bytes(), b"a/b");
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn order_is_component_by_component(a in path(), b in path()) {
            prop_assert_eq!(a.cmp(&b), a.components().cmp(b.components()));
        }

        #[test]
        fn a_common_start_leaves_the_order_as_it_is(start in "a{1,20}", a in path(), b in path()) {
            let start = RelPath::new(start).unwrap();
            prop_assert_eq!(start.join(&a).unwrap().cmp(&start.join(&b).unwrap()), a.cmp(&b));
        }

        #[test]
        fn no_invalid_path_passes_for_plainly_valid(path in "[a./\\x00]{1,5}") {
            let is_valid = split_at_slashes(path.as_bytes()).all(|name| check_component(name).is_ok());
            prop_assert_eq!(RelPath::new(path).is_ok(), is_valid);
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
