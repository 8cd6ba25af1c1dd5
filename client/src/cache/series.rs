//! Finds the cache of the last backup of a series, when the source has no cache of its own yet.
//!
//! A snapshot has a new path each night, and a dump may have a new NAME. So each backup leaves
//! notes that say which source it was made of: one under its NAME, and a few under that NAME without
//! its numbers. Nothing depends on them but speed, so every failure is ignored.

use std::io::{self, Write};
use std::{iter, slice};

use hbackup_os_core::{Dir, process};
use hbackup_proto_core::wire::Job;
use hbackup_proto_core::{Sha256, limits};

/// The directory of the notes, beside the stat caches.
const NOTES: &str = "series";
/// At most this many numbers at the start of a NAME are tried as part of what tells jobs apart, as
/// the first does in `db2-1221.sql`. Each further one would leave more notes behind.
const MOST_FIXED_NUMBERS: usize = 2;

/// How much of a NAME another must have in common with it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum NameLikeness {
    Same,
    /// They differ at most in their numbers, as `db-1221.sql` and `db-1222.sql` do.
    Alike,
}

/// The notes about one series in one store.
pub(super) struct SeriesNotes {
    same: Sha256,
    /// Those that keep the most of the NAME's numbers come first. A NAME without any has none.
    alike: Vec<Sha256>,
}

impl SeriesNotes {
    pub(super) fn of(remote: &str, job: &Job) -> SeriesNotes {
        let note_name = |kind: &[u8], name: &[u8]| {
            let host = job.host.as_str().as_bytes();
            Sha256::of(&[kind, remote.as_bytes(), host, name].join(&0))
        };
        let name = job.name.path().as_bytes();
        let pattern = without_numbers(name);
        let mut alike = Vec::new();
        for start in starts_of_numbers(name).take(MOST_FIXED_NUMBERS + 1) {
            alike.push(note_name(b"alike", &[&pattern, &name[..start]].join(&0)));
        }
        alike.reverse();
        SeriesNotes {
            same: note_name(b"same", name),
            alike,
        }
    }

    /// The sources of the last backups with such a NAME, the likeliest first.
    pub(super) fn last_sources(&self, likeness: NameLikeness) -> Vec<Vec<u8>> {
        let notes = match likeness {
            NameLikeness::Same => slice::from_ref(&self.same),
            NameLikeness::Alike => &self.alike,
        };
        let Ok(dir) = open_notes() else {
            return Vec::new();
        };
        notes.iter().flat_map(|&note| read(&dir, note)).collect()
    }

    /// Notes that `source` has just been backed up into this series.
    pub(super) fn remember(&self, source: &[u8]) {
        let Ok(dir) = open_notes() else {
            return;
        };
        for &note in iter::once(&self.same).chain(&self.alike) {
            if read(&dir, note).is_ok_and(|noted| noted == source) {
                continue;
            }
            let write = |temporary: &[u8]| dir.create(temporary, 0o600)?.write_all(source);
            dir.replace(note.to_string().as_bytes(), write).ok();
        }
    }
}

fn open_notes() -> io::Result<Dir> {
    process::open_private(&process::cache_dir()?.join(NOTES))
}

fn read(dir: &Dir, note: Sha256) -> io::Result<Vec<u8>> {
    dir.read(note.to_string().as_bytes(), limits::PATH as u64)
}

/// Yields where each run of digits starts.
fn starts_of_numbers(name: &[u8]) -> impl Iterator<Item = usize> {
    (0..name.len()).filter(|&position| {
        let follows_digit = name[..position].last().is_some_and(u8::is_ascii_digit);
        name[position].is_ascii_digit() && !follows_digit
    })
}

/// Puts a single `0` in the place of each run of digits.
fn without_numbers(name: &[u8]) -> Vec<u8> {
    let mut pattern = Vec::new();
    for &byte in name {
        if !byte.is_ascii_digit() {
            pattern.push(byte);
        } else if pattern.last() != Some(&b'0') {
            pattern.push(b'0');
        }
    }
    pattern
}
