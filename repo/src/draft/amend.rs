//! The end of a backup: the client amends each entry whose content did not arrive, and commits.

use hbackup_os_core::{Context, Spool, SpoolReader, pipeline};
use hbackup_proto_core::Record;
use hbackup_proto_core::listing::{self, Change, Placed};
use hbackup_proto_core::wire::{self, Commit};

use super::build::BATCH_ENTRIES;
use super::inbox::StreamInbox;
use super::{Built, Deferred, Draft, DraftManifest, Lacking};
use crate::manifests::{ManifestWriter, manifest_entries};
use crate::transaction::FinishedBackup;
use crate::{Error, Result};

/// A backup whose uploads are all in the store, or are known to be lacking.
pub struct Uploaded<'a> {
    draft: &'a Draft,
    manifest: DraftManifest,
    reuses_previous: bool,
    /// How many bytes of the uploads were new to the store.
    added: u64,
    /// The entries that still need an amendment, in order.
    lacking: SpoolReader<Lacking>,
    /// It is `None` until the first amendment.
    amendments: Option<Spool<Change>>,
}

fn malformed(what: &str) -> Error {
    wire::Error::malformed(what).into()
}

impl Draft {
    /// Waits until the store has every upload, and adds the files that waited for one. It must be
    /// called after every inbox has been finished.
    pub fn finish_uploads(&self, built: Built) -> Result<Uploaded<'_>> {
        if !self.requested.is_empty() {
            return Err(malformed("content that was asked for never came"));
        }
        let added = self.transaction.finish_uploads()?;
        if let Some(own_content) = &self.own_content {
            own_content.finish_uploads(self.transaction.work_directory())?;
        }
        let reuses_previous = built.deferred.is_none();
        if let Some(deferred) = built.deferred {
            self.add_deferred(deferred)?;
        }
        Ok(Uploaded {
            draft: self,
            manifest: built.manifest,
            reuses_previous,
            added,
            lacking: self.take_lacking()?,
            amendments: None,
        })
    }

    /// Adds the files whose content was uploaded for another file. If that upload has failed, they
    /// are lacking too.
    fn add_deferred(&self, deferred: SpoolReader<Deferred>) -> Result<()> {
        for batch in pipeline::batches(deferred, |_| 1.0 / BATCH_ENTRIES as f32) {
            let mut writer = self.transaction.entry_writer()?;
            for (index, path, content) in batch? {
                let missing = self
                    .add_file(writer.as_mut(), &path, &content)
                    .doing("link", &path)?;
                if missing.is_some() {
                    self.note_lacking(index, path)?;
                }
            }
        }
        Ok(())
    }

    /// The lacking entries in order, in a spool so that they can be read twice.
    fn take_lacking(&self) -> Result<SpoolReader<Lacking>> {
        let mut spool = Spool::new(&self.scratch())?;
        if let Some(sorter) = self.lacking.lock().take() {
            for lacking in sorter.finish()? {
                spool.push(&lacking?)?;
            }
        }
        Ok(spool.finish()?)
    }
}

impl Uploaded<'_> {
    /// The indices of the entries that the client must amend, in order.
    pub fn lacking(&self) -> impl Iterator<Item = Result<u64>> + use<> {
        self.lacking.rewound().map(|lacking| {
            let (index, _path) = lacking?;
            Ok(index)
        })
    }

    /// Takes the client's last word on the next lacking entry. If that names new content, the
    /// client must just have streamed it.
    pub fn amend(&mut self, change: Change) -> Result<()> {
        let not_lacking = "an entry was amended that was not lacking";
        let Some(next) = self.lacking.next() else {
            return Err(malformed(not_lacking));
        };
        let (_index, path) = next?;
        if path != *change.path() {
            return Err(malformed(not_lacking));
        }

        if let Change::Put(entry) = &change {
            if entry.is_dir() || entry.validate().is_err() {
                return Err(malformed("an amended entry is invalid"));
            }
            let mut writer = self.draft.transaction.entry_writer()?;
            let missing = self
                .draft
                .add_entry(writer.as_mut(), entry)
                .doing("link", &entry.path)?;
            if missing.is_some() {
                return Err(malformed("an amended entry's content was not sent"));
            }
        }

        let amendments = match &mut self.amendments {
            Some(amendments) => amendments,
            None => self.amendments.insert(Spool::new(&self.draft.scratch())?),
        };
        amendments.push(&change)?;
        Ok(())
    }

    /// Makes the backup durable, and records it. It fails unless every lacking entry has been
    /// amended, and the client has computed the same manifest as the server.
    pub fn commit(mut self, commit: Commit, streams: &StreamInbox<'_>) -> Result<Record> {
        if self.lacking.next().is_some() {
            return Err(malformed("an entry that lacks its content was not amended"));
        }
        self.apply_amendments()?;
        let (summary, manifest) = match &self.manifest {
            DraftManifest::Previous(summary) => (*summary, None),
            DraftManifest::New(manifest) => (manifest.summary, Some(manifest)),
        };
        let added = self.added + streams.added;
        self.draft.transaction.commit(FinishedBackup {
            record: self.draft.final_record(summary, commit, added)?,
            manifest,
            reuses_previous: self.reuses_previous,
        })
    }

    /// Writes the manifest anew, if any entry has been amended.
    fn apply_amendments(&mut self) -> Result<()> {
        let Some(amendments) = self.amendments.take() else {
            return Ok(());
        };
        // A backup that reuses a manifest asks for nothing, so it has nothing to amend.
        let DraftManifest::New(old) = &self.manifest else {
            return Ok(());
        };
        let entries = manifest_entries(&old.manifest, old.summary.digest);
        let changes = amendments.finish()?.map(|change| Ok(change?));
        let mut amended = ManifestWriter::create(self.draft.transaction.work_directory())?;
        for applied in listing::apply(entries, changes) {
            amended.push(&applied?.entry)?;
        }
        self.manifest = DraftManifest::New(amended.finish()?);
        Ok(())
    }
}
