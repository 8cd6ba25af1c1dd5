//! Finds the unused objects: those that have no other link and that no manifest names. A link count
//! alone proves nothing in a store that was copied without its hard links, or after the link limit
//! gave a content a second inode.

use std::collections::HashSet;

use hbackup_os_core::{Context, Scratch, Sorted, Sorter, Spool, SpoolError, SpoolReader};
use hbackup_proto_core::{Address, Sha256};

use super::Doomed;
use super::sweep::needed_manifests;
use crate::{Error, ObjectId, PlainStore, Result, Stored, TreeKey};

/// Says of most addresses that they are no candidates, so that only the rest need sorting.
struct Filter(Vec<u64>);

impl Filter {
    const WORDS: usize = 1 << 19;

    fn place(address: &Address) -> (usize, u64) {
        let hash = u128::from_le_bytes(address.md5.0);
        (
            (hash >> 64) as usize % Filter::WORDS,
            1 << (hash % 64) | 1 << ((hash >> 8) % 64),
        )
    }

    fn add(&mut self, address: &Address) {
        let (word, bits) = Filter::place(address);
        self.0[word] |= bits;
    }

    fn may_hold(&self, address: &Address) -> bool {
        let (word, bits) = Filter::place(address);
        self.0[word] & bits == bits
    }
}

fn sorting<T>(result: std::result::Result<T, SpoolError>) -> Result<T> {
    result.map_err(Error::from)
}

/// The objects that would be unused without the backups `doomed`.
pub(super) fn unused(
    store: &PlainStore,
    doomed: &Doomed,
) -> Result<impl Iterator<Item = Result<ObjectId>> + use<>> {
    let (candidates, filter) = unlinked(store, links_of(store, doomed)?)?;
    // The manifests are read after the links were counted. A backup that commits later has linked
    // its objects, which is seen when they are counted again.
    let mut named = named(store, doomed, filter.as_ref())?;
    let mut is_named = move |id: &ObjectId| -> std::result::Result<bool, SpoolError> {
        let next = named
            .seek(|&(address, sha256)| (address, Some(sha256)) < (id.address, id.collision))?;
        Ok(next.is_some_and(|&(address, sha256)| {
            address == id.address && id.collision.is_none_or(|it| it == sha256)
        }))
    };
    Ok(candidates.filter_map(move |id| {
        sorting(id.and_then(|id| Ok((!is_named(&id)?).then_some(id)))).transpose()
    }))
}

/// An address for each link in the trees that would go with `doomed`.
fn links_of(store: &PlainStore, doomed: &Doomed) -> Result<Sorted<Address>> {
    let mut going = Sorter::new(Scratch::Anywhere);
    if doomed.is_empty() {
        return sorting(going.finish());
    }
    let mut counted = HashSet::new();
    store.visit_catalog(|part| -> Result<()> {
        let spared = part
            .records
            .iter()
            .filter(|record| !doomed.contains(record));
        counted.extend(spared.map(|record| TreeKey::of(&record.tree)));
        Ok(())
    })?;
    store.visit_catalog(|part| -> Result<()> {
        for record in part.records.iter().filter(|record| doomed.contains(record)) {
            if !counted.insert(TreeKey::of(&record.tree)) {
                continue;
            }
            // A doomed backup whose manifest is damaged frees more than can be told.
            let Ok(manifest) = store.verified_manifest(&record.manifest) else {
                continue;
            };
            for entry in crate::manifest_entries(&manifest, record.manifest) {
                if let Some(content) = entry?.content() {
                    sorting(going.push(content.address()))?;
                }
            }
        }
        Ok(())
    })?;
    sorting(going.finish())
}

/// The objects that have no other link than those in `going`, in order; and, if there are any,
/// their filter.
fn unlinked(
    store: &PlainStore,
    mut going: Sorted<Address>,
) -> Result<(SpoolReader<ObjectId>, Option<Filter>)> {
    let (objects, mut linked) = (store.objects()?, Sorter::new(Scratch::Anywhere));
    for stored in objects.all() {
        let Stored::Object(id) = stored? else {
            continue;
        };
        let links = objects.links(&id).doing("examine", id)?;
        // Where no links are going, only the objects with one need a closer look.
        let links = links.filter(|&links| links == 1 || going.peek().is_some());
        sorting(links.map_or(Ok(()), |links| linked.push((id, links))))?;
    }
    let (mut candidates, mut filter) = (sorting(Spool::new(&Scratch::Anywhere))?, None);
    for item in sorting(linked.finish())? {
        let (id, mut links) = sorting(item)?;
        while sorting(going.seek(|address| *address < id.address))? == Some(&id.address) {
            sorting(going.next().transpose())?;
            links = links.saturating_sub(1);
        }
        if links <= 1 {
            filter
                .get_or_insert_with(|| Filter(vec![0; Filter::WORDS]))
                .add(&id.address);
            sorting(candidates.push(&id))?;
        }
    }
    Ok((sorting(candidates.finish())?, filter))
}

/// The contents that pass `filter`, of every manifest that stays.
fn named(
    store: &PlainStore,
    doomed: &Doomed,
    filter: Option<&Filter>,
) -> Result<Sorted<(Address, Sha256)>> {
    let mut named = Sorter::new(Scratch::Anywhere);
    if let Some(filter) = filter {
        for name in needed_manifests(store, doomed)? {
            for entry in crate::manifest_entries(&store.verified_manifest(&name)?, name) {
                if let Some(content) = entry?.content().filter(|it| filter.may_hold(&it.address()))
                {
                    sorting(named.push((content.address(), content.sha256)))?;
                }
            }
        }
    }
    sorting(named.finish())
}
