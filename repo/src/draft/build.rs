//! Adds the entries of the listing to the store, and asks for the content that it lacks.
//!
//! Three stages run at once. One thread writes the manifest and adds the directories, since both
//! must be in order. Several add the files and symlinks, a batch at a time. The calling thread asks
//! for what they found missing, in the order of the listing.

use std::io;

use hbackup_os_core::{Context, Spool, SpoolReader, pipeline};
use hbackup_proto_core::listing::{Applied, Change};
use hbackup_proto_core::wire::{self, Batch, Need, SourceVersion};
use hbackup_proto_core::{Content, Entry, Kind, RelPath, chunk};

use super::{Built, Deferred, Draft, DraftManifest};
use crate::Result;
use crate::manifests::ManifestWriter;
use crate::transaction::{EntryWriter, Expectation, Missing, Presence, Upload};

/// The most entries that one `EntryWriter` adds. A prune may have to wait for them.
pub(super) const BATCH_ENTRIES: usize = 256;
/// The most memory that the entries of a batch take.
const BATCH_MEMORY: f32 = 262_144.0;
/// A batch also ends at this much content, so that a large file is asked for while the client is
/// still hashing the next.
const BATCH_CONTENT: f32 = 32e6;

/// An entry of the new listing, with its index there.
struct Numbered {
    index: u64,
    applied: Applied,
}

/// A file whose content the store does not have.
struct MissingFile {
    index: u64,
    version: SourceVersion,
    content: Content,
    /// What the base has at this path, if chunks of that can stand for parts of the upload.
    earlier_version: Option<Content>,
    why: Missing,
}

impl Numbered {
    /// How much of a batch this entry fills.
    fn fraction_of_batch(&self) -> f32 {
        let entry = &self.applied.entry;
        let by_count = 1.0 / BATCH_ENTRIES as f32;
        let by_memory = entry.weight() as f32 / BATCH_MEMORY;
        let by_content = entry.size() as f32 / BATCH_CONTENT;
        by_count.max(by_memory).max(by_content)
    }
}

impl Draft {
    /// Works through `changes` as they arrive, and hands `ask` what the client must upload. It
    /// waits whenever too many uploads are outstanding, so another thread must be taking those.
    pub fn add_listing(
        &self,
        changes: &SpoolReader<Change>,
        mut ask: impl FnMut(Batch<Need>) -> std::result::Result<(), wire::Error>,
    ) -> Result<Built> {
        if let Some(manifest) = self.try_to_reuse_previous(changes)? {
            return Ok(Built {
                manifest,
                deferred: None,
            });
        }

        let mut manifest = ManifestWriter::create(self.transaction.work_directory())?;
        let mut directories = self.transaction.entry_writer()?;
        let mut deferred = Spool::new(&self.scratch())?;

        // The first stage runs as the pipeline pulls the entries.
        let entries = self.listing(changes).zip(0..).map(|(applied, index)| {
            let applied = applied?;
            add_in_order(&applied.entry, &mut manifest, directories.as_mut())?;
            Ok(Numbered { index, applied })
        });
        let batches = pipeline::batches(entries, Numbered::fraction_of_batch);
        // Each thread of the second stage gets a worker of its own.
        let new_worker = || |batch| self.add_batch(batch);
        let ask_for_missing = |missing| -> Result<()> {
            let needs = self.request(missing, &mut deferred)?;
            if !needs.is_empty() {
                ask(needs)?;
            }
            Ok(())
        };
        let threads = self.transaction.threads();
        pipeline::in_order(batches, threads, new_worker, ask_for_missing)?;
        self.check_all_listed()?;

        Ok(Built {
            manifest: DraftManifest::New(manifest.finish()?),
            deferred: Some(deferred.finish()?),
        })
    }

    /// Adds a batch's symlinks, and its files whose content is here. Returns the other files.
    fn add_batch(&self, batch: Vec<Numbered>) -> Result<Vec<MissingFile>> {
        // Even names take space, so a backup stops when none at all is left for listings.
        self.reserve_for_listing(1)?;
        let mut writer = self.transaction.entry_writer()?;
        let mut missing_files = Vec::new();
        for Numbered { index, applied } in batch {
            let Applied { entry, replaced } = applied;
            if self.is_added_eagerly(&entry) {
                continue;
            }
            let missing = self
                .add_entry(writer.as_mut(), &entry)
                .doing("link", &entry.path)?;
            if let Some(why) = missing
                && let Some(&content) = entry.content()
            {
                missing_files.push(MissingFile {
                    index,
                    version: SourceVersion {
                        path: entry.path,
                        size: content.size,
                        mtime: entry.meta.mtime,
                    },
                    content,
                    earlier_version: replaced.and_then(|old| earlier_version(&old, &content)),
                    why,
                });
            }
        }
        Ok(missing_files)
    }

