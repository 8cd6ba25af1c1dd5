//! The names of a directory in order, in memory that does not grow with the directory.
//!
//! A Maildir can have millions of names. Those of a large directory are therefore sorted in
//! temporary files, and so taking the next one can fail.

use std::panic::AssertUnwindSafe;
use std::{io, vec};

use rustix::fs::FileType;

use super::{Dir, Listed};
use crate::{Scratch, Sorted, Sorter};

/// The most names that are sorted in memory. They take about a megabyte.
pub(crate) const MOST_NAMES_IN_MEMORY: usize = if cfg!(test) { 4 } else { 16_384 };

/// A name as it is sorted in a file: its bytes, its type as a mode, and its inode number.
type SpooledName = (Box<[u8]>, u32, u64);

/// What is left of a directory's names, sorted as bytes. The default has none.
#[derive(Default)]
pub struct SortedNames {
    /// A name that has been looked at, and is the next to be taken.
    peeked: Option<Listed>,
    /// All the names of a small directory.
    in_memory: vec::IntoIter<Listed>,
    /// All the names of a large one. The first release promised that a walk may cross a
    /// `catch_unwind`, and nothing else shares these spools.
    spooled: Option<AssertUnwindSafe<Box<Sorted<SpooledName>>>>,
}

impl Dir {
    /// As `list`, for a directory that may be of any size.
    #[doc(hidden)]
    pub fn sorted_names(&self) -> io::Result<SortedNames> {
        SortedNames::read(&self.handle_for_listing()?, MOST_NAMES_IN_MEMORY)
    }
}

impl SortedNames {
    /// Lists `dir`, whose handle must not have been listed before.
    pub(crate) fn read(dir: &Dir, most_in_memory: usize) -> io::Result<SortedNames> {
        let mut in_memory = Vec::new();
        let mut sorter = None;
        dir.visit_names(|listed| {
            in_memory.push(listed);
            if sorter.is_some() || in_memory.len() > most_in_memory {
                let sorter = sorter.get_or_insert_with(|| Sorter::new(Scratch::Anywhere));
                for listed in in_memory.drain(..) {
                    sorter.push((listed.name, listed.kind.as_raw_mode(), listed.inode))?;
                }
            }
            Ok(())
        })?;

        let mut names = SortedNames::default();
        if let Some(sorter) = sorter {
            names.spooled = Some(AssertUnwindSafe(Box::new(sorter.finish()?)));
        } else {
            in_memory.sort_unstable_by(|a, b| a.name.cmp(&b.name));
            names.in_memory = in_memory.into_iter();
        }
        Ok(names)
    }

    /// Takes the next name.
    pub fn try_next(&mut self) -> io::Result<Option<Listed>> {
        if let Some(listed) = self.peeked.take() {
            return Ok(Some(listed));
        }
        let Some(spooled) = &mut self.spooled else {
            return Ok(self.in_memory.next());
        };
        let Some((name, mode, inode)) = spooled.try_next()? else {
            return Ok(None);
        };
        let kind = FileType::from_raw_mode(mode);
        Ok(Some(Listed { name, kind, inode }))
    }

    /// Takes the next name, unless it comes after `last`.
    pub fn next_up_to(&mut self, last: &[u8]) -> io::Result<Option<Listed>> {
        self.peeked = self.try_next()?;
        Ok(self.peeked.take_if(|listed| *listed.name <= *last))
    }

    /// Takes the names up to `name`, and says whether that was among them.
    pub fn advance_past(&mut self, name: &[u8]) -> io::Result<bool> {
        while let Some(listed) = self.next_up_to(name)? {
            if *listed.name == *name {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_directory_is_listed_as_a_small_one_is() {
        let temporary = tempfile::tempdir().unwrap();
        let dir = Dir::open(temporary.path()).unwrap();
        for number in 0..500 {
            let name = format!("{}", number * 7919 % 500);
            match number % 3 {
                0 => dir.make_dir(name.as_bytes(), 0o700).unwrap(),
                1 => dir.symlink(name.as_bytes(), b"x").unwrap(),
                _ => drop(dir.create(name.as_bytes(), 0o600).unwrap()),
            }
        }
        let mut names = dir.sorted_names().unwrap();
        assert!(names.spooled.is_some());
        for expected in dir.list().unwrap() {
            let found = names.try_next().unwrap().unwrap();
            assert_eq!(format!("{found:?}"), format!("{expected:?}"));
        }
        assert!(names.try_next().unwrap().is_none());

        let mut names = dir.sorted_names().unwrap();
        let asked: [&[u8]; 4] = [b"10", b"10x", b"11", b"x"];
        let found = asked.map(|name| names.advance_past(name).unwrap());
        assert_eq!(found, [true, false, true, false]);
    }
}
