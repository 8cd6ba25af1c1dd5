//! Finds and removes unused objects. An object goes only if it has no other link and no manifest
//! names it: a link count alone proves nothing in a store that was copied without its hard links,
//! or after the link limit gave a content a second inode.

use std::collections::HashSet;
use std::io;

use hbackup_os::{Context, Scratch, Sorted, Sorter, node, pipeline};
use hbackup_proto::{Address, Record, Sha256};

use super::Remover;
use super::sweep::needed_manifests;
use crate::locks::Lock;
use crate::publish::LOCKED_BATCH;
use crate::{Error, ObjectId, Result, Store, Stored, manifests};

/// Says of most addresses that they are no candidates, so that only the rest need sorting.
struct Filter(Vec<u64>);

impl Filter {
    const WORDS: usize = 1 << 19;

    fn place(address: &Address) -> (usize, u64) {
        let hash = u128::from_le_bytes(address.md5.0);
        ((hash >> 64) as usize % Filter::WORDS, 1 << (hash % 64) | 1 << ((hash >> 8) % 64))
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

fn sorting<T>(result: io::Result<T>) -> Result<T> {
    result.map_err(Error::of_spool)
}

/// The objects that would be unused without `doomed`, whose trees hold the links in `going`.
fn unused(
    store: &Store,
    doomed: &[Record],
    mut going: Sorted<Address>,
) -> Result<impl Iterator<Item = Result<ObjectId>> + use<>> {
    let objects = store.objects()?;
    let mut linked = Sorter::new(Scratch::Anywhere);
    for stored in objects.all() {
        let Stored::Object(id) = stored? else { continue };
        let stat = objects.stat(&id).doing("examine", id)?.filter(node::is_file);
        // Where no links are going, only the objects with one need a closer look.
        if let Some(links) =
            stat.map(|it| node::links(&it)).filter(|&links| links == 1 || !doomed.is_empty())
        {
            sorting(linked.push((id, links)))?;
        }
    }
    let (mut candidates, mut filter) =
        (sorting(Scratch::Anywhere.spool())?, Filter(vec![0; Filter::WORDS]));
    let mut any = false;
    for item in sorting(linked.finish())? {
        let (id, mut links) = sorting(item)?;
        while sorting(going.seek(|address| *address < id.address))? == Some(&id.address) {
            sorting(going.next().transpose())?;
            links = links.saturating_sub(1);
        }
        if links <= 1 {
            filter.add(&id.address);
            sorting(candidates.push(&id))?;
            any = true;
        }
    }
    // The manifests are read after the links were counted. A backup that commits later has linked
    // its objects, which is seen when they are counted again.
    let mut named: Sorter<(Address, Sha256)> = Sorter::new(Scratch::Anywhere);
    for name in if any { needed_manifests(store, doomed)? } else { HashSet::new() } {
        for entry in manifests::entries(&store.verified_manifest(&name)?, name) {
            if let Some(content) =
                entry?.content().filter(|content| filter.may_hold(&content.address()))
            {
                sorting(named.push((content.address(), content.sha256)))?;
            }
        }
    }
    let mut named = sorting(named.finish())?;
    let mut is_named = move |id: &ObjectId| -> io::Result<bool> {
        let next = named
            .seek(|&(address, sha256)| (address, Some(sha256)) < (id.address, id.collision))?;
        Ok(next.is_some_and(|&(address, sha256)| {
            address == id.address && id.collision.is_none_or(|it| it == sha256)
        }))
    };
    Ok(sorting(candidates.finish())?.filter_map(move |id| {
        sorting(id.and_then(|id| Ok((!is_named(&id)?).then_some(id)))).transpose()
    }))
}

/// Returns how many objects went, and their bytes.
pub(super) fn remove_unused(remover: &Remover) -> Result<(u64, u64)> {
    let (store, local) = (&remover.store, remover.store.flushes_in_batches());
    let (objects, marks, mut totals) = (store.objects()?, store.marks()?, (0, 0));
    let unused = unused(store, &[], sorting(Sorter::new(Scratch::Anywhere).finish())?)?;
    for batch in pipeline::batches(unused, |_| 1.0 / LOCKED_BATCH as f32) {
        let (batch, mut held) = (batch?, Vec::new());
        let lock = remover.locks.exclusive(Lock::Objects)?;
        for id in batch {
            let mut remove = || -> io::Result<()> {
                let Some(object) = objects.open(&id)?.filter(|it| node::links(&it.stat) == 1)
                else {
                    return Ok(());
                };
                if !local && object.links_uncached()? != 1 {
                    return Ok(());
                }
                let (area, path) = (objects.dir(&id)?, id.path());
                area.remove(path.as_bytes())?;
                totals = (totals.0 + 1, totals.1 + object.size());
                // Freeing a large file takes long, and happens at its last close: after the lock.
                held.push(object);
                for (end, _) in path.rmatch_indices('/') {
                    if !area.remove_dir_if_empty(&path.as_bytes()[..end])? {
                        break;
                    }
                }
                if objects.is_contested(id.address)? || id.collision.is_some() {
                    Ok(())
                } else {
                    marks.clear(id.address)
                }
            };
            remove().doing("remove", id)?;
        }
        drop(lock);
    }
    Ok(totals)
}

/// As `remove_unused` after removing `doomed`, but it only counts.
pub(super) fn forecast(store: &Store, doomed: &[Record]) -> Result<(u64, u64)> {
    let ids: HashSet<_> = doomed.iter().map(|record| (&record.id, &record.tree)).collect();
    let records = store.catalog()?.records;
    let kept = records.iter().filter(|record| !ids.contains(&(&record.id, &record.tree)));
    let mut counted: HashSet<_> = kept.map(|record| &record.tree).collect();
    let mut going = Sorter::new(Scratch::Anywhere);
    for record in doomed.iter().filter(|record| counted.insert(&record.tree)) {
        // A doomed backup whose manifest is damaged frees more than can be told.
        let Ok(manifest) = store.verified_manifest(&record.manifest) else { continue };
        for entry in manifests::entries(&manifest, record.manifest) {
            sorting(entry?.content().map_or(Ok(()), |content| going.push(content.address())))?;
        }
    }
    unused(store, doomed, sorting(going.finish())?)?
        .try_fold((0, 0), |(count, bytes), id| Ok((count + 1, bytes + id?.address.size)))
}
