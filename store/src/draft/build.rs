//! Builds the manifest and the tree from the listing, and asks for the content that the store lacks.

use std::io;

use hbackup_os_core::{Context, Cursor, Dir, Spool, SpoolReader, if_exists, inode, pipeline};
use hbackup_proto_core::listing::{Applied, Change, Validator};
use hbackup_proto_core::wire::{self, Batch, Need};
use hbackup_proto_core::{Content, Counts, Entry, Kind, RelPath, Sha256, chunk};

use super::inbox::STREAMED;
use super::{Draft, Expected};
use crate::layout::INNER_DIR;
use crate::manifests::{NewManifest, StagedManifest};
use crate::publish::{LOCKED_BATCH, Linker, Pin};
use crate::{ObjectId, Result};

pub(super) enum Listing {
    /// The manifest of the previous backup.
    Known(Sha256, Counts),
    New(StagedManifest),
}

/// An entry, by its index, whose content is on its way for another entry.
pub(super) type Deferred = (u64, RelPath, Content);

/// A complete listing, whose tree may still await uploads.
pub struct Built {
    pub(super) listing: Listing,
    /// `None` if the previous backup's tree is shared.
    pub(super) deferred: Option<SpoolReader<Deferred>>,
}

struct Miss {
    expected: Expected,
    /// Nothing had its address when it was looked for.
    was_absent: bool,
}

/// Batches end early at large files, so that those are asked for while the client hashes the next.
fn share((_, applied): &(u64, Applied)) -> f32 {
    let by_memory = applied.entry.weight() as f32 / 262_144.0;
    by_memory
        .max(1.0 / LOCKED_BATCH as f32)
        .max(applied.entry.size() as f32 / 32e6)
}

impl Draft {
    /// Works through `changes` as they arrive, and hands `ask` what the client must upload.
    pub fn build(
        &self,
        changes: SpoolReader<Change>,
        mut ask: impl FnMut(Batch<Need>) -> std::result::Result<(), wire::Error>,
    ) -> Result<Built> {
        if let Some(previous) = &self.previous
            && let Some(listing) = self.try_sharing(previous, &changes)?
        {
            return Ok(Built {
                listing,
                deferred: None,
            });
        }
        let (mut manifest, mut validator) = (
            NewManifest::create(&self.staging.dir)?,
            Validator::default(),
        );
        let mut deferred = Spool::new(&self.scratch())?;
        let mut cursor = self.staging.tree().cursor();
        let admitted = self.listing(&changes).zip(0..).map(|(applied, index)| {
            let applied = applied?;
            let entry = &applied.entry;
            validator.admit(entry)?;
            manifest.push(entry)?;
            if entry.is_dir() {
                self.make_dir(&mut cursor, &entry.path)
                    .doing("make the directory", &entry.path)?;
            }
            Ok((index, applied))
        });
        let worker = || {
            let mut cursor = self.staging.tree().cursor();
            move |batch| self.link_batch(&mut cursor, batch)
        };
        let request = |misses| self.request(misses, &mut deferred, &mut ask);
        let threads = self.publisher.flusher.threads();
        pipeline::in_order(pipeline::batches(admitted, share), threads, worker, request)?;
        validator.finish()?;
        let deferred = Some(deferred.finish()?);
        Ok(Built {
            listing: Listing::New(manifest.finish()?),
            deferred,
        })
    }

    fn make_dir(&self, cursor: &mut Cursor, path: &RelPath) -> io::Result<()> {
        let place = self.publisher.places.find(cursor, path)?;
        let (dir, name) = cursor.locate(&place)?;
        dir.make_dir(name, INNER_DIR)
    }

    /// Makes a batch's symlinks, links the files whose content is there, and returns the others.
    fn link_batch(&self, cursor: &mut Cursor, batch: Vec<(u64, Applied)>) -> Result<Vec<Miss>> {
        self.space.reserve_for_listing(1)?;
        let (linker, mut misses) = (self.publisher.linker()?, Vec::new());
        for (index, Applied { entry, replaced }) in batch {
            let (path, pin) = self
                .place(&linker, cursor, &entry)
                .doing("link", &entry.path)?;
            if let Some(&content) = entry.content().filter(|_| pin != Pin::Linked) {
                let base = replaced.and_then(|old| old.content().copied());
                let base = base.filter(|old| {
                    old.size.min(content.size) >= chunk::SMALLEST_FILE && *old != content
                });
                let expected = Expected {
                    index,
                    path,
                    content,
                    offset: 0,
                    base,
                };
                misses.push(Miss {
                    expected,
                    was_absent: pin == Pin::Absent,
                });
            }
        }
        Ok(misses)
    }

