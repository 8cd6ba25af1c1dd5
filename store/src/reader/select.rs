//! Works out which backup a user means by BACKUP: an id, a prefix of one, a NAME, or a path under
//! `data/`.

use std::collections::BTreeSet;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Selector;
use hbackup_proto_core::{BackupId, Record, RelPath};

use super::{PlainBackup, PlainReader, near_miss};
use crate::{Catalog, Error, Result};

/// Choices that an error lists.
const LISTED: usize = 100;

fn lines(choices: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    choices
        .into_iter()
        .take(LISTED)
        .map(|choice| format!("\n{choice}"))
        .collect()
}

impl PlainReader {
    pub fn open(&self, selector: &Selector) -> Result<PlainBackup> {
        let Selector { text, user, host } = selector;
        if let Some(backup) = self.open_exactly(selector)? {
            return Ok(backup);
        }
        let shown = Text(text);
        let unknown = || {
            Error::Unacceptable(format!(
                "no backup is called {shown}; `hbackup list` shows them"
            ))
        };
        let path = RelPath::normalize(text)
            .ok()
            .filter(|path| !path.is_root())
            .ok_or_else(unknown)?;
        let mut catalog = self.catalog()?;
        let is_other = |record: &mut Record| !record.is_of(user.as_ref(), host.as_ref());
        let others: Vec<Record> = catalog.records.extract_if(.., is_other).collect();
        if path.starts_like_an_id() && path.depth() == 1 {
            return self
                .open_by_id(&catalog, path.as_bytes())?
                .ok_or_else(unknown);
        } else if let Some(backup) = self.open_by_name(&catalog, &path)? {
            return Ok(backup);
        }
        let near_miss = near_miss::refuse(&path, &catalog.records, &others).err();
        // The path in a summary line starts with `data/`, and must work even if that is a NAME.
        let without_data = RelPath::new("data").ok().and_then(|data| path.below(&data));
        let trees = [near_miss.is_none().then_some(path), without_data]
            .into_iter()
            .flatten();
        let found = self.open_by_path(&catalog, trees, user.is_none() && host.is_none())?;
        found.ok_or_else(|| near_miss.unwrap_or_else(unknown))
    }

    /// Opens what `Selector::exactly` names, reading no other record. `None` for any other selector.
    fn open_exactly(&self, selector: &Selector) -> Result<Option<PlainBackup>> {
        let Some((series, id)) = selector.exact_backup() else {
            return Ok(None);
        };
        match self.store.lock_record(&series, &id)? {
            Some(locked) => self.open_record(&locked.record).map(Some),
            None => Err(Error::Unacceptable(format!(
                "the backup {id} has been removed"
            ))),
        }
    }

    fn open_by_id(&self, catalog: &Catalog, prefix: &[u8]) -> Result<Option<PlainBackup>> {
        let starts = |id: &BackupId| id.as_str().as_bytes().starts_with(prefix);
        if let Some(bad) = catalog.unreadable.iter().find(|bad| starts(&bad.id)) {
            let advice = "its files can be restored by their path under data/";
            return Err(Error::Damaged(format!("{bad}\n{advice}")));
        }
        match &catalog
            .records
            .iter()
            .filter(|it| starts(&it.id))
            .collect::<Vec<_>>()[..]
        {
            [] => Ok(None),
            [record] => self.open_record(record).map(Some),
            several => {
                let (prefix, count) = (Text(prefix), several.len());
                let ids = lines(
                    several
                        .iter()
                        .map(|it| format!("{} {}", it.id, it.series())),
                );
                Err(Error::Ambiguous(format!(
                    "{prefix} starts the ids of {count} backups:{ids}"
                )))
            }
        }
    }

    fn open_by_name(&self, catalog: &Catalog, name: &RelPath) -> Result<Option<PlainBackup>> {
        let named = || {
            catalog
                .records
                .iter()
                .filter(|record| record.name.path() == name)
        };
        let series = named().map(Record::series).collect::<BTreeSet<_>>();
        if series.len() > 1 {
            let (count, series) = (series.len(), lines(&series));
            let advice = "choose one with --user and --host, or give an id";
            return Err(Error::Ambiguous(format!(
                "{name} is in {count} series; {advice}:{series}"
            )));
        }
        let whole = named().rfind(|record| !record.is_saved_by_sync());
        let Some(newest) = whole.or_else(|| named().next_back()) else {
            return Ok(None);
        };
        let mut backup = self.open_record(newest)?;
        if let Some(loss) = self.loss_after(newest, catalog)? {
            backup
                .damage
                .get_or_insert(format!("{loss}; the older {} is used instead", newest.id));
        }
        Ok(Some(backup))
    }

    /// The first of `trees` that is a backup's tree or, with `or_unrecorded`, that is there at all.
    fn open_by_path(
        &self,
        catalog: &Catalog,
        trees: impl Iterator<Item = RelPath>,
        or_unrecorded: bool,
    ) -> Result<Option<PlainBackup>> {
        for tree in trees.filter(|tree| !tree.is_root()) {
            if let Some(record) = catalog.records.iter().rfind(|record| record.tree == tree) {
                return self.open_record(record).map(Some);
            } else if or_unrecorded && let Some(backup) = self.open_tree(&tree)? {
                return Ok(Some(backup));
            }
        }
        Ok(None)
    }
}
