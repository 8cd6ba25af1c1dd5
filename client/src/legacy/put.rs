//! Stores one entry at the original's server.
//!
//! | Request | Reply |
//! |---|---|
//! | `MKDIR name`, `MKLINK name target` | `OK` |
//! | `FILE md5 size name` | `OK` if the server has that content, and otherwise `DATA` |
//! | after `DATA`, exactly `size` bytes | `OK`, or an error with `md5` in it if they do not match |
//!
//! Any other reply fails only that entry, unless it ends with `exit`, after which the server hangs
//! up.

use std::fs::File;
use std::io;

use hbackup_os_core::{Context, FileType, digest};
use hbackup_proto_core::{Content, Entry, Kind, RelPath, limits, show};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use super::connection::LegacyConnection;
use crate::Result;
use crate::backup::{BackupObserver, PathBackup};
use crate::error::BackupError;
use crate::source::{
    EntryOpener, KEPT_CHANGING, MOST_READS, OpenedEntry, ReadCheck, Source, SourceFile,
};

/// The bytes that are percent-encoded in a name.
const ENCODED_BYTES: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_');

/// How much of a file is read and sent at a time.
const BLOCK_SIZE: u64 = 64 << 10;

/// What became of one entry.
pub(super) enum PutOutcome {
    Stored,
    /// It is of a kind that the server has no place for, such as a FIFO.
    LeftOut,
    Vanished,
    Failed(PutFailure),
}

/// Why one entry was not stored. The backup goes on without it.
#[derive(Debug, thiserror::Error)]
pub(super) enum PutFailure {
    #[error("its name is too long")]
    PathTooLong,
    #[error("its name is too long for the original's protocol")]
    LineTooLong,
    #[error("the server answered: {0}")]
    Refused(String),
    /// It could not be opened, for this reason.
    #[error("{0}")]
    NotOpened(String),
    #[error("{}", show::cause(.0))]
    Unreadable(io::Error),
    #[error("{KEPT_CHANGING}")]
    KeptChanging,
}

/// What the server says to the request for an entry.
enum PutReply {
    Stored,
    WantsContent,
    Failed(PutFailure),
}

/// Stores entries of one backup. It is fastest if they come in the order of a listing.
pub(super) struct EntryPutter<'a, 'c> {
    connection: &'a mut LegacyConnection<'c>,
    backup: &'a PathBackup<'a>,
    observer: &'a BackupObserver<'a>,
    opener: EntryOpener,
}

impl<'a, 'c> EntryPutter<'a, 'c> {
    pub(super) fn new(
        connection: &'a mut LegacyConnection<'c>,
        backup: &'a PathBackup<'a>,
        observer: &'a BackupObserver<'a>,
    ) -> EntryPutter<'a, 'c> {
        EntryPutter {
            connection,
            backup,
            observer,
            opener: EntryOpener::new(&backup.source.anchor),
        }
    }

    /// Stores an entry below the backup's NAME. An error ends the backup.
    pub(super) fn put(&mut self, entry: &Entry) -> Result<PutOutcome> {
        let Ok(path_in_store) = self.backup.name.path().join(&entry.path) else {
            return Ok(PutOutcome::Failed(PutFailure::PathTooLong));
        };
        let name = percent_encode(path_in_store.as_bytes(), ENCODED_BYTES).to_string();
        let request = match &entry.kind {
            Kind::File { content, .. } => return self.put_file(&name, &entry.path, *content),
            Kind::Dir => format!("MKDIR {name}"),
            Kind::Symlink { target } => {
                format!("MKLINK {name} {}", percent_encode(target, ENCODED_BYTES))
            }
            _ => return Ok(PutOutcome::LeftOut),
        };
        match self.request(&request)? {
            PutReply::Stored | PutReply::WantsContent => Ok(PutOutcome::Stored),
            PutReply::Failed(why) => Ok(PutOutcome::Failed(why)),
        }
    }

