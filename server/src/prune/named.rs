//! The backups that `forget` is given. Unless each id means exactly one, none is chosen.

use hbackup_proto::show::Text;
use hbackup_proto::{BackupId, Label};
use hbackup_store::{Catalog, Unreadable};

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

pub(super) fn choose(ids: &[String], whose: &Whose, mut catalog: Catalog) -> Result<Choice, Error> {
    let (user, host) = (whose.user.as_ref(), whose.host.as_ref());
    catalog.records.retain(|record| record.is_of(user, host));
    // A record that cannot be read names no user and no host, but others of its series do.
    let is_theirs = |bad: &Unreadable| catalog.records.iter().any(|it| bad.is_in(&it.series()));
    catalog.unreadable.retain(|bad| user.or(host).is_none() || is_theirs(bad));
    ids.iter().try_for_each(|prefix| require_one(prefix, &catalog))?;
    let is_named = |id: &BackupId| ids.iter().any(|prefix| id.as_str().starts_with(prefix));
    let records = catalog.records.into_iter().filter(|record| is_named(&record.id));
    Ok(Choice {
        backups: records.map(|record| (record, Vec::new())).collect(),
        unreadable: catalog.unreadable.into_iter().filter(|bad| is_named(&bad.id)).collect(),
        wait: true,
    })
}

fn require_one(prefix: &str, catalog: &Catalog) -> Result<(), Error> {
    let shown = Text(prefix.as_bytes());
    if !matches!(prefix.as_bytes(), [b'@', b'0'..=b'9', ..]) {
        return Err(Error::Usage(format!("{shown} is no id; `hbackup list` shows them")));
    }
    let readable = catalog.records.iter().map(|it| (&it.id, it.series().to_string()));
    let all = readable.chain(catalog.unreadable.iter().map(|it| (&it.id, it.path())));
    let matching: Vec<_> = all.filter(|(id, _)| id.as_str().starts_with(prefix)).collect();
    match matching.len() {
        0 => Err(hbackup_store::Error::Refused(format!("no backup has the id {shown}")).into()),
        1 => Ok(()),
        many => {
            let lines = matching.iter().take(20).map(|(id, series)| format!("\n{id} {series}"));
            Err(Error::Usage(format!(
                "{shown} starts the ids of {many} backups; give more of it, or --user and --host:{}",
                lines.collect::<String>()
            )))
        }
    }
}
