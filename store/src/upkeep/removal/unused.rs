//! Finds the unused objects: those that have no other link, and that no manifest names.
//!
//! A link count alone proves nothing in a store that was copied without its hard links, or after
//! the limit of links has given a content a second inode. So the counts only give the candidates,
//! and those are then looked for in the manifests. Both sets are sorted on disk, and merged.

use std::collections::HashSet;

use hbackup_os_core::{Context, Scratch, Sorted, Sorter, Spool, SpoolReader};
use hbackup_proto_core::{Address, Md5, Record, Sha256};
use hbackup_repo::manifest_entries;
use serde::{Deserialize, Serialize};

use super::manifests::needed_manifests;
use super::planned::PlannedRemovals;
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::objects::{ObjectId, Objects, Stored};
use crate::disk::trees::key::TreeKey;
use crate::disk::{catalog, manifests};

/// Yields the unused objects, in the order of their ids. A backup may link any of them at any
/// moment, so whoever removes one must count its links again.
pub(super) struct UnusedObjects {
    candidates: SpoolReader<ObjectId>,
    named: Sorted<NamedContent>,
}

/// A content that a manifest names.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct NamedContent {
    address: Address,
    sha256: Sha256,
}

impl NamedContent {
    /// Says whether this sorts before every content that `object` could hold.
    fn comes_before(&self, object: &ObjectId) -> bool {
        if self.address != object.address {
            return self.address < object.address;
        }
        object.collision.is_some_and(|sha256| self.sha256 < sha256)
    }

    /// The name of an object in `hashed_file/` has no SHA-256, so any content at its address
    /// counts.
    fn may_be_in(&self, object: &ObjectId) -> bool {
        self.address == object.address
            && object.collision.is_none_or(|sha256| sha256 == self.sha256)
    }
}

impl UnusedObjects {
    /// Finds the objects that would be unused without the `planned` backups. If there is any
    /// candidate, it fails on a record or a manifest that cannot be read.
    pub(super) fn find(layout: &Layout, planned: &PlannedRemovals) -> Result<UnusedObjects> {
        let going_links = links_that_would_go(layout, planned)?;
        let candidates = find_candidates(layout, going_links)?;
        // The manifests are read after the links were counted. A backup that commits later has
        // linked its objects, which is seen when they are counted again.
        let named = match &candidates.filter {
            Some(filter) => named_contents(layout, planned, filter)?,
            None => Sorter::new(Scratch::Anywhere).finish()?,
        };
        Ok(UnusedObjects {
            candidates: candidates.ids,
            named,
        })
    }

    /// It must be asked about objects in rising order.
    fn is_named(&mut self, object: &ObjectId) -> Result<bool> {
        let next = self.named.seek(|content| content.comes_before(object))?;
        Ok(next.is_some_and(|content| content.may_be_in(object)))
    }
}

impl Iterator for UnusedObjects {
    type Item = Result<ObjectId>;