    /// Offers a file, and uploads it if the server asks. If it has changed since it was hashed, it
    /// is hashed and offered again.
    fn put_file(&mut self, name: &str, path: &RelPath, mut content: Content) -> Result<PutOutcome> {
        let source = &self.backup.source;
        for _ in 0..MOST_READS {
            match self.request(&format!("FILE {} {} {name}", content.md5, content.size))? {
                PutReply::Stored => return Ok(PutOutcome::Stored),
                PutReply::Failed(why) => return Ok(PutOutcome::Failed(why)),
                PutReply::WantsContent => {}
            }

            let found = self.opener.open(path, FileType::RegularFile);
            let found = found.doing("read", source.show(path))?;
            self.observer.starts_upload(path, content.size);
            self.upload(&found, content.size)?;

            let reply = self.connection.read_reply()?;
            if reply.starts_with("OK") {
                return Ok(PutOutcome::Stored);
            }
            let was_other_content = reply.contains("md5");
            if !was_other_content {
                return Ok(PutOutcome::Failed(PutFailure::Refused(reply)));
            }

            match found {
                OpenedEntry::File(opened, file) => match hash_again(source, opened, &file) {
                    Ok(Some(new_content)) => content = new_content,
                    Ok(None) => {}
                    Err(error) => return Ok(PutOutcome::Failed(PutFailure::Unreadable(error))),
                },
                OpenedEntry::Other(item) => return Ok(outcome_for_non_file(item.entry.kind)),
                OpenedEntry::Vanished => return Ok(PutOutcome::Vanished),
            }
        }
        Ok(PutOutcome::Failed(PutFailure::KeptChanging))
    }

    fn request(&mut self, request: &str) -> Result<PutReply> {
        if request.len() >= limits::TEXT_LINE - 1 {
            return Ok(PutReply::Failed(PutFailure::LineTooLong));
        }
        let reply = self.connection.ask(request)?;
        if reply.starts_with("OK") {
            Ok(PutReply::Stored)
        } else if reply.starts_with("DATA") {
            Ok(PutReply::WantsContent)
        } else if reply.ends_with("exit") {
            let request = request.to_owned();
            Err(BackupError::FatalReply { request, reply }.into())
        } else {
            Ok(PutReply::Failed(PutFailure::Refused(reply)))
        }
    }

    /// Sends exactly `size` bytes, since the protocol has no way to take that promise back. Zeros
    /// stand in for whatever cannot be read, and the server then refuses the file by its MD5.
    fn upload(&mut self, found: &OpenedEntry, size: u64) -> Result<()> {
        let mut buffer = vec![0; size.min(BLOCK_SIZE) as usize];
        for offset in (0..size).step_by(BLOCK_SIZE as usize) {
            let len = (size - offset).min(BLOCK_SIZE);
            let block = &mut buffer[..len as usize];
            let read = match found {
                OpenedEntry::File(_, file) => digest::read_at(file, block, offset).unwrap_or(0),
                OpenedEntry::Other(_) | OpenedEntry::Vanished => 0,
            };
            block[read..].fill(0);
            self.connection.write(block)?;
            self.observer.count_uploaded(len);
        }
        Ok(())
    }
}

/// The outcome for a file in whose place something of this kind was found.
fn outcome_for_non_file(found: Kind) -> PutOutcome {
    match found {
        Kind::Skipped { reason } => PutOutcome::Failed(PutFailure::NotOpened(reason)),
        // The second look finds what has taken its place.
        _ => PutOutcome::Vanished,
    }
}

/// Hashes a file that has changed since it was listed. `None` if it is rewritten during that too.
fn hash_again(source: &Source, opened: SourceFile, file: &File) -> io::Result<Option<Content>> {
    let content = digest::of_file(file, opened.bytes_to_read())?;
    match opened.check_read(&source.anchor, file, content, Vec::new())? {
        ReadCheck::Consistent(_) => Ok(Some(content)),
        ReadCheck::Rewritten => Ok(None),
    }
}
