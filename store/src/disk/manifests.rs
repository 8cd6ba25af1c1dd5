//! `manifests/<sha256>.jsonl.zst` holds the manifests. Equal backups have the same one.
//!
//! A backup holds a shared lock on its manifest from before that has its name until a record names
//! it. So a manifest that can be locked, and that no record names afterwards, is unused.

use std::fs::File;
use std::io;
use std::time::Duration;

use hbackup_os_core::{Context, Dir, Errno, if_exists, is_errno};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::manifest::Manifest;
use hbackup_repo::{NewManifest, manifest_error};

use super::file_locks::{self, IfInUse, is_still_named};
use super::layout::{Area, AreaListing, Layout};
use super::stale::unless_gone;
use crate::Result;

const SUFFIX: &str = ".jsonl.zst";
/// How often a new manifest tries for its name. A prune may remove the one that has the name, and a
/// cluster's other mounts learn of that up to a second later.
const MOST_TRIES: usize = 200;
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(50);

#[derive(Debug, thiserror::Error)]
#[error("it is missing")]
struct ManifestIsMissing;

fn file_name(name: &Sha256) -> Vec<u8> {
    format!("{name}{SUFFIX}").into_bytes()
}

/// Returns the manifest whose file is called exactly `listed`, if there can be one.
fn parse_file_name(listed: &[u8]) -> Option<Sha256> {
    let digits = str::from_utf8(listed).ok()?.strip_suffix(SUFFIX)?;
    let name = digits.parse().ok()?;
    if file_name(&name) != listed {
        return None;
    }
    Some(name)
}

/// Opens a manifest without reading all of it. One that is missing counts as damaged.
pub(crate) fn open(layout: &Layout, name: &Sha256) -> Result<Manifest> {
    let area = layout.area(Area::Manifests)?;
    let file = open_file(area.as_deref(), name);
    drop(area);
    let file = file.map_err(|cause| manifest_error(*name, cause.into()))?;
    Manifest::open(file).map_err(|cause| manifest_error(*name, cause))
}

fn open_file(area: Option<&Dir>, name: &Sha256) -> io::Result<File> {
    if let Some(area) = area
        && let Some(file) = if_exists(area.file(&file_name(name)))?
    {
        return Ok(file);
    }
    Err(io::Error::other(ManifestIsMissing))
}

/// Opens a manifest, having read all of it and checked it against its name.
pub(crate) fn open_verified(layout: &Layout, name: &Sha256) -> Result<Manifest> {
    let manifest = open(layout, name)?;
    manifest
        .verify(name)
        .map_err(|cause| manifest_error(*name, cause))?;
    Ok(manifest)
}

/// Lists the manifests' names.
pub(crate) fn list(layout: &Layout) -> Result<AreaListing<Sha256>> {
    let mut listing = AreaListing::empty();
    let Some(area) = layout.area(Area::Manifests)? else {
        return Ok(listing);
    };
    for listed in area.list().doing("list", "manifests/")? {
        match parse_file_name(&listed.name) {
            Some(name) => listing.names.push(name),
            None => listing.strays.push(Area::Manifests.path([&*listed.name])),
        }
    }
    Ok(listing)
}

/// Gives a new manifest, whose file is in `staging`, its name durably. If a sound manifest has that
/// name it stays, and a damaged one is replaced.
///
/// Prune leaves the manifest alone while the returned lock lives, which must be until a record
/// names it.
pub(crate) fn publish(layout: &Layout, new: &NewManifest, staging: &Dir) -> Result<File> {
    let area = layout.required_area(Area::Manifests)?;
    let lock = give_name(new, staging, &area).doing("write", "the manifest")?;
    area.sync().doing("write", "the manifest")?;
    Ok(lock)
}

/// Which file has a manifest's name, after a new manifest has found that name taken.
enum NamedManifest {
    /// The one that was there is sound, and this is a shared lock on it.
    Existing(File),
    /// The new one has replaced a damaged one.
    New,
}

/// Makes sure that a sound file has the new manifest's name, and returns a shared lock on that.
fn give_name(new: &NewManifest, staging: &Dir, area: &Dir) -> io::Result<File> {
    let name = file_name(&new.summary.digest);
    let new_file = new.manifest.file();
    Dir::sync_file(new_file)?;
    new_file.lock_shared()?;
    for _ in 0..MOST_TRIES {
        match staging.link(&new.file_name, area, &name) {
            Ok(()) => return new_file.try_clone(),
            Err(error) if is_errno(&error, Errno::EXIST) || is_errno(&error, Errno::STALE) => {}
            Err(error) => return Err(error),
        }
        match unless_gone(keep_or_replace(new, staging, area, &name))? {
            Some(NamedManifest::Existing(lock)) => return Ok(lock),
            Some(NamedManifest::New) => return new_file.try_clone(),
            None => std::thread::sleep(PAUSE_BETWEEN_TRIES),
        }
    }
    Err(Errno::STALE.into())
}

/// Verifies the file that has `name`, and replaces it if it is damaged. It returns `None` if a
/// prune has removed that file meanwhile, so that the name must be tried again.
fn keep_or_replace(
    new: &NewManifest,
    staging: &Dir,
    area: &Dir,
    name: &[u8],
) -> io::Result<Option<NamedManifest>> {
    let existing = area.file(name)?;
    existing.lock_shared()?;
    if !is_still_named(&existing, area, name)? {
        return Ok(None);
    }
    let is_sound = Manifest::open(existing.try_clone()?)
        .is_ok_and(|manifest| manifest.verify(&new.summary.digest).is_ok());
    if is_sound {
        return Ok(Some(NamedManifest::Existing(existing)));
    }
    staging.rename(&new.file_name, area, name)?;
    Ok(Some(NamedManifest::New))
}

/// A manifest under an exclusive lock, which no backup can come to name while this lives.
pub(crate) struct LockedManifest<'a> {
    area: &'a Dir,
    pub(crate) name: Sha256,
    _lock: File,
}

impl<'a> LockedManifest<'a> {
    /// Locks the manifest `name` in `area`. It returns `None` if that is in use or missing.
    pub(crate) fn try_lock(area: &'a Dir, name: Sha256) -> Result<Option<LockedManifest<'a>>> {
        let locked = file_locks::open_exclusive(area, &file_name(&name), IfInUse::PassOver);
        let Some(lock) = locked.doing("lock the manifest", name)? else {
            return Ok(None);
        };
        Ok(Some(LockedManifest {
            area,
            name,
            _lock: lock,
        }))
    }

    /// Removes it. The records must have been read since it was locked, and none may name it.
    pub(crate) fn remove(&self) -> Result<()> {
        let removed = self.area.remove(&file_name(&self.name));
        Ok(removed.doing("remove the manifest", self.name)?)
    }
}