    /// Makes a symlink, or links a file's content if that is there. Returns the entry's place in the
    /// tree, by which it is known from here on. Other kinds of entry need nothing.
    pub(super) fn place(
        &self,
        linker: &Linker<'_>,
        cursor: &mut Cursor,
        entry: &Entry,
    ) -> io::Result<(RelPath, Pin)> {
        if !matches!(entry.kind, Kind::File { .. } | Kind::Symlink { .. }) {
            return Ok((entry.path.clone(), Pin::Linked));
        }
        let places = &self.publisher.places;
        let place = places.find(cursor, &entry.path)?;
        let (dir, name) = cursor.locate(&place)?;
        let mut pin = Pin::Linked;
        if let Some(content) = entry.content() {
            pin = self.pin(linker, content, dir, name)?;
        } else if let Kind::Symlink { target } = &entry.kind {
            let is_made = places.make_symlink(dir, name, target)?;
            // A backup of that one symlink still needs a tree.
            if !is_made && place.is_root() {
                dir.make_dir(name, INNER_DIR)?;
            }
        }
        Ok((place, pin))
    }

    /// Links content into the tree if this backup may count it as being there.
    pub(super) fn pin(
        &self,
        linker: &Linker<'_>,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<Pin> {
        if *self.streamed.lock() == Some(*content)
            && self.staging.dir.link(STREAMED, dir, name).is_ok()
        {
            return Ok(Pin::Linked);
        }
        match &self.own {
            Some(own) if !own.contains(&content.sha256)? => Ok(Pin::Unusable),
            _ => linker.pin(content, dir, name),
        }
    }

    /// Asks for each missing content once. Its other names wait for the end.
    fn request(
        &self,
        misses: Vec<Miss>,
        deferred: &mut Spool<Deferred>,
        ask: &mut impl FnMut(Batch<Need>) -> std::result::Result<(), wire::Error>,
    ) -> Result<()> {
        if !self.window.wait_for_room() {
            return Err(wire::Error::Closed.into());
        }
        let mut needs = Batch::default();
        for Miss {
            mut expected,
            was_absent,
        } in misses
        {
            let Expected { index, content, .. } = expected;
            if !self
                .must_ask(&content, was_absent)
                .doing("look for", &expected.path)?
            {
                deferred.push(&(index, expected.path, content))?;
                continue;
            }
            expected.offset = self
                .resume_offset(&content)
                .doing("resume", &expected.path)?;
            needs.push(&Need {
                index,
                offset: expected.offset,
                chunks: expected.base.is_some(),
            });
            let weight = size_of::<Expected>() + expected.path.as_bytes().len();
            self.window.insert(index, expected, weight);
        }
        Ok(if needs.is_empty() { Ok(()) } else { ask(needs) }?)
    }

    fn must_ask(&self, content: &Content, was_absent: bool) -> io::Result<bool> {
        if !self.batches.expect(content) {
            return Ok(false);
        }
        // It may have been published while this batch waited for its turn.
        let stat = || {
            self.publisher
                .objects
                .stat(&ObjectId::at(content.address()))
        };
        let arrived = was_absent && stat()?.is_some_and(|stat| inode::is_file(&stat));
        if arrived {
            self.batches.give_up_on(content);
        }
        Ok(!arrived)
    }

    /// How much of a large file an interrupted run has left.
    fn resume_offset(&self, content: &Content) -> io::Result<u64> {
        if content.size < 256 << 10 {
            return Ok(0);
        }
        let stat = if_exists(self.partial.stat(content.sha256.to_string().as_bytes()))?;
        Ok(stat.map_or(0, |stat| inode::size(&stat).min(content.size)))
    }
}
