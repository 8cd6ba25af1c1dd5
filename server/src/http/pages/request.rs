//! Which series and backup a page is about: read from its address, and written into its links.

use std::fmt::Write;

use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Name, Record, RelPath, Series};
use maud::{Markup, Render, html};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use super::PageRequest;
use crate::http::params::missing;
use crate::http::view::{ShownKinds, View, ViewRules};
use crate::http::{HttpError, Result};

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_')
    .remove(b'@');

/// A relative address.
#[derive(Clone)]
pub(super) struct PageLink(String);

impl PageLink {
    pub(super) fn to(page: &str) -> PageLink {
        PageLink(page.to_owned())
    }

    pub(super) fn to_series(page: &str, series: &Series) -> PageLink {
        series_params(series)
            .into_iter()
            .fold(PageLink::to(page), |link, (name, value)| {
                link.with(name, value)
            })
    }

    /// Into a backup, or without one into `data/`.
    pub(super) fn to_path(page: &str, record: Option<&Record>, path: &RelPath) -> PageLink {
        let link = record.map_or_else(
            || PageLink::to(page),
            |record| PageLink::to_series(page, &record.series()).with("backup", record.id.as_str()),
        );
        link.with("path", path.as_bytes())
    }

    /// An empty value is left out.
    pub(super) fn with(mut self, name: &str, value: impl AsRef<[u8]>) -> PageLink {
        if !value.as_ref().is_empty() {
            let before = if self.0.contains('?') { '&' } else { '?' };
            write!(
                self.0,
                "{before}{name}={}",
                percent_encode(value.as_ref(), ESCAPED)
            )
            .ok();
        }
        self
    }
}

impl Render for PageLink {
    fn render_to(&self, buffer: &mut String) {
        self.0.render_to(buffer);
    }
}

pub(super) fn series_params(series: &Series) -> Vec<(&'static str, &[u8])> {
    let mut params = vec![("name", series.name.path().as_bytes())];
    if let Some((user, host)) = &series.owner {
        params.extend([
            ("user", user.as_str().as_bytes()),
            ("host", host.as_str().as_bytes()),
        ]);
    }
    params
}

impl PageRequest {
    /// The backups of the series that the address names, oldest first. None if it names none.
    pub(super) fn series(&self) -> Result<Option<Vec<&Record>>> {
        let Some(name) = self.params.bytes("name") else {
            return Ok(None);
        };
        let name = Name::parse(name).map_err(|why| {
            HttpError::bad_request(format!("the parameter `name` is no NAME: {why}"))
        })?;
        let owner = match (
            self.params.parsed("user", "a name")?,
            self.params.parsed("host", "a name")?,
        ) {
            (Some(_), None) => return Err(missing("host")),
            (None, Some(_)) => return Err(missing("user")),
            (user, host) => user.zip(host),
        };
        let (series, all) = (Series { name, owner }, &self.records.catalog.records);
        let records: Vec<_> = all
            .iter()
            .filter(|it| it.name == series.name && it.series() == series)
            .collect();
        if records.is_empty() {
            return Err(HttpError::not_found(format!("there is no series {series}")));
        }
        Ok(Some(records))
    }

    pub(super) fn required_series(&self) -> Result<Vec<&Record>> {
        self.series()?.ok_or_else(|| missing("name"))
    }

    /// The place in `series` of the backup that the address names, or of the newest.
    pub(super) fn chosen(&self, series: &[&Record]) -> Result<usize> {
        let Some(id) = self.params.bytes("backup") else {
            let whole = series.iter().rposition(|record| !record.is_saved_by_sync());
            return Ok(whole.unwrap_or(series.len() - 1));
        };
        series
            .iter()
            .position(|record| record.id.as_str().as_bytes() == id)
            .ok_or_else(|| {
                HttpError::not_found(format!(
                    "the series has no backup {:.80}; it may have been pruned",
                    Text(id)
                ))
            })
    }

    pub(super) fn backup(&self) -> Result<Option<&Record>> {
        self.series()?
            .map(|series| Ok(series[self.chosen(&series)?]))
            .transpose()
    }

    /// Of a backup, or without one of `data/`.
    pub(super) fn view(&self, record: Option<&Record>) -> Result<View> {
        let (readers, rules) = (
            self.readers.clone(),
            ViewRules::for_readers(ShownKinds::Everything),
        );
        match record {
            Some(record) => View::of_backup(readers, record, rules),
            None => Ok(View::of_data(readers, self.records.clone(), rules)),
        }
    }
}

/// The way from the overview down to the parent of the page's subject.
pub(super) fn trail(
    series: Option<&Series>,
    record: Option<&Record>,
    path: Option<&RelPath>,
) -> Markup {
    let folders = path.and_then(RelPath::parent);
    html! {
        nav.trail aria-label="Breadcrumbs" { ol {
            li { a href="./" { "Overview" } }
            @if let Some(series) = series {
                li { a href=(PageLink::to_series("series", series)) { (series.name) } }
            }
            @if let Some(folders) = folders {
                li { a href=(PageLink::to_path("browse", record, &RelPath::root())) {
                    (record.map_or_else(|| "Raw trees".to_owned(), |record| show::time(record.time)))
                } }
                @for folder in folders.prefixes() {
                    li {
                        a href=(PageLink::to_path("browse", record, &folder)) {
                            (Text(folder.file_name()))
                        }
                    }
                }
            }
        } }
    }
}
