//! Reads the catalog: the records of the whole store, or of one series.

use std::collections::HashSet;

use hbackup_proto_core::{RelPath, Series};
use hbackup_repo::{Catalog, Error, series_key};

use super::layout::Layout;
use super::series::{self, SeriesDir};
use super::trees::key::TreeKey;
use crate::Result;

/// Reads every record in the store, and sorts them.
pub(crate) fn read(layout: &Layout) -> Result<Catalog> {
    let mut catalog = Catalog::default();
    visit(layout, |part| -> Result<()> {
        catalog.append(part);
        Ok(())
    })?;
    catalog.sort();
    Ok(catalog)
}

/// Reads the records of one series, and sorts them. A series that does not exist has none.
pub(crate) fn read_series(layout: &Layout, series: &Series) -> Result<Catalog> {
    let mut catalog = Catalog::default();
    visit_series(layout, &series_key(series), |part| -> Result<()> {
        catalog.append(part);
        Ok(())
    })?;
    catalog.sort();
    Ok(catalog)
}

/// Hands the whole catalog to `visit`, unsorted, a few records at a time. Each part is of one
/// series, and the parts of a series come together.
pub(crate) fn visit<E: From<Error>>(
    layout: &Layout,
    mut visit: impl FnMut(Catalog) -> Result<(), E>,
) -> Result<(), E> {
    let listing = series::list(layout)?;
    visit(Catalog {
        strays: listing.strays,
        ..Catalog::default()
    })?;
    for key in listing.names {
        visit_series(layout, &key, &mut visit)?;
    }
    Ok(())
}

/// As `visit`, for the series whose directory is called `key`.
pub(crate) fn visit_series<E: From<Error>>(
    layout: &Layout,
    key: &str,
    visit: impl FnMut(Catalog) -> Result<(), E>,
) -> Result<(), E> {
    match SeriesDir::open(layout, key)? {
        Some(series) => series.visit(visit),
        None => Ok(()),
    }
}

/// The trees that the records of one series name.
#[derive(Default)]
pub(crate) struct RecordedTrees {
    trees: HashSet<TreeKey>,
    /// Whether a record cannot be read, and so may name any other tree.
    pub(crate) is_partial: bool,
}

impl RecordedTrees {
    /// Reads the records of the series whose directory is called `key`.
    pub(crate) fn read(layout: &Layout, key: &str) -> Result<RecordedTrees> {
        let mut recorded = RecordedTrees::default();
        visit_series(layout, key, |part| -> Result<()> {
            for record in &part.records {
                recorded.trees.insert(TreeKey::of(&record.tree));
            }
            recorded.is_partial |= !part.unreadable.is_empty();
            Ok(())
        })?;
        Ok(recorded)
    }

    pub(crate) fn contains(&self, tree: &RelPath) -> bool {
        self.trees.contains(&TreeKey::of(tree))
    }
}
