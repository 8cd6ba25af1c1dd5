//! `manifests/<sha256>.jsonl.zst`: the manifests, which equal backups share.

use std::fs::File;
use std::io;

use hbackup_os_core::{Context, Dir, Errno, if_exists, is_errno};
use hbackup_proto_core::manifest::{self, Manifest, Summary};
use hbackup_proto_core::{Entry, RelPath, Sha256};

use crate::layout::Area;
use crate::locks::still_named;
use crate::stale::unless_gone;
use crate::{Error, PlainStore, Result, is_no_damage};

pub(crate) fn file_name(name: &Sha256) -> Vec<u8> {
    format!("{name}.jsonl.zst").into_bytes()
}

/// The error for a manifest that cannot be used. It is damage unless the fault lies with this process.
fn unusable(name: Sha256, cause: manifest::Error) -> Error {
    match cause {
        manifest::Error::Io(error) if is_no_damage(&error) => {
            hbackup_os_core::Error::new("read the manifest", name, error).into()
        }
        cause => Error::Manifest { name, cause },
    }
}

/// A manifest's entries, with errors that name it.
pub fn entries(
    manifest: &Manifest,
    name: Sha256,
) -> impl Iterator<Item = Result<Entry>> + Send + use<> {
    manifest
        .entries()
        .map(move |entry| entry.map_err(|cause| unusable(name, cause)))
}

/// A manifest that is being written in staging.
pub(crate) struct NewManifest {
    writer: manifest::Writer<File>,
    file: File,
    name: Vec<u8>,
}

/// A finished manifest in staging.
pub(crate) struct StagedManifest {
    pub(crate) summary: Summary,
    pub(crate) manifest: Manifest,
    name: Vec<u8>,
}

impl NewManifest {
    pub(crate) fn create(staging: &Dir) -> Result<NewManifest> {
        let name = Dir::temporary_name();
        let file = staging
            .create(&name, 0o644)
            .doing("write", "the manifest")?;
        let writer = file
            .try_clone()
            .and_then(manifest::Writer::new)
            .doing("write", "the manifest")?;
        Ok(NewManifest { writer, file, name })
    }

    pub(crate) fn push(&mut self, entry: &Entry) -> Result<()> {
        Ok(self.writer.push(entry).doing("write", "the manifest")?)
    }

    pub(crate) fn finish(self) -> Result<StagedManifest> {
        let summary = self.writer.finish().doing("write", "the manifest")?;
        let manifest = Manifest::open(self.file).map_err(|cause| Error::Manifest {
            name: summary.digest,
            cause,
        })?;
        Ok(StagedManifest {
            summary,
            manifest,
            name: self.name,
        })
    }
}

impl StagedManifest {
    /// Gives it its name durably, in place of a damaged one too. Prune leaves it alone while the
    /// returned lock lives, which must be until a record names it.
    pub(crate) fn publish(&self, store: &PlainStore, staging: &Dir) -> Result<File> {
        let (area, digest) = (store.need(Area::Manifests)?, self.summary.digest);
        let name = file_name(&digest);
        let ours = self.manifest.file();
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
                .rename(&self.name, &area, &name)
                .map(|()| Some(None))
        };
        let publish = || -> io::Result<File> {
            Dir::sync_file(ours)?;
            ours.lock_shared()?;
            // A prune may remove the one that has the name, and a cluster's other mounts learn of
            // that up to a second later.
            for _ in 0..200 {
                match staging.link(&self.name, &area, &name) {
                    Err(error)
                        if is_errno(&error, Errno::EXIST) || is_errno(&error, Errno::STALE) => {}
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
}

impl PlainStore {
    /// Opens a manifest without reading all of it.
    pub(crate) fn open_manifest(&self, name: &Sha256) -> Result<Manifest> {
        let area = self.area(Area::Manifests)?;
        let file = area.map_or(Ok(None), |area| if_exists(area.file(&file_name(name))));
        let file = file.and_then(|file| file.ok_or_else(|| io::Error::other("it is missing")));
        file.map_err(Into::into)
            .and_then(Manifest::open)
            .map_err(|cause| unusable(*name, cause))
    }

    /// Opens a manifest, having checked it against its name.
    pub fn verified_manifest(&self, name: &Sha256) -> Result<Manifest> {
        let manifest = self.open_manifest(name)?;
        manifest
            .verify(name)
            .map_err(|cause| unusable(*name, cause))?;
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