    fn next(&mut self) -> Option<Result<ObjectId>> {
        loop {
            let candidate = match self.candidates.next()? {
                Ok(candidate) => candidate,
                Err(error) => return Some(Err(error.into())),
            };
            match self.is_named(&candidate) {
                Ok(true) => {}
                Ok(false) => return Some(Ok(candidate)),
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

/// Returns an address for each link in the trees that would go with the `planned` backups.
fn links_that_would_go(layout: &Layout, planned: &PlannedRemovals) -> Result<Sorted<Address>> {
    let mut links = Sorter::new(Scratch::Anywhere);
    if planned.is_empty() {
        return Ok(links.finish()?);
    }
    // These are the trees that stay, and then also those that have been counted once.
    let mut passed_over = HashSet::new();
    catalog::visit(layout, |part| -> Result<()> {
        for record in &part.records {
            if !planned.contains(record) {
                passed_over.insert(TreeKey::of(&record.tree));
            }
        }
        Ok(())
    })?;
    catalog::visit(layout, |part| -> Result<()> {
        for record in &part.records {
            if planned.contains(record) && passed_over.insert(TreeKey::of(&record.tree)) {
                add_links_of(layout, record, &mut links)?;
            }
        }
        Ok(())
    })?;
    Ok(links.finish()?)
}

fn add_links_of(layout: &Layout, record: &Record, links: &mut Sorter<Address>) -> Result<()> {
    // A backup whose manifest is damaged frees more than can be told.
    let Ok(manifest) = manifests::open_verified(layout, &record.manifest) else {
        return Ok(());
    };
    for entry in manifest_entries(&manifest, record.manifest) {
        if let Some(content) = entry?.content() {
            links.push(content.address())?;
        }
    }
    Ok(())
}

/// The objects that their link counts do not show to be in use.
struct RemovalCandidates {
    /// They come in rising order.
    ids: SpoolReader<ObjectId>,
    /// It has their addresses, and is `None` if there are no candidates.
    filter: Option<AddressFilter>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct LinkCount {
    id: ObjectId,
    links: u64,
}

/// Finds the objects that have no other link than those in `going`.
fn find_candidates(layout: &Layout, mut going: Sorted<Address>) -> Result<RemovalCandidates> {
    let objects = Objects::of(layout)?;
    let is_any_going = going.peek().is_some();
    let mut counts = Sorter::new(Scratch::Anywhere);
    for stored in objects.all() {
        // Where no links are going, only the objects with one need a closer look.
        if let Stored::Object(id) = stored?
            && let Some(links) = objects.links(&id).doing("examine", id)?
            && (links == 1 || is_any_going)
        {
            counts.push(LinkCount { id, links })?;
        }
    }

    let mut ids = Spool::new(&Scratch::Anywhere)?;
    let mut filter = None;
    for count in counts.finish()? {
        let LinkCount { id, links } = count?;
        let remaining = links.saturating_sub(take_links(&mut going, &id.address)?);
        if remaining <= 1 {
            let filter = filter.get_or_insert_with(AddressFilter::new);
            filter.add(&id.address);
            ids.push(&id)?;
        }
    }
    let ids = ids.finish()?;
    Ok(RemovalCandidates { ids, filter })
}

/// Moves past all the `links` up to `address`, and returns how many are to that very address.
fn take_links(links: &mut Sorted<Address>, address: &Address) -> Result<u64> {
    let mut count = 0;
    while links.seek(|link| link < address)? == Some(address) {
        if let Some(Err(error)) = links.next() {
            return Err(error.into());
        }
        count += 1;
    }
    Ok(count)
}

/// Returns the contents that pass `filter`, from every manifest that stays.
fn named_contents(
    layout: &Layout,
    planned: &PlannedRemovals,
    filter: &AddressFilter,
) -> Result<Sorted<NamedContent>> {
    let mut named = Sorter::new(Scratch::Anywhere);
    for name in needed_manifests(layout, planned)? {
        let manifest = manifests::open_verified(layout, &name)?;
        for entry in manifest_entries(&manifest, name) {
            if let Some(content) = entry?.content()
                && filter.may_hold(&content.address())
            {
                named.push(NamedContent {
                    address: content.address(),
                    sha256: content.sha256,
                })?;
            }
        }
    }
    Ok(named.finish()?)
}

/// A Bloom filter of the candidates' addresses. It rules out most of what the manifests name, so
/// that only the rest needs sorting.
struct AddressFilter {
    words: Vec<u64>,
}

impl AddressFilter {
    /// These take 4 MiB.
    const WORDS: usize = 1 << 19;

    fn new() -> AddressFilter {
        let words = vec![0; AddressFilter::WORDS];
        AddressFilter { words }
    }

    fn add(&mut self, address: &Address) {
        let (index, bits) = AddressFilter::word_and_bits(address);
        self.words[index] |= bits;
    }

    /// It is true of every address that has been added, and of a few others.
    fn may_hold(&self, address: &Address) -> bool {
        let (index, bits) = AddressFilter::word_and_bits(address);
        self.words[index] & bits == bits
    }

    /// Chooses a word, and two bits in it, by different parts of the MD5.
    fn word_and_bits(address: &Address) -> (usize, u64) {
        let Md5(md5) = address.md5;
        let hash = u128::from_le_bytes(md5);
        let index = (hash >> 64) as usize % AddressFilter::WORDS;
        let first_bit = 1 << (hash % 64);
        let second_bit = 1 << ((hash >> 8) % 64);
        (index, first_bit | second_bit)
    }
}
