//! Checks that a listing forms a tree.

use crate::{Entry, RelPath, limits};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the entry {path} is invalid: {why}")]
pub struct InvalidEntry {
    path: RelPath,
    why: &'static str,
}

/// Admits only entries that form a tree: the root first, then ascending, each inside a directory of
/// the listing. So no entry lies behind a symlink, and no path comes twice.
#[derive(Default)]
pub struct Validator {
    last: Option<(RelPath, bool)>,
    count: u64,
}

impl Validator {
    pub fn admit(&mut self, entry: &Entry) -> Result<(), InvalidEntry> {
        let invalid = |why| InvalidEntry {
            path: entry.path.clone(),
            why,
        };
        entry.validate().map_err(invalid)?;
        self.place(entry).map_err(invalid)
    }

    fn place(&mut self, entry: &Entry) -> Result<(), &'static str> {
        match &self.last {
            None if !entry.path.is_root() => return Err("the root must come first"),
            None if !entry.kind.is_in_tree() => {
                return Err("the root must be a directory, a file or a symlink");
            }
            None => {}
            Some((last, _)) if entry.path <= *last => return Err("it is out of order"),
            Some((last, last_is_dir)) => {
                let parent = entry.path.parent_bytes();
                if !last.is_within_bytes(parent) || (!last_is_dir && last.as_bytes() == parent) {
                    return Err("its parent is not a directory of the backup");
                }
            }
        }
        self.count += 1;
        if self.count > limits::ENTRIES {
            return Err("the backup has more than 2^32 entries");
        }
        let last = self.last.get_or_insert_default();
        last.0.clone_from(&entry.path);
        last.1 = entry.is_dir();
        Ok(())
    }

    /// Fails if there was not even a root.
    pub fn finish(&self) -> Result<(), InvalidEntry> {
        let missing = || InvalidEntry {
            path: RelPath::root(),
            why: "it is missing",
        };
        self.last.as_ref().map(drop).ok_or_else(missing)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Kind, Meta};

    fn refusal(items: &[(&str, Kind)]) -> &'static str {
        let mut validator = Validator::default();
        let mut entries = items.iter().map(|(path, kind)| {
            Entry::new(RelPath::new(*path).unwrap(), kind.clone(), Meta::default())
        });
        entries
            .try_for_each(|entry| validator.admit(&entry))
            .unwrap_err()
            .why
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
