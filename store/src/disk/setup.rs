//! Makes a store of a directory, and adds what a store of the original's lacks.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use hbackup_os_core::{Context, Dir, Errno, if_exists, is_errno};
use hbackup_proto_core::show::Text;
use rustix::fs::{Access, AtFlags};

use super::file_system;
use super::layout::{Area, FORMAT, FORMAT_FILE, Layout, PRIVATE_DIR, PRIVATE_FILE};
use super::locks::StoreLocks;
use super::ownership::{FileOwner, Ownership};
use crate::Result;

/// Makes a store of any directory, and the directory too if it is missing.
pub(crate) fn init(path: &Path) -> Result<Layout> {
    make_dir(path)?;
    let layout = Layout::open_any_directory(path)?;
    lay_out(&layout)?;
    file_system::check(&layout)?;
    Ok(layout)
}

/// Makes a store's directory, durably, if it is missing. Its parent must exist.
pub(crate) fn make_dir(path: &Path) -> Result<()> {
    Ok(make_dir_durably(path).doing("make the store", Text::path(path))?)
}

fn make_dir_durably(path: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(PRIVATE_DIR).create(path) {
        Ok(()) => Dir::open(&path.join(".."))?.sync(),
        Err(error) if is_errno(&error, Errno::EXIST) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Adds whatever a store needs in order to be written to, and this one lacks. It changes nothing in
/// a store that has it all.
///
/// `store.toml` comes last, once the rest is durable, so that the next run finishes what a crash
/// has interrupted.
pub(crate) fn lay_out(layout: &Layout) -> Result<()> {
    let has_format = layout.has_format()?;
    if layout.is_new()? {
        file_system::try_out(layout)?;
    }
    let owner = FileOwner::of_store(layout)?;
    let mut has_changed = false;
    for area in Area::ALL {
        has_changed |= make_area(&layout.root, area, owner)
            .doing("make", format_args!("{layout}/{}", area.name()))?;
    }
    if has_changed || !has_format {
        let _ownership = Ownership::assume(layout)?;
        StoreLocks::create_files(layout)?;
        layout.root.sync().doing("flush", layout)?;
    }
    if !has_format {
        write_format(&layout.root, owner).doing("write", format_args!("{layout}/store.toml"))?;
    }
    Ok(())
}

/// Makes an area unless it is there, and says whether it did.
fn make_area(root: &Dir, area: Area, owner: Option<FileOwner>) -> io::Result<bool> {
    let name = area.name().as_bytes();
    if root.has(name)? || !root.make_dir_if_missing(name, PRIVATE_DIR)? {
        return Ok(false);
    }
    if let Some(owner) = owner {
        owner.give(root, name)?;
    }
    Ok(true)
}

fn write_format(root: &Dir, owner: Option<FileOwner>) -> io::Result<()> {
    let text = format!("# This directory is an hbackup store.\nformat = {FORMAT}\n");
    root.write_durably(FORMAT_FILE, text.as_bytes(), PRIVATE_FILE)?;
    if let Some(owner) = owner {
        owner.give(root, FORMAT_FILE)?;
    }
    Ok(())
}

/// Fails unless this thread may write everywhere that a backup does. That includes the top itself
/// only while something is still to be made there.
pub(crate) fn check_writable(layout: &Layout) -> Result<()> {
    let mut is_complete = layout.has_format()?;
    for area in Area::ALL {
        is_complete &= check_writable_if_present(layout, area.name())?;
    }
    if !is_complete {
        check_writable_if_present(layout, ".")?;
    }
    Ok(())
}

/// Says whether `name` exists, and fails if it does but may not be written to.
fn check_writable_if_present(layout: &Layout, name: &str) -> Result<bool> {
    let allowed = rustix::fs::accessat(&*layout.root, name, Access::WRITE_OK, AtFlags::EACCESS);
    let found = if_exists(allowed.map_err(io::Error::from))
        .doing("write to", format_args!("{layout}/{name}"))?;
    Ok(found.is_some())
}
