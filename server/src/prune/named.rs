//! Finds the backups that `forget` is given. Unless each id means exactly one, none is chosen.

use std::collections::BTreeSet;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{BackupId, Label};
use hbackup_store::{Catalog, Error, PlainStore};

use super::choice::PruneChoice;

/// The most backups that the message about an ambiguous id lists.
const MOST_LISTED: usize = 20;

/// Backups that were replicated from several stores can have the same id.
#[derive(clap::Args)]
pub(crate) struct ForgetFilter {
    /// Only the backups of this user
    #[arg(long)]
    user: Option<Label>,
    /// Only the backups of this host
    #[arg(long)]
    host: Option<Label>,
}

/// Why an operand of `forget` does not name one backup. Each variant has that operand.
#[derive(Debug, thiserror::Error)]
enum ForgetError {
    #[error("{} is no id; `hbackup list` shows them", Text(.0.as_bytes()))]
    NotAnId(String),
    #[error("no backup has the id {}", Text(.0.as_bytes()))]
    UnknownId(String),
    #[error(
        "{} starts the ids of {} backups; give more of it, or --user and --host:{}",
        Text(prefix.as_bytes()),
        backups.len(),
        lines(backups)
    )]
    SeveralBackups {
        prefix: String,
        backups: Vec<String>,
    },
}

/// Each backup on a new line.
fn lines(backups: &[String]) -> String {
    let listed = backups.iter().take(MOST_LISTED);
    listed.map(|backup| format!("\n{backup}")).collect()
}

impl From<ForgetError> for Error {
    fn from(error: ForgetError) -> Error {
        let message = error.to_string();
        match error {
            ForgetError::UnknownId(_) => Error::Refused(message),
            ForgetError::NotAnId(_) | ForgetError::SeveralBackups { .. } => {
                Error::Ambiguous(message)
            }
        }
    }
}

/// Chooses one backup for each of `prefixes`, which are ids or the starts of ids.
pub(super) fn choose(
    prefixes: &[String],
    owner: &ForgetFilter,
    store: &PlainStore,
) -> Result<PruneChoice, Error> {
    let named = find(prefixes, owner, store)?;
    for prefix in prefixes {
        require_one(prefix, &named)?;
    }
    PruneChoice::all_of(named)
}

/// The backups of `owner` whose ids start with one of `prefixes`, series by series.
fn find(prefixes: &[String], owner: &ForgetFilter, store: &PlainStore) -> Result<Catalog, Error> {
    let prefixes: BTreeSet<&str> = prefixes.iter().map(String::as_str).collect();
    let is_narrowed = owner.user.is_some() || owner.host.is_some();
    let mut named = Catalog::default();
    let mut owners_series = BTreeSet::new();
    store.visit_catalog(|mut part| -> Result<(), Error> {
        part.records
            .retain(|record| record.is_of(owner.user.as_ref(), owner.host.as_ref()));
        if is_narrowed && let Some(record) = part.records.first() {
            owners_series.insert(record.series());
        }
        part.records
            .retain(|record| starts_with_any(&record.id, &prefixes));
        part.unreadable
            .retain(|record| starts_with_any(&record.id, &prefixes));
        named.records.append(&mut part.records);
        named.unreadable.append(&mut part.unreadable);
        Ok(())
    })?;
    // A record that cannot be read names no user and no host, but the others of its series do.
    if is_narrowed {
        named
            .unreadable
            .retain(|record| owners_series.iter().any(|series| record.is_in(series)));
    }
    Ok(named)
}

/// It looks up each start of `id`, so that thousands of prefixes cost little more than one.
fn starts_with_any(id: &BackupId, prefixes: &BTreeSet<&str>) -> bool {
    let id = id.as_str();
    (1..=id.len()).any(|length| prefixes.contains(&id[..length]))
}

/// Fails unless exactly one id in `catalog` starts with `prefix`.
fn require_one(prefix: &str, catalog: &Catalog) -> Result<(), ForgetError> {
    if !matches!(prefix.as_bytes(), [b'@', b'0'..=b'9', ..]) {
        return Err(ForgetError::NotAnId(prefix.to_owned()));
    }
    let mut backups = Vec::new();
    for record in &catalog.records {
        if record.id.as_str().starts_with(prefix) {
            backups.push(format!("{} {}", record.id, record.series()));
        }
    }
    for unreadable in &catalog.unreadable {
        if unreadable.id.as_str().starts_with(prefix) {
            backups.push(format!("{} {}", unreadable.id, unreadable.path()));
        }
    }
    match backups.len() {
        0 => Err(ForgetError::UnknownId(prefix.to_owned())),
        1 => Ok(()),
        _ => Err(ForgetError::SeveralBackups {
            prefix: prefix.to_owned(),
            backups,
        }),
    }
}