    /// Adds a file or a symlink. If that is a file whose content is missing, it returns why.
    pub(super) fn add_entry(
        &self,
        writer: &mut dyn EntryWriter,
        entry: &Entry,
    ) -> io::Result<Option<Missing>> {
        match &entry.kind {
            Kind::File { content, .. } => self.add_file(writer, &entry.path, content),
            Kind::Symlink { target } => {
                writer.add_symlink(&entry.path, target)?;
                Ok(None)
            }
            _ => Ok(None),
        }
    }

    /// Adds a file if its content is here, and otherwise returns why that is missing.
    pub(super) fn add_file(
        &self,
        writer: &mut dyn EntryWriter,
        path: &RelPath,
        content: &Content,
    ) -> io::Result<Option<Missing>> {
        if !self.may_use_stored(content)? {
            return Ok(Some(Missing::Unusable));
        }
        let pin = match writer.find(content)? {
            Presence::Here(pin) => pin,
            Presence::Missing(why) => return Ok(Some(why)),
        };
        if pin.add_file(path)? {
            Ok(None)
        } else {
            Ok(Some(Missing::Unusable))
        }
    }

    /// Whether this backup may name `content` without uploading it.
    fn may_use_stored(&self, content: &Content) -> io::Result<bool> {
        let Some(own_content) = &self.own_content else {
            return Ok(true);
        };
        if *self.streamed.lock() == Some(*content) {
            return Ok(true);
        }
        own_content.contains(&content.sha256)
    }

    /// Returns the needs for these files, once there is room for more uploads. Each content is
    /// asked for once, and the other files that have it go to `deferred`.
    fn request(
        &self,
        files: Vec<MissingFile>,
        deferred: &mut Spool<Deferred>,
    ) -> Result<Batch<Need>> {
        if !self.requested.wait_for_room() {
            return Err(wire::Error::Closed.into());
        }
        let mut needs = Batch::default();
        for file in files {
            let expectation = self
                .transaction
                .expect_upload(&file.version, &file.content, file.why)
                .doing("look for", &file.version.path)?;
            let mut upload = Upload {
                path: file.version.path,
                content: file.content,
                offset: 0,
                earlier_version: file.earlier_version,
            };
            match expectation {
                Expectation::Ask { offset } => {
                    upload.offset = offset;
                    needs.push(&self.need_for(file.index, upload));
                }
                Expectation::Arrived => self.keep_arrived(upload)?,
                Expectation::Underway => {
                    deferred.push(&(file.index, upload.path, upload.content))?
                }
            }
        }
        Ok(needs)
    }

    /// Notes that the entry with this index is being asked for, and returns its need.
    fn need_for(&self, index: u64, upload: Upload) -> Need {
        let need = Need {
            index,
            offset: upload.offset,
            chunks: upload.earlier_version.is_some(),
        };
        let mut eager = self.eager.lock();
        eager.lacked_bytes = eager.lacked_bytes.saturating_add(upload.content.size);
        drop(eager);
        let memory = size_of::<Upload>() + upload.path.as_bytes().len();
        self.requested.insert(index, upload, memory);
        need
    }

    /// Adds a file whose content an eager upload has brought.
    fn keep_arrived(&self, upload: Upload) -> Result<()> {
        let mut eager = self.eager.lock();
        eager.lacked_bytes = eager.lacked_bytes.saturating_add(upload.content.size);
        eager.kept_bytes += upload.content.size;
        drop(eager);
        self.note_verified(&upload.content)?;
        self.transaction.upload_writer().keep_arrived(upload)
    }
}

/// Writes an entry into the manifest, and adds it to the store if it is a directory.
fn add_in_order(
    entry: &Entry,
    manifest: &mut ManifestWriter,
    directories: &mut dyn EntryWriter,
) -> Result<()> {
    manifest.push(entry)?;
    if entry.is_dir() {
        directories
            .add_directory(&entry.path)
            .doing("make the directory", &entry.path)?;
    }
    Ok(())
}

/// The content of `old`, if its chunks can stand for parts of `new`. Both must be large enough to
/// have chunks. If the two are equal, then `new` is missing because the stored copy is damaged, and
/// that copy is of no use.
fn earlier_version(old: &Entry, new: &Content) -> Option<Content> {
    let old = old.content()?;
    let are_chunked = old.size.min(new.size) >= chunk::SMALLEST_FILE;
    (are_chunked && old != new).then_some(*old)
}
