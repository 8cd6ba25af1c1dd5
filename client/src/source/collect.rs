//! The last stage of a listing. It sees every entry in order, on one thread, so it does what
//! depends on earlier entries, which is the hard links. Then it writes each entry to the listing.

use std::collections::{BTreeSet, HashMap};

use hbackup_os_core::{Context, Spool, Stat, inode};
use hbackup_proto_core::RelPath;

use super::examine::{ExamineOutcome, ExaminedEntry};
use super::hard_links::is_name_of;
use super::hash::{EntryHasher, EntryToRead};
use super::observer::{ListingObserver, report_omissions};
use super::owners::OwnerNames;
use super::root::Source;
use crate::Result;
use crate::cache::{HashCheckpoints, ListingItem};

/// What the making of a listing has found, beside the listing itself.
#[derive(Default)]
pub(crate) struct ListingTotals {
    /// How many entries are not directories.
    pub(crate) non_directories: u64,
    /// Whether a pattern left something out.
    pub(crate) has_excluded: bool,
    /// How many files were read again only because of their inode or ctime, and had not changed.
    pub(crate) read_in_vain: u64,
    /// The directories from which a name vanished before it could be read.
    pub(crate) vanished_from: BTreeSet<RelPath>,
}

/// Writes examined entries to the listing.
pub(super) struct ListingCollector<'a> {
    source: &'a Source,
    checkpoints: &'a HashCheckpoints,
    observer: &'a dyn ListingObserver,
    listing: &'a mut Spool<ListingItem>,
    owners: OwnerNames,
    /// The first item in the listing of each inode that has several names. The key is the first
    /// name that the scan found, which may since have vanished.
    linked_items: HashMap<RelPath, ListingItem>,
    totals: ListingTotals,
}

impl<'a> ListingCollector<'a> {
    pub(super) fn new(
        source: &'a Source,
        checkpoints: &'a HashCheckpoints,
        observer: &'a dyn ListingObserver,
        listing: &'a mut Spool<ListingItem>,
    ) -> ListingCollector<'a> {
        ListingCollector {
            source,
            checkpoints,
            observer,
            listing,
            owners: OwnerNames::default(),
            linked_items: HashMap::new(),
            totals: ListingTotals::default(),
        }
    }

    /// Writes the next batch, and lets the listing's readers see it.
    pub(super) fn collect(&mut self, batch: Vec<ExaminedEntry>) -> Result<()> {
        let mut last_path = None;
        for examined in batch {
            let Some(item) = self.complete(examined)? else {
                continue;
            };
            if !item.entry.is_dir() {
                self.totals.non_directories += 1;
            }
            self.listing.push(&item)?;
            last_path = Some(item.entry.path);
        }
        self.listing.flush()?;
        if let Some(last_path) = last_path {
            self.checkpoints.forget_up_to(&last_path);
        }
        Ok(())
    }

    pub(super) fn into_totals(self) -> ListingTotals {
        self.totals
    }

    /// The finished item of an entry, or `None` if the listing gets none for it.
    fn complete(&mut self, examined: ExaminedEntry) -> Result<Option<ListingItem>> {
        let mut first_name = examined.first_name;
        let mut item = match examined.outcome {
            ExamineOutcome::Ready(item) => item,
            ExamineOutcome::ReadInVain(item) => {
                self.totals.read_in_vain += 1;
                item
            }
            ExamineOutcome::FurtherName(path, stat) => {
                let Some(item) = self.item_of_further_name(&path, &stat, &mut first_name)? else {
                    self.note_vanished(&path)?;
                    return Ok(None);
                };
                item
            }
            ExamineOutcome::Vanished(path) => {
                self.note_vanished(&path)?;
                return Ok(None);
            }
            ExamineOutcome::Nameless(path, why) => {
                self.observer.lacks(&path, &why)?;
                return Ok(None);
            }
        };
        self.owners.fill_in(&mut item.entry);
        report_omissions(&item.entry, self.observer)?;
        if !item.is_skipped() {
            item.entry.hardlink = first_name.map(|name| self.hard_link_label(name, &item));
        }
        Ok(Some(item))
    }

    /// The label for an item whose inode has several names: the path of that inode's first item,
    /// which may be this one.
    fn hard_link_label(&mut self, first_name: RelPath, item: &ListingItem) -> RelPath {
        let first_item = self
            .linked_items
            .entry(first_name)
            .or_insert_with(|| item.clone());
        first_item.entry.path.clone()
    }

    /// The item for a further name of an inode, or `None` if that name has vanished.
    ///
    /// It is a copy of what was read under an earlier name, if this path still holds just that.
    /// Otherwise the name is read itself. It then stays a hard link only if it is the first of its
    /// inode in the listing, and `first_name` is cleared if not.
    fn item_of_further_name(
        &self,
        path: &RelPath,
        scanned: &Stat,
        first_name: &mut Option<RelPath>,
    ) -> Result<Option<ListingItem>> {
        let earlier = first_name
            .as_ref()
            .and_then(|name| self.linked_items.get(name));
        if let Some(earlier) = earlier
            && is_name_of(self.source, path, earlier)
        {
            return Ok(Some(earlier.with_path(path)));
        }

        let kind = inode::kind(scanned);
        let mut hasher = EntryHasher::new(&self.source.anchor, self.checkpoints);
        let read = hasher.read_one(EntryToRead { path, kind });
        let Some(item) = read.doing("read", self.source.show(path))? else {
            return Ok(None);
        };
        if earlier.is_some() || !item.has_inode_of(scanned) {
            *first_name = None;
        }
        Ok(Some(item))
    }

    /// An entry that has vanished counts as deleted, unless it is the source itself.
    fn note_vanished(&mut self, path: &RelPath) -> Result<()> {
        let Some(dir) = path.parent() else {
            return Err(self.source.vanished_error());
        };
        self.totals.vanished_from.insert(dir);
        Ok(())
    }
}
