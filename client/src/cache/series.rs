//! Finds the cache of the last backup of a series, when the source has no cache of its own yet.
//!
//! A snapshot has a new path each night, and a dump may have a new NAME. So each backup leaves two
//! notes that say which source it was made of: one under its NAME, and one under that NAME without
//! its numbers. Nothing depends on them but speed, so every failure is ignored.

use std::io::{self, Write};

use hbackup_os_core::{Dir, process};
use hbackup_proto_core::wire::Job;
use hbackup_proto_core::{Sha256, limits};

/// The directory of the notes, beside the stat caches.
const NOTES: &str = "series";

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
    /// It is `None` for a NAME without a number.
    alike: Option<Sha256>,
}

impl SeriesNotes {
    pub(super) fn of(remote: &str, job: &Job) -> SeriesNotes {
        let note_name = |kind: &[u8], name: &[u8]| {
            let host = job.host.as_str().as_bytes();
            Sha256::of(&[kind, remote.as_bytes(), host, name].join(&0))
        };
        let name = job.name.path().as_bytes();
        let has_number = name.iter().any(u8::is_ascii_digit);
        SeriesNotes {
            same: note_name(b"same", name),
            alike: has_number.then(|| note_name(b"alike", &without_numbers(name))),
        }
    }

    /// The source of the last backup with such a NAME.
    pub(super) fn last_source(&self, likeness: NameLikeness) -> Option<Vec<u8>> {
        let note = match likeness {
            NameLikeness::Same => self.same,
            NameLikeness::Alike => self.alike?,
        };
        read(&open_notes().ok()?, note).ok()
    }

    /// Notes that `source` has just been backed up into this series.
    pub(super) fn remember(&self, source: &[u8]) {
        let Ok(dir) = open_notes() else {
            return;
        };
        for note in [Some(self.same), self.alike].into_iter().flatten() {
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
