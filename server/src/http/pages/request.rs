//! A request for a page: who asks, and which series and backup its address is about.
//!
//! An address names a series by `name`, `user` and `host`, and one of its backups by `backup`.
//! `link` writes the same parameters.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::http::request::Parts;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Label, Name, Record, Series};
use hbackup_repo::health;

use crate::config::{DaemonSettings, LoginSettings};
use crate::http::catalogs::IndexedCatalog;
use crate::http::params::{Params, missing};
use crate::http::view::{ShownKinds, View, ViewRules};
use crate::http::{HttpError, Result, WebState};
use crate::open_store::Readers;

/// A user who has logged in, and the store that the pages show to them.
pub(super) struct Visitor {
    pub(super) user: Label,
    pub(super) store: PathBuf,
    /// The NAME of the store's section.
    pub(super) store_name: String,
    /// The age at which one of the store's series is overdue.
    pub(super) max_age: Duration,
}

impl Visitor {
    pub(super) fn new(settings: &DaemonSettings, login: &LoginSettings) -> Visitor {
        let mut visitor = Visitor {
            user: login.user.clone(),
            store: login.store.clone(),
            store_name: String::new(),
            max_age: health::MAX_AGE,
        };
        if let Some((name, section)) = settings.store_at(&login.store) {
            visitor.store_name = name.clone();
            visitor.max_age = section.max_age;
        }
        visitor
    }
}

/// One request, with the visitor's store opened.
pub(super) struct PageRequest {
    pub(super) head: Parts,
    pub(super) params: Params,
    pub(super) visitor: Visitor,
    pub(super) readers: Readers,
    pub(super) records: Arc<IndexedCatalog>,
}

impl PageRequest {
    /// It blocks.
    pub(super) fn open(web: &WebState, head: Parts, visitor: Visitor) -> Result<PageRequest> {
        let params = Params::of_query(&head)?;
        let readers = web.readers(&visitor.store)?;
        let records = web.catalogs.get(&visitor.store, readers.backups.as_ref())?;
        Ok(PageRequest {
            head,
            params,
            visitor,
            readers,
            records,
        })
    }

    /// All the store's records, oldest first.
    pub(super) fn all_records(&self) -> &[Record] {
        &self.records.catalog.records
    }

    /// The backups of the series that the address names, oldest first, or `None` if it names none.
    /// There is at least one, since a series without any is an error.
    pub(super) fn series_records(&self) -> Result<Option<Vec<&Record>>> {
        let Some(series) = self.named_series()? else {
            return Ok(None);
        };
        // The NAMEs are compared first, since that is cheaper than making each record's series.
        let is_in_series =
            |record: &&Record| record.name == series.name && record.series() == series;
        let records: Vec<_> = self.all_records().iter().filter(is_in_series).collect();
        if records.is_empty() {
            return Err(HttpError::not_found(format!("there is no series {series}")));
        }
        Ok(Some(records))
    }

    pub(super) fn required_series_records(&self) -> Result<Vec<&Record>> {
        self.series_records()?.ok_or_else(|| missing("name"))
    }

    /// A synced series has neither a user nor a host, and any other has both.
    fn named_series(&self) -> Result<Option<Series>> {
        let Some(name) = self.params.bytes("name") else {
            return Ok(None);
        };
        let name = Name::parse(name).map_err(|why| {
            HttpError::bad_request(format!("the parameter `name` is no NAME: {why}"))
        })?;
        let user: Option<Label> = self.params.parsed("user", "a name")?;
        let host: Option<Label> = self.params.parsed("host", "a name")?;
        if user.is_some() && host.is_none() {
            return Err(missing("host"));
        }
        if host.is_some() && user.is_none() {
            return Err(missing("user"));
        }
        Ok(Some(Series {
            name,
            owner: user.zip(host),
        }))
    }

    /// The index in `series` of the backup that the address names. If it names none, that is the
    /// newest, though one that sync has only saved counts last.
    pub(super) fn chosen_index(&self, series: &[&Record]) -> Result<usize> {
        let Some(id) = self.params.bytes("backup") else {
            let newest = series.iter().rposition(|record| !record.is_saved_by_sync());
            return Ok(newest.unwrap_or(series.len() - 1));
        };
        let index = series
            .iter()
            .position(|record| record.id.as_str().as_bytes() == id);
        index.ok_or_else(|| {
            let why = format!(
                "the series has no backup {:.80}; it may have been pruned",
                Text(id)
            );
            HttpError::not_found(why)
        })
    }

    /// The backup that the address is about, or `None` if it is about `data/`.
    pub(super) fn chosen_backup(&self) -> Result<Option<&Record>> {
        let Some(series) = self.series_records()? else {
            return Ok(None);
        };
        Ok(Some(series[self.chosen_index(&series)?]))
    }

    /// A view of all that is in a backup, or without one in `data/`.
    pub(super) fn view(&self, record: Option<&Record>) -> Result<View> {
        let readers = self.readers.clone();
        let rules = ViewRules::for_readers(ShownKinds::Everything);
        match record {
            Some(record) => View::of_backup(readers, record, rules),
            None => Ok(View::of_data(readers, self.records.clone(), rules)),
        }
    }

    /// Where this page starts, in a list whose pages go by number: how many items came before.
    pub(super) fn start_index(&self) -> Result<usize> {
        Ok(self.params.parsed("from", "a number")?.unwrap_or(0))
    }

    pub(super) fn is_first_page(&self) -> bool {
        self.params.bytes("from").is_none()
    }
}
