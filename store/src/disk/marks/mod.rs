//! `damaged/` holds the marks. A marked content counts as missing, so the server asks for it again.
//!
//! A mark is named by the content's address. It has a line for each loss that the content would
//! repair.

mod loss;

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Write};
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, if_exists};
use hbackup_proto_core::{Address, Content};

pub use self::loss::Loss;
use super::layout::{Area, INNER_FILE, Layout};
use super::litter::is_litter;
use crate::Result;

/// The empty file that stands for damage to records and manifests, which has no address.
const METADATA: &[u8] = b"metadata";

/// The marks of a store. If it had none when this was opened, this never sees any, and asking it
/// costs nothing.
#[derive(Clone)]
pub struct Marks {
    /// It is `None` if there were no marks.
    area: Option<Arc<Dir>>,
}

impl Marks {
    pub(crate) fn open(layout: &Layout) -> Result<Marks> {
        let Some(area) = layout.area(Area::Damaged)? else {
            return Ok(Marks { area: None });
        };
        let has_marks = area.has_any(|name| !is_litter(name));
        if !has_marks.doing("list", "damaged/")? {
            return Ok(Marks { area: None });
        }
        Ok(Marks { area: Some(area) })
    }

    /// Says whether the store had no marks, not even that for metadata, when this was opened.
    pub(crate) fn is_empty(&self) -> bool {
        self.area.is_none()
    }

    /// Lists the addresses that are marked.
    pub fn addresses(&self) -> Result<Vec<Address>> {
        let Some(area) = &self.area else {
            return Ok(Vec::new());
        };
        let names = area.list().doing("list", "damaged/")?;
        let addresses = names
            .iter()
            .filter_map(|listed| Address::parse(&listed.name));
        Ok(addresses.collect())
    }

    fn open_mark(&self, address: Address) -> io::Result<Option<File>> {
        match &self.area {
            Some(area) => if_exists(area.file(address.to_string().as_bytes())),
            None => Ok(None),
        }
    }

    /// Says whether `address` has a mark, for whichever content.
    pub(crate) fn has(&self, address: Address) -> io::Result<bool> {
        Ok(self.open_mark(address)?.is_some())
    }

    /// Reads the losses in the mark of `address`, a line at a time. Without a mark there are none.
    pub(crate) fn losses(
        &self,
        address: Address,
    ) -> io::Result<impl Iterator<Item = io::Result<Loss>> + use<>> {
        let mark = self.open_mark(address)?;
        let lines = mark
            .into_iter()
            .flat_map(|file| BufReader::new(file).split(b'\n'));
        Ok(lines.map(|line| Ok(Loss::from_line(&line?))))
    }

    /// Says whether the server must ask for this content again.
    ///
    /// Of two contents with one address, only one may be marked. A mark without any line counts for
    /// both.
    pub(crate) fn is_marked(&self, content: &Content) -> io::Result<bool> {
        let mut names_other_content = false;
        for loss in self.losses(content.address())? {
            if loss?.may_be_of(&content.sha256) {
                return Ok(true);
            }
            names_other_content = true;
        }
        Ok(!names_other_content && self.has(content.address())?)
    }

    /// Takes a repaired content out of the mark of its address. The mark itself goes unless it also
    /// lists losses of another content. The repair must be durable by now.
    pub(crate) fn lift(&self, content: &Content) -> io::Result<()> {
        let address = content.address();
        let is_repaired = |loss: &Loss| loss.may_be_of(&content.sha256);
        let mut remaining = self
            .losses(address)?
            .filter(|loss| !loss.as_ref().is_ok_and(is_repaired))
            .peekable();
        match &self.area {
            Some(area) if remaining.peek().is_some() => replace_mark(area, address, remaining),
            _ => self.clear(address),
        }
    }

    /// Removes the mark of `address`. It is no error if there is none.
    pub fn clear(&self, address: Address) -> io::Result<()> {
        match &self.area {
            Some(area) => area.remove(address.to_string().as_bytes()),
            None => Ok(()),
        }
    }
}

/// Marks an address durably, in place of any earlier mark. `losses` may be read from that one.
pub(crate) fn write(
    layout: &Layout,
    address: Address,
    losses: impl Iterator<Item = io::Result<Loss>>,
) -> Result<()> {
    let area = layout.required_area(Area::Damaged)?;
    let written = replace_mark(&area, address, losses);
    Ok(written.doing("write", format_args!("damaged/{address}"))?)
}

fn replace_mark(
    area: &Dir,
    address: Address,
    losses: impl Iterator<Item = io::Result<Loss>>,
) -> io::Result<()> {
    area.replace(address.to_string().as_bytes(), |temporary| {
        let mut lines = BufWriter::new(area.create(temporary, INNER_FILE)?);
        for loss in losses {
            writeln!(lines, "{}", loss?.to_line())?;
        }
        Dir::sync_file(&lines.into_inner()?)
    })?;
    area.sync()
}

/// Notes that a record or a manifest is damaged, so that replication offers them again.
pub(crate) fn mark_metadata(layout: &Layout) -> Result<()> {
    if let Some(area) = layout.area(Area::Damaged)? {
        area.open_or_create(METADATA, INNER_FILE)
            .doing("write", "damaged/metadata")?;
    }
    Ok(())
}

/// Undoes `mark_metadata`. Where there is no such mark, it needs no right to write.
pub(crate) fn unmark_metadata(layout: &Layout) -> Result<()> {
    if let Some(area) = layout.area(Area::Damaged)?
        && area.has(METADATA).unwrap_or(true)
    {
        area.remove(METADATA).doing("write", "damaged/metadata")?;
    }
    Ok(())
}
