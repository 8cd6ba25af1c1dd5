//! `manifests/<sha256>.jsonl.zst`: the manifests, which equal backups share.

use std::fs::File;
use std::io;

use hbackup_os_core::{Context, Dir, Errno, if_exists, is_errno};
use hbackup_proto_core::manifest::Manifest;
use hbackup_proto_core::{RelPath, Sha256};
use hbackup_repo::{NewManifest, manifest_error};

use crate::layout::Area;
use crate::locks::still_named;
use crate::stale::unless_gone;
use crate::{PlainStore, Result};

pub(crate) fn file_name(name: &Sha256) -> Vec<u8> {
    format!("{name}.jsonl.zst").into_bytes()
}

/// Gives a new manifest its name durably, in place of a damaged one too. Prune leaves it alone while the
/// returned lock lives, which must be until a record names it.
pub(crate) fn publish(store: &PlainStore, new: &NewManifest, staging: &Dir) -> Result<File> {
    let (area, digest) = (store.need(Area::Manifests)?, new.summary.digest);
    let name = file_name(&digest);
    let ours = new.manifest.file();
    // `None` if the name must be tried again; otherwise their lock, unless ours replaced theirs.
    let join = || -> io::Result<Option<Option<File>>> {
        let theirs = area.file(&name)?;
        theirs.lock_shared()?;
        if !still_named(&theirs, &area, &name)? {
            return Ok(None);
        }
        if Manifest::open(theirs.try_clone()?)
            .and_then(|it| it.verify(&digest))
            .is_ok()
        {
            return Ok(Some(Some(theirs)));
        }
        staging
            .rename(&new.file_name, &area, &name)
            .map(|()| Some(None))
    };
    let publish = || -> io::Result<File> {
        Dir::sync_file(ours)?;
        ours.lock_shared()?;
        // A prune may remove the one that has the name, and a cluster's other mounts learn of
        // that up to a second later.
        for _ in 0..200 {
            match staging.link(&new.file_name, &area, &name) {
                Err(error) if is_errno(&error, Errno::EXIST) || is_errno(&error, Errno::STALE) => {}
                linked => return linked.and_then(|()| ours.try_clone()),
            }
            if let Some(theirs) = unless_gone(join())? {
                return theirs.map_or_else(|| ours.try_clone(), Ok);
            }
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        Err(Errno::STALE.into())
    };
    Ok(publish()
        .and_then(|lock| area.sync().map(|()| lock))
        .doing("write", "the manifest")?)
}

impl PlainStore {
    /// Opens a manifest without reading all of it.
    pub(crate) fn open_manifest(&self, name: &Sha256) -> Result<Manifest> {
        let area = self.area(Area::Manifests)?;
        let file = area.map_or(Ok(None), |area| if_exists(area.file(&file_name(name))));
        let file = file.and_then(|file| file.ok_or_else(|| io::Error::other("it is missing")));
        file.map_err(Into::into)
            .and_then(Manifest::open)
            .map_err(|cause| manifest_error(*name, cause))
    }

    /// Opens a manifest, having checked it against its name.
    pub fn verified_manifest(&self, name: &Sha256) -> Result<Manifest> {
        let manifest = self.open_manifest(name)?;
        manifest
            .verify(name)
            .map_err(|cause| manifest_error(*name, cause))?;
        Ok(manifest)
    }

    /// The manifests' names, and the paths of what else is beside them.
    pub fn manifest_names(&self) -> Result<(Vec<Sha256>, Vec<RelPath>)> {
        let Some(area) = self.area(Area::Manifests)? else {
            return Ok(Default::default());
        };
        let (mut names, mut strays) = (Vec::new(), Vec::new());
        for listed in area.list().doing("list", "manifests/")? {
            let digest = str::from_utf8(&listed.name)
                .ok()
                .and_then(|name| name.get(..64)?.parse().ok());
            match digest.filter(|digest| file_name(digest) == *listed.name) {
                Some(digest) => names.push(digest),
                None => strays.push(Area::Manifests.path([&*listed.name])),
            }
        }
        Ok((names, strays))
    }
}
