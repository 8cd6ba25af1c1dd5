//! The backups that `forget` is given. Unless each id means exactly one, none is chosen.

use std::collections::BTreeSet;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{BackupId, Label};
use hbackup_repo::retention::Collector;
use hbackup_store::{Catalog, PlainStore, Unreadable};

use super::Choice;
use crate::Error;

/// Backups that were replicated from several stores can have the same id.
#[derive(clap::Args)]
pub(crate) struct Whose {
    /// Only the backups of this user
    #[arg(long)]
    user: Option<Label>,
    /// Only the backups of this host
    #[arg(long)]
    host: Option<Label>,
}

pub(super) fn choose(ids: &[String], whose: &Whose, store: &PlainStore) -> Result<Choice, Error> {
    let named = find(ids, whose, store)?;
    for prefix in ids {
        require_one(prefix, &named)?;
    }
    let mut collector = Collector::new()?;
    for record in &named.records {
        collector.add(record)?;
    }
    Ok(Choice::named(collector.finish()?, named.unreadable))
}

/// The part of the catalog whose ids start with one of `ids`, series by series.
fn find(ids: &[String], whose: &Whose, store: &PlainStore) -> Result<Catalog, Error> {
    let (user, host) = (whose.user.as_ref(), whose.host.as_ref());
    let is_narrowed = user.or(host).is_some();
    let prefixes: BTreeSet<&str> = ids.iter().map(String::as_str).collect();
    let is_named = |id: &BackupId| {
        let id = id.as_str();
        (1..=id.len()).any(|length| prefixes.contains(&id[..length]))
    };
    let mut named = Catalog::default();
    let mut their_series = BTreeSet::new();
    store.visit_catalog(|mut part| -> Result<(), Error> {
        part.records.retain(|record| record.is_of(user, host));
        if is_narrowed && let Some(record) = part.records.first() {
            their_series.insert(record.series());
        }
        named.records.extend(
            part.records
                .into_iter()
                .filter(|record| is_named(&record.id)),
        );
        named
            .unreadable
            .extend(part.unreadable.into_iter().filter(|bad| is_named(&bad.id)));
        Ok(())
    })?;
    // A record that cannot be read names no user and no host, but others of its series do.
    let is_theirs = |bad: &Unreadable| their_series.iter().any(|series| bad.is_in(series));
    named
        .unreadable
        .retain(|bad| !is_narrowed || is_theirs(bad));
    Ok(named)
}

fn require_one(prefix: &str, catalog: &Catalog) -> Result<(), Error> {
    let shown = Text(prefix.as_bytes());
    if !matches!(prefix.as_bytes(), [b'@', b'0'..=b'9', ..]) {
        return Err(Error::Usage(format!(
            "{shown} is no id; `hbackup list` shows them"
        )));
    }
    let mut matching = Vec::new();
    for record in catalog
        .records
        .iter()
        .filter(|record| record.id.as_str().starts_with(prefix))
    {
        matching.push((&record.id, record.series().to_string()));
    }
    for bad in catalog
        .unreadable
        .iter()
        .filter(|bad| bad.id.as_str().starts_with(prefix))
    {
        matching.push((&bad.id, bad.path()));
    }
    match matching.len() {
        0 => Err(hbackup_store::Error::Refused(format!("no backup has the id {shown}")).into()),
        1 => Ok(()),
        many => {
            let lines = matching
                .iter()
                .take(20)
                .map(|(id, series)| format!("\n{id} {series}"));
            Err(Error::Usage(format!(
                "{shown} starts the ids of {many} backups; give more of it, or --user and --host:{}",
                lines.collect::<String>()
            )))
        }
    }
}
