//! Where uploads land. Nothing gets further unless the server's own hashing shows it to be what was
//! asked for.

use std::fs::File;
use std::io;

use hbackup_hash::Hasher;
use hbackup_os_core::{Anchor, Context, Cursor, FileWriter, if_exists};
use hbackup_proto_core::{Content, RelPath, chunk, limits, wire};
use hbackup_transfer::{Arrival, Destination, Target};

use super::{Draft, Expected};
use crate::objects::{self, WRITABLE};
use crate::publish::Staged;
use crate::{Error, Result};

pub(super) const STREAMED: &[u8] = b"streamed";

/// Takes the uploads of one channel into the tree.
pub struct Inbox<'a> {
    draft: &'a Draft,
    cursor: Cursor,
}

pub struct Awaited(Expected);

impl Draft {
    pub fn inbox(&self) -> Inbox<'_> {
        Inbox {
            draft: self,
            cursor: self.staging.tree().cursor(),
        }
    }

    pub fn stream_inbox(&self) -> StreamInbox<'_> {
        StreamInbox {
            draft: self,
            added: 0,
        }
    }

    fn seal(&self, file: &File, content: &Content) -> io::Result<()> {
        objects::seal(file, &content.sha256)?;
        self.publisher.flusher.file(file)
    }

    pub(super) fn note_lacking(&self, index: u64, path: RelPath) -> Result<()> {
        let noted = self
            .lacking
            .lock()
            .as_mut()
            .map_or(Ok(()), |lacking| lacking.push((index, path)));
        noted.map_err(Error::from)
    }
}

fn partial_name(content: &Content) -> Vec<u8> {
    content.sha256.to_string().into_bytes()
}

impl Inbox<'_> {
    /// Removes what an interrupted run uploaded of an earlier version of this file.
    fn drop_earlier_upload(&self, expected: &Expected) -> io::Result<()> {
        if expected.content.size < chunk::SMALLEST_FILE {
            return Ok(());
        }
        let name = partial_name(&expected.content);
        let Some(earlier) = self.draft.staging.supersede_upload(&expected.path, &name)? else {
            return Ok(());
        };
        // Another file of this backup may have that content now.
        let sha256 = str::from_utf8(&earlier)
            .ok()
            .and_then(|hex| hex.parse().ok());
        match sha256 {
            Some(sha256) => self
                .draft
                .batches
                .unless_expected(&sha256, || self.draft.partial.remove(&earlier)),
            None => Ok(()),
        }
    }

    fn write_small(&mut self, expected: &Expected, bytes: &[u8]) -> io::Result<()> {
        let (dir, name) = self.cursor.locate(&expected.path)?;
        let mut output = FileWriter::new(dir.create(name, WRITABLE)?, 0, true);
        output.write(bytes)?;
        self.draft.seal(&output.finish()?, &expected.content)
    }

    /// It is sealed in the tree, so that what `partial/` holds can always be written to.
    fn move_large(&mut self, expected: &Expected, file: &File) -> io::Result<()> {
        let (dir, name) = self.cursor.locate(&expected.path)?;
        self.draft
            .partial
            .rename(&partial_name(&expected.content), dir, name)?;
        self.draft.seal(file, &expected.content)
    }
}

impl Destination for Inbox<'_> {
    type Job = Awaited;
    type Error = Error;

    fn claim(&mut self, id: u64) -> Result<Awaited> {
        let unasked = || wire::Error::malformed("content came that was not asked for");
        Ok(Awaited(self.draft.window.take(id).ok_or_else(unasked)?))
    }

    fn open(&mut self, Awaited(expected): &mut Awaited) -> Result<Option<Target>> {
        let Expected {
            content, offset, ..
        } = *expected;
        self.drop_earlier_upload(expected)
            .doing("write", &expected.path)?;
        let open = || -> io::Result<Target> {
            let file = self
                .draft
                .partial
                .open_or_create(&partial_name(&content), WRITABLE)?;
            // Truncating a new file would make ext4 write it out when it is closed.
            if file.metadata()?.len() != offset {
                file.set_len(offset)?;
            }
            let base = expected
                .base
                .map_or(Ok(None), |base| self.draft.publisher.objects.find(&base))?;
            let base = base.map(|(_, object)| object.file);
            Ok(Target {
                file,
                offset,
                size: content.size,
                holes: true,
                uncached: false,
                base,
            })
        };
        Ok(Some(open().doing("write", &expected.path)?))
    }

    fn hash_start(&mut self, job: &Awaited, file: &File, len: u64) -> io::Result<Hasher> {
        self.draft
            .staging
            .hash_start(&partial_name(&job.0.content), file, len)
    }

    fn reserve(&mut self, bytes: u64) -> Result<()> {
        self.draft.space.reserve(bytes)
    }

    fn write_failed(&mut self, job: &Awaited, error: io::Error) -> Error {
        hbackup_os_core::Error::new("write", &job.0.path, error).into()
    }

    fn arrived(&mut self, Awaited(expected): Awaited, arrival: Arrival<'_>) -> Result<()> {
        let content = expected.content;
        let stored = match arrival {
            Arrival::Bytes(bytes, found) if found == content => self.write_small(&expected, bytes),
            Arrival::File(file, found) if found == content => self.move_large(&expected, &file),
            Arrival::Interrupted => return self.draft.note_lacking(expected.index, expected.path),
            _ => {
                if_exists(self.draft.partial.remove(&partial_name(&content)))
                    .doing("remove", &expected.path)?;
                self.draft.batches.give_up_on(&content);
                return self.draft.note_lacking(expected.index, expected.path);
            }
        };
        stored.doing("write", &expected.path)?;
        self.draft.batches.push(Staged {
            path: expected.path,
            content,
        })
    }
}

/// Takes content whose digests the client learns only as it sends it, one file at a time.
pub struct StreamInbox<'a> {
    draft: &'a Draft,
    pub(super) added: u64,
}

impl Destination for StreamInbox<'_> {
    type Job = ();
    type Error = Error;

    fn claim(&mut self, id: u64) -> Result<()> {
        if id == 0 {
            Ok(())
        } else {
            Err(wire::Error::malformed("a stream has the id 0").into())
        }
    }

    fn open(&mut self, (): &mut ()) -> Result<Option<Target>> {
        let dir = &self.draft.staging.dir;
        *self.draft.streamed.lock() = None;
        let file = dir
            .remove(STREAMED)
            .and_then(|()| dir.create(STREAMED, WRITABLE));
        let file = file.doing("write", "the upload")?;
        Ok(Some(Target {
            file,
            offset: 0,
            size: limits::FILE,
            holes: true,
            uncached: false,
            base: None,
        }))
    }

    fn reserve(&mut self, bytes: u64) -> Result<()> {
        self.draft.space.reserve(bytes)
    }

    fn write_failed(&mut self, (): &(), error: io::Error) -> Error {
        hbackup_os_core::Error::new("write", "the upload", error).into()
    }

    fn arrived(&mut self, (): (), arrival: Arrival<'_>) -> Result<()> {
        let Draft {
            staging,
            publisher,
            streamed,
            ..
        } = self.draft;
        let Arrival::File(file, content) = arrival else {
            *streamed.lock() = None;
            return Ok(staging.dir.remove(STREAMED).doing("remove", "the upload")?);
        };
        self.draft
            .seal(&file, &content)
            .doing("write", "the upload")?;
        let staged = Staged {
            path: RelPath::root(),
            content,
        };
        self.added += publisher.publish(&Anchor::new(staging.dir.clone(), STREAMED), &[staged])?;
        *streamed.lock() = Some(content);
        Ok(())
    }
}
