//! The capability to add to a store. Nothing that it offers reads content back or removes anything.

use hbackup_proto_core::Record;
use hbackup_proto_core::wire::RunId;
use hbackup_repo::{Draft, Plan, Writer};

use super::legacy::LegacyWriter;
use super::replicas;
use super::transaction::{self, JobExclusion};
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::setup;
use crate::disk::space::{self, SpaceReserve};

/// Adds backups to a store that has been laid out.
#[derive(Clone)]
pub struct PlainWriter {
    layout: Layout,
    reserve: SpaceReserve,
}

impl PlainWriter {
    /// Lays the store out if it is new, or the original's.
    pub(crate) fn new(layout: &Layout, min_free: Option<u64>) -> Result<PlainWriter> {
        setup::lay_out(layout).map_err(|error| space::explain(layout, error))?;
        Ok(PlainWriter {
            layout: layout.clone(),
            reserve: SpaceReserve::new(layout, min_free),
        })
    }

    /// Begins a backup. It returns `None` if `exclusion` finds that its job is running already.
    pub(crate) fn begin_draft(&self, plan: Plan, exclusion: JobExclusion) -> Result<Option<Draft>> {
        transaction::begin(&self.layout, &self.reserve, plan, exclusion)
            .map_err(|error| space::explain(&self.layout, error))
    }

    /// Returns a writer for one connection in the original's text protocol.
    pub fn legacy_writer(&self) -> Result<LegacyWriter> {
        LegacyWriter::new(&self.layout, &self.reserve)
            .map_err(|error| space::explain(&self.layout, error))
    }

    /// Says whether the store has another store's backup, and could gain nothing from getting it
    /// again.
    pub fn has_replica(&self, record: &Record) -> Result<bool> {
        replicas::is_needless(&self.layout, record)
    }
}

impl Writer for PlainWriter {
    fn begin_backup(&self, plan: Plan, runner: Option<RunId>) -> Result<Option<Draft>> {
        self.begin_draft(plan, JobExclusion::For(runner))
    }

    fn has_replica(&self, record: &Record) -> Result<bool> {
        PlainWriter::has_replica(self, record)
    }
}
