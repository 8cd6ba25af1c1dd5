//! Describes a tree from what is on disk: it gets a manifest and a record, and each of its contents
//! an object.

use hbackup_os_core::Context;
use hbackup_proto_core::{BackupId, Content, Counts, Label, Name, Record, RelPath, Sha256, State};
use hbackup_repo::{Backup, Digests, Entries, ManifestWriter, NewManifest, Selection};
use jiff::Timestamp;

use super::error::NotAdoptable;
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::objects::Objects;
use crate::disk::staging::StagingDir;
use crate::read::backup::PlainBackup;
use crate::read::contents::PlainContents;
use crate::upkeep::repairer::Repairer;

/// A tree that has been read.
pub(super) struct TreeDescription {
    /// Its manifest, which is still in staging.
    pub(super) manifest: NewManifest,
    /// The latest mtime in it, in seconds since 1970.
    last_change: i64,
}

impl TreeDescription {
    /// Hashes the whole tree, writes its manifest, and stores the content that has no sound object.
    pub(super) fn read(layout: &Layout, staging: &StagingDir, tree: &RelPath) -> Result<Self> {
        let Some(backup) = PlainBackup::open_tree(layout, tree)? else {
            return Err(NotAdoptable::Missing.refuse(tree));
        };
        let mut reader = TreeReader {
            tree,
            manifest: ManifestWriter::create(&staging.dir)?,
            contents: backup.contents()?,
            objects: Objects::of(layout)?,
            repairer: Repairer::new(layout)?,
            last_change: 0,
        };
        let entries = backup.list(Selection::all(), Digests::Required)?;
        let read = reader.add_all(entries);
        // The repairer is finished after a failure too, so that it leaves nothing in staging.
        let finished = reader.repairer.finish();
        read?;
        finished?;
        Ok(TreeDescription {
            manifest: reader.manifest.finish()?,
            last_change: reader.last_change,
        })
    }

    /// Makes `record` name this manifest.
    pub(super) fn apply_to(&self, record: &mut Record) {
        record.manifest = self.manifest.summary.digest;
        record.counts = self.manifest.summary.counts;
    }

    /// Returns a record for a tree that never had one, as yet without its manifest. It is dated by
    /// the tree's last change, and its number puts it before the rest of its series.
    pub(super) fn new_record(
        &self,
        tree: &RelPath,
        id_suffix: u16,
        user: &Label,
        host: &Label,
    ) -> Result<Record> {
        let name = match Name::try_from(without_id(tree)) {
            Ok(name) => name,
            Err(cause) => return Err(NotAdoptable::InvalidName(cause).refuse(tree)),
        };
        let now = Timestamp::now();
        let last_change = Timestamp::from_second(self.last_change).unwrap_or(now);
        let time = last_change.min(now);
        Ok(Record {
            id: BackupId::with_suffix(time, id_suffix),
            sequence: 0,
            name,
            user: user.clone(),
            host: host.clone(),
            sync: false,
            source: Vec::new(),
            time,
            finished: time,
            received: None,
            state: State::Complete,
            counts: Counts::default(),
            added: 0,
            tree: tree.clone(),
            manifest: Sha256([0; 32]),
        })
    }
}

/// Returns the NAME in the path of a dated tree, and any other path as it is.
fn without_id(tree: &RelPath) -> RelPath {
    if let Some(first) = tree.prefixes().next()
        && first.starts_like_an_id()
        && let Some(name) = tree.below(&first)
    {
        return name;
    }
    tree.clone()
}

/// What is needed while the entries of a tree are read.
struct TreeReader<'a> {
    tree: &'a RelPath,
    manifest: ManifestWriter,
    contents: PlainContents,
    objects: Objects,
    repairer: Repairer,
    last_change: i64,
}

impl TreeReader<'_> {
    fn add_all(&mut self, entries: Entries<'_>) -> Result<()> {
        for entry in entries {
            let entry = entry?;
            self.manifest.push(&entry)?;
            self.last_change = self.last_change.max(entry.meta.mtime.secs);
            if let Some(content) = entry.content() {
                self.ensure_object(&entry.path, content)?;
            }
        }
        Ok(())
    }

    /// Stores a copy of the file at `path`, unless its content has a sound object.
    fn ensure_object(&mut self, path: &RelPath, content: &Content) -> Result<()> {
        let object = self.objects.open_content(content).doing("look for", path)?;
        if object.is_some_and(|object| object.holds(content)) {
            return Ok(());
        }
        let Some(file) = self.contents.open_path(path).doing("open", path)? else {
            return Err(NotAdoptable::Missing.refuse(self.tree));
        };
        self.repairer.restore_object(content, &file)?;
        Ok(())
    }
}
