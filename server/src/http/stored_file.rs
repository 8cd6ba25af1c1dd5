//! Opens and reads the content of a backup's files, and verifies it on the way. A browser cannot do
//! that for itself, so a file's last bytes are handed over only after all of it has matched its
//! digest.

use std::io;
use std::ops::Range;
use std::rc::Rc;

use hbackup_os_core::is_no_damage;
use hbackup_proto_core::{Content, RelPath, show};
use hbackup_repo::{Backup, Contents, Digests, Error};
use hbackup_transfer::ContentSource;
use sha2::Digest;

use super::response::PIECE_SIZE;
use super::view::{View, ViewItem};
use super::{HttpError, Result};

#[derive(Debug, thiserror::Error)]
enum ContentDamage {
    #[error("it has the wrong size")]
    WrongSize,
    #[error("it is not what was stored")]
    WrongDigest,
    #[error("{}", show::cause(.0))]
    Unreadable(io::Error),
}

/// Opens one file after another. It keeps its way to the content of the last backup, since the next
/// file is most often in the same one.
#[derive(Default)]
pub(super) struct StoredFileOpener {
    last: Option<BackupContents>,
}

struct BackupContents {
    backup: Rc<dyn Backup>,
    contents: Box<dyn Contents>,
}

impl StoredFileOpener {
    /// Opens `item`, which must be a file, and checks its size.
    pub(super) fn open<'a>(&mut self, view: &View, item: &'a ViewItem) -> Result<StoredFile<'a>> {
        let no_path = || HttpError::no_path(&item.path);
        let backup = item.backup.as_ref().ok_or_else(no_path)?;
        let content = match item.entry.content() {
            Some(content) => *content,
            None => {
                hash_unrecorded(view, backup.as_ref(), &item.entry.path)?.ok_or_else(no_path)?
            }
        };
        let expected = ExpectedFile {
            shown_path: &item.path,
            backup: backup.as_ref(),
            path_in_backup: &item.entry.path,
            content,
        };

        let opened = self
            .contents_of(backup)?
            .open_content(&item.entry.path, &content);
        let source = opened.map_err(|error| expected.unreadable(error))?;
        let size = source.size().map_err(|error| expected.unreadable(error))?;
        if size != content.size {
            return Err(expected.damaged(ContentDamage::WrongSize));
        }
        Ok(StoredFile { expected, source })
    }

    fn contents_of(&mut self, backup: &Rc<dyn Backup>) -> Result<&mut dyn Contents> {
        let current = match self.last.take() {
            Some(last) if Rc::ptr_eq(&last.backup, backup) => last,
            _ => BackupContents {
                contents: backup.open_contents()?,
                backup: backup.clone(),
            },
        };
        Ok(self.last.insert(current).contents.as_mut())
    }
}

/// Where no manifest says what a file should hold, the store hashes it, and judges it by its
/// objects. It returns `None` if there is no such file.
fn hash_unrecorded(
    view: &View,
    backup: &dyn Backup,
    path_in_backup: &RelPath,
) -> Result<Option<Content>> {
    let Ok(path_in_data) = backup.describe().tree.join(path_in_backup) else {
        return Ok(None);
    };
    let Some(file) = view.readers.data.open_tree(&path_in_data)? else {
        return Ok(None);
    };
    let entry = file.find_entry(&RelPath::root(), Digests::Required)?;
    Ok(entry.and_then(|entry| entry.content().copied()))
}

/// An open file of a backup.
pub(super) struct StoredFile<'a> {
    expected: ExpectedFile<'a>,
    source: Box<dyn ContentSource>,
}

impl StoredFile<'_> {
    /// What it should hold.
    pub(super) fn content(&self) -> &Content {
        &self.expected.content
    }

    /// Hands the bytes of `range` to `take`, piece by piece. A range that stops before the file's
    /// end is not verified.
    ///
    /// For one that reaches the end, the whole file is hashed, and the last piece is handed over
    /// only if that is sound. While the part before the range is read, `take` gets empty pieces, so
    /// that it can stop the reading.
    pub(super) fn read(
        &self,
        range: Range<u64>,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let is_verified = range.end == self.content().size;
        let mut sha256 = sha2::Sha256::new();
        let mut offset = if is_verified { 0 } else { range.start };
        let piece_size_at = |offset: u64| (range.end - offset).min(PIECE_SIZE as u64) as usize;
        let mut buffer = vec![0; piece_size_at(offset)];
        loop {
            let piece = &mut buffer[..piece_size_at(offset)];
            self.read_exact_at(piece, offset)?;
            if is_verified {
                sha256.update(&*piece);
            }
            let before_range = range.start.saturating_sub(offset).min(piece.len() as u64);
            let in_range = &piece[before_range as usize..];
            offset += piece.len() as u64;
            if offset < range.end {
                take(in_range)?;
                continue;
            }

            if is_verified && sha256.finalize()[..] != self.content().sha256.0 {
                return Err(self.expected.damaged(ContentDamage::WrongDigest));
            }
            return take(in_range);
        }
    }

    fn read_exact_at(&self, piece: &mut [u8], offset: u64) -> Result<()> {
        match self.source.fill_at(piece, offset) {
            Ok(read) if read == piece.len() => Ok(()),
            Ok(_) => Err(self.expected.damaged(ContentDamage::WrongSize)),
            Err(error) => Err(self.expected.unreadable(error)),
        }
    }
}

/// A file of a backup, and what it should hold.
struct ExpectedFile<'a> {
    /// The path by which the visitor knows it.
    shown_path: &'a RelPath,
    backup: &'a dyn Backup,
    path_in_backup: &'a RelPath,
    content: Content,
}

impl ExpectedFile<'_> {
    /// Has the store confirm and mark the damage, so that the next backup of the content repairs
    /// it, and returns the error.
    fn damaged(&self, damage: ContentDamage) -> HttpError {
        let path = self.shown_path;
        if let Err(error) = self
            .backup
            .confirm_damage(self.path_in_backup, &self.content)
        {
            tracing::warn!("the damage of {path} is not marked: {error}");
        }
        Error::from(DamagedFile { path, damage }).into()
    }

    /// A failure to read is damage, unless it says nothing about the file, as when the server has
    /// run out of descriptors.
    fn unreadable(&self, error: io::Error) -> HttpError {
        if is_no_damage(&error) {
            let error = hbackup_os_core::Error::new("read", self.shown_path, error);
            return Error::Io(error).into();
        }
        self.damaged(ContentDamage::Unreadable(error))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{path} is damaged: {damage}; run hbackup-check on the store")]
struct DamagedFile<'a> {
    path: &'a RelPath,
    damage: ContentDamage,
}

impl From<DamagedFile<'_>> for Error {
    fn from(error: DamagedFile<'_>) -> Error {
        Error::Damaged(error.to_string())
    }
}
