//! Makes the addresses by which the pages link to each other.

use std::fmt::Write;

use hbackup_proto_core::{Record, RelPath, Series};
use maud::Render;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

/// The bytes that are escaped in a value. Those that paths and ids are made of stay readable.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'@');

/// A relative address: the name of a page, and its parameters.
#[derive(Clone)]
pub(super) struct PageLink {
    address: String,
}

impl PageLink {
    pub(super) fn to(page: &str) -> PageLink {
        PageLink {
            address: page.to_owned(),
        }
    }

    pub(super) fn to_series(page: &str, series: &Series) -> PageLink {
        let mut link = PageLink::to(page);
        for (name, value) in series_params(series) {
            link = link.with(name, value);
        }
        link
    }

    pub(super) fn to_backup(page: &str, record: &Record) -> PageLink {
        PageLink::to_series(page, &record.series()).with("backup", record.id.as_str())
    }

    /// A link to `path` in a backup, or without one in `data/`.
    pub(super) fn to_path(page: &str, record: Option<&Record>, path: &RelPath) -> PageLink {
        let link = match record {
            Some(record) => PageLink::to_backup(page, record),
            None => PageLink::to(page),
        };
        link.with("path", path.as_bytes())
    }

    /// A link that browses the folder which holds `path`.
    pub(super) fn to_folder_of(record: Option<&Record>, path: &RelPath) -> PageLink {
        PageLink::to_path("browse", record, &path.parent().unwrap_or_default())
    }

    /// Adds a parameter, unless its value is empty.
    pub(super) fn with(mut self, name: &str, value: impl AsRef<[u8]>) -> PageLink {
        let value = value.as_ref();
        if !value.is_empty() {
            let separator = if self.address.contains('?') { '&' } else { '?' };
            let value = percent_encode(value, ESCAPED);
            write!(self.address, "{separator}{name}={value}").ok();
        }
        self
    }
}

impl Render for PageLink {
    fn render_to(&self, buffer: &mut String) {
        self.address.render_to(buffer);
    }
}

/// The names and values of the parameters that name a series.
pub(super) fn series_params(series: &Series) -> Vec<(&'static str, &[u8])> {
    let mut params = vec![("name", series.name.path().as_bytes())];
    if let Some((user, host)) = &series.owner {
        params.push(("user", user.as_str().as_bytes()));
        params.push(("host", host.as_str().as_bytes()));
    }
    params
}
