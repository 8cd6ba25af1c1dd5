//! `damaged/`: the checker's marks. A marked content counts as missing, so the server asks for it
//! again. A mark is named by the address, and lists the losses that the content would repair.

mod litter;
pub(crate) mod spares;

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, if_exists};
use hbackup_proto_core::{Address, BackupId, Content, Record, RelPath, Sha256, show};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub(crate) use hbackup_os_core::descriptors::is_no_damage;

pub use self::litter::{holds_litter, is_litter};
pub use self::spares::SecondLook;

use crate::layout::Area;
use crate::{PlainStore, Result};

/// Stands for damage to records and manifests, which has no address.
const METADATA: &[u8] = b"metadata";

/// A damaged object, or a name in a recorded tree that lacks its content.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Loss {
    /// What is lost, where that is known.
    pub(crate) sha256: Option<Sha256>,
    /// The series' directory, the backup, and the path in its tree.
    pub(crate) place: Option<(String, BackupId, RelPath)>,
}

impl Loss {
    pub fn of_object(sha256: Option<Sha256>) -> Loss {
        Loss {
            sha256,
            place: None,
        }
    }

    pub fn in_tree(sha256: Sha256, record: &Record, path: RelPath) -> Loss {
        let series = hbackup_repo::series_key(&record.series());
        Loss {
            sha256: Some(sha256),
            place: Some((series, record.id.clone(), path)),
        }
    }

    pub(crate) fn is_of(&self, sha256: &Sha256) -> bool {
        self.sha256.is_none_or(|lost| lost == *sha256)
    }

    fn to_line(&self) -> Value {
        let mut line = Map::from_iter([("sha256".to_owned(), serde_json::json!(self.sha256))]);
        if let Some((series, id, path)) = &self.place {
            line.insert("series".to_owned(), series.as_str().into());
            line.insert("id".to_owned(), id.as_str().into());
            show::put_bytes(&mut line, "path", path.as_bytes());
        }
        line.into()
    }

    /// A garbled line still says that something is lost.
    fn from_line(line: &[u8]) -> Loss {
        let line: Map<String, Value> = serde_json::from_slice(line).unwrap_or_default();
        let text = |key: &str| line.get(key)?.as_str().map(str::to_owned);
        let place = || {
            let series =
                text("series").filter(|series| RelPath::root().child(series.as_bytes()).is_ok());
            let path = RelPath::new(show::get_bytes(&line, "path")?).ok()?;
            Some((series?, text("id")?.try_into().ok()?, path))
        };
        Loss {
            sha256: text("sha256").and_then(|hex| hex.parse().ok()),
            place: place(),
        }
    }
}

#[derive(Clone)]
pub struct Marks(Option<Arc<Dir>>);

impl PlainStore {
    /// The marks, for reading. If there are none now, it stays so, and asking costs nothing.
    pub fn marks(&self) -> Result<Marks> {
        let Some(dir) = self.area(Area::Damaged)? else {
            return Ok(Marks(None));
        };
        let has_marks = dir
            .has_any(|name| !is_litter(name))
            .doing("list", "damaged/")?;
        Ok(Marks(has_marks.then_some(dir)))
    }

    /// Marks an address, in place of any earlier mark.
    pub fn mark(
        &self,
        address: Address,
        losses: impl Iterator<Item = io::Result<Loss>>,
    ) -> Result<()> {
        let written = write(&*self.need(Area::Damaged)?, address, losses);
        Ok(written.doing("write", format_args!("damaged/{address}"))?)
    }

    /// Notes whether a record or a manifest is damaged, so that replication offers them again.
    pub fn mark_metadata(&self, damaged: bool) -> Result<()> {
        let Some(dir) = self.area(Area::Damaged)? else {
            return Ok(());
        };
        let noted = match damaged {
            true => dir.open_or_create(METADATA, 0o644).map(drop),
            false if dir.has(METADATA).unwrap_or(true) => dir.remove(METADATA),
            false => Ok(()),
        };
        Ok(noted.doing("write", "damaged/metadata")?)
    }
}

fn write(
    dir: &Dir,
    address: Address,
    losses: impl Iterator<Item = io::Result<Loss>>,
) -> io::Result<()> {
    dir.replace(address.to_string().as_bytes(), |temporary| {
        let mut lines = BufWriter::new(dir.create(temporary, 0o644)?);
        for loss in losses {
            writeln!(lines, "{}", loss?.to_line())?;
        }
        Dir::sync_file(&lines.into_inner()?)
    })?;
    dir.sync()
}

impl Marks {
    pub(crate) fn any(&self) -> bool {
        self.0.is_some()
    }

    pub fn addresses(&self) -> Result<Vec<Address>> {
        let names = self
            .0
            .as_ref()
            .map_or(Ok(Vec::new()), |dir| dir.list())
            .doing("list", "damaged/")?;
        Ok(names
            .iter()
            .filter_map(|listed| Address::parse(&listed.name))
            .collect())
    }

    fn open(&self, address: Address) -> io::Result<Option<File>> {
        self.0.as_ref().map_or(Ok(None), |dir| {
            if_exists(dir.file(address.to_string().as_bytes()))
        })
    }

    pub(crate) fn has(&self, address: Address) -> io::Result<bool> {
        Ok(self.open(address)?.is_some())
    }

    pub(crate) fn losses(
        &self,
        address: Address,
    ) -> io::Result<impl Iterator<Item = io::Result<Loss>> + use<>> {
        let lines = self
            .open(address)?
            .into_iter()
            .flat_map(|file| BufReader::new(file).split(b'\n'));
        Ok(lines.map(|line| Ok(Loss::from_line(&line?))))
    }

    /// Whether the server must ask for this content. Of two that share an address, only one may be.
    pub(crate) fn cover(&self, content: &Content) -> io::Result<bool> {
        let mut others = false;
        for loss in self.losses(content.address())? {
            if loss?.is_of(&content.sha256) {
                return Ok(true);
            }
            others = true;
        }
        Ok(!others && self.has(content.address())?)
    }

    /// Takes a repaired content out of its address's mark.
    pub(crate) fn settle(&self, content: &Content) -> io::Result<()> {
        let left =
            |loss: &io::Result<Loss>| !loss.as_ref().is_ok_and(|loss| loss.is_of(&content.sha256));
        let mut left = self.losses(content.address())?.filter(left).peekable();
        match &self.0 {
            Some(dir) if left.peek().is_some() => write(dir, content.address(), left),
            _ => self.clear(content.address()),
        }
    }

    pub fn clear(&self, address: Address) -> io::Result<()> {
        self.0
            .as_ref()
            .map_or(Ok(()), |dir| dir.remove(address.to_string().as_bytes()))
    }
}
