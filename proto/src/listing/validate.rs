//! Checks that a listing forms a tree, in one pass and without remembering more than one path.
//!
//! A listing from a peer or a file is not trusted. One that had a symlink `a` and then a file
//! `a/passwd` could make its reader write wherever the symlink points.

use crate::entry::EntryFault;
use crate::{Entry, RelPath, limits};

/// An entry that a listing cannot have, or cannot have at that point.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the entry {path} is invalid: {fault}")]
pub struct InvalidEntry {
    path: RelPath,
    fault: ListingFault,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
enum ListingFault {
    #[error(transparent)]
    Entry(#[from] EntryFault),
    #[error("it is missing")]
    MissingRoot,
    #[error("the root must come first")]
    BeforeRoot,
    #[error("the root must be a directory, a file or a symlink")]
    SpecialRoot,
    #[error("it is out of order")]
    OutOfOrder,
    #[error("its parent is not a directory of the backup")]
    NoParent,
    #[error("the backup has more than 2^32 entries")]
    TooManyEntries,
}

/// Admits only valid entries that form a tree: the root first, and then ascending paths, each
/// inside a directory of the listing. So no entry lies behind a symlink, and no path comes twice.
#[derive(Default)]
pub struct Validator {
    /// It is `None` until the root has been admitted.
    previous: Option<PreviousEntry>,
    count: u64,
}

#[derive(Default)]
struct PreviousEntry {
    path: RelPath,
    is_dir: bool,
}

impl Validator {
    /// Checks the listing's next entry, by itself and against those before it.
    pub fn admit(&mut self, entry: &Entry) -> Result<(), InvalidEntry> {
        self.check_and_remember(entry)
            .map_err(|fault| InvalidEntry {
                path: entry.path.clone(),
                fault,
            })
    }

    /// Checks that the listing may end here, which it may unless it lacks even a root.
    pub fn finish(&self) -> Result<(), InvalidEntry> {
        if self.previous.is_none() {
            return Err(InvalidEntry {
                path: RelPath::root(),
                fault: ListingFault::MissingRoot,
            });
        }
        Ok(())
    }

    fn check_and_remember(&mut self, entry: &Entry) -> Result<(), ListingFault> {
        entry.check()?;
        match &self.previous {
            None => check_root(entry)?,
            Some(previous) => check_position(&entry.path, previous)?,
        }
        self.count += 1;
        if self.count > limits::ENTRIES {
            return Err(ListingFault::TooManyEntries);
        }
        let previous = self.previous.get_or_insert_default();
        previous.path.clone_from(&entry.path);
        previous.is_dir = entry.is_dir();
        Ok(())
    }
}

fn check_root(entry: &Entry) -> Result<(), ListingFault> {
    if !entry.path.is_root() {
        return Err(ListingFault::BeforeRoot);
    }
    if !entry.kind.is_in_tree() {
        return Err(ListingFault::SpecialRoot);
    }
    Ok(())
}

/// Checks that `path` may come directly after `previous`.
///
/// A directory is directly followed by all that it holds. So if the parent is in the listing, it is
/// either the previous entry or one of its ancestors. Those are known to be directories, since the
/// previous entry has passed this check.
fn check_position(path: &RelPath, previous: &PreviousEntry) -> Result<(), ListingFault> {
    if *path <= previous.path {
        return Err(ListingFault::OutOfOrder);
    }
    let parent = path.parent_bytes();
    if !previous.path.is_within_bytes(parent) {
        return Err(ListingFault::NoParent);
    }
    if !previous.is_dir && previous.path.as_bytes() == parent {
        return Err(ListingFault::NoParent);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Kind, Meta};

    /// Why the first invalid entry of a listing is refused.
    fn refusal(items: &[(&str, Kind)]) -> String {
        let mut validator = Validator::default();
        for (path, kind) in items {
            let entry = Entry::new(RelPath::new(*path).unwrap(), kind.clone(), Meta::default());
            if let Err(error) = validator.admit(&entry) {
                return error.fault.to_string();
            }
        }
        panic!("the listing was admitted");
    }

    #[test]
    fn a_listing_that_is_no_tree_is_refused() {
        let link = || Kind::Symlink {
            target: b"/etc".to_vec(),
        };
        let orphan = "its parent is not a directory of the backup";
        assert_eq!(
            refusal(&[("", Kind::Dir), ("a", link()), ("a/passwd", Kind::Fifo)]),
            orphan
        );
        assert_eq!(refusal(&[("", link()), ("passwd", Kind::Fifo)]), orphan);
        assert_eq!(refusal(&[("", Kind::Dir), ("a/b", Kind::Fifo)]), orphan);
        assert_eq!(
            refusal(&[("", Kind::Dir), ("a", link()), ("a", Kind::Dir)]),
            "it is out of order"
        );
        assert_eq!(refusal(&[("a", Kind::Dir)]), "the root must come first");
    }
}
