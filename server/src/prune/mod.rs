//! `prune`, `forget`, and the daemon's daily prune.

mod named;
mod outcome;
mod retention;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use hbackup_proto::show::Text;
use hbackup_proto::{Record, Status};
use hbackup_store::{Catalog, Removal, Store, Unreadable};
use jiff::Timestamp;

pub(crate) use self::named::Whose;
pub(crate) use self::retention::Policy;

use self::outcome::{Fate, Outcome};
use crate::Error;
use crate::commands::open_to_change;
use crate::daemon::Daemon;

const DAY: Duration = Duration::from_secs(86_400);

#[derive(Clone, Copy, Default, clap::Args)]
pub(crate) struct Options {
    /// Say what would go and stay, and why, but change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    /// Print nothing on success
    #[arg(short, long)]
    quiet: bool,
}

/// What to remove, chosen from the catalog.
struct Choice {
    /// Each backup that was considered, and the reasons to keep it.
    backups: Vec<(Record, Vec<&'static str>)>,
    unreadable: Vec<Unreadable>,
    /// Whether to outwait the users of a backup.
    wait: bool,
}

fn by_policy(policy: &Policy, catalog: Catalog) -> Choice {
    let reasons = policy.reasons(&catalog.records, Timestamp::now());
    Choice {
        backups: catalog.records.into_iter().zip(reasons).collect(),
        unreadable: Vec::new(),
        wait: false,
    }
}

fn carry_out(
    store: &Store,
    dry_run: bool,
    choose: impl FnOnce(Catalog) -> Result<Choice, Error>,
) -> Result<Outcome, Error> {
    let _owner = store.act_as_owner()?;
    // The choice is made under the lock, or two prunes might each count on what the other removes.
    let mut remover = (!dry_run).then(|| store.remover()).transpose()?;
    let Choice { backups, unreadable, wait } = choose(store.catalog()?)?;
    if let Some(remover) = &remover {
        unreadable.iter().try_for_each(|record| remover.remove_unreadable(record))?;
    }
    let mut fates = Vec::new();
    for (record, reasons) in backups {
        let fate = match &mut remover {
            _ if !reasons.is_empty() => Fate::Kept(reasons),
            None => Fate::Removed,
            Some(remover) => {
                match remover.remove(&record, wait).map_err(|error| store.explain(error))? {
                    Removal::Done => Fate::Removed,
                    Removal::InUse => Fate::Kept(vec!["in use"]),
                    Removal::Blocked(damage) => Fate::Blocked(damage),
                }
            }
        };
        fates.push((record, fate));
    }
    let swept = match &mut remover {
        Some(remover) => remover.sweep()?,
        None => {
            let doomed = fates.iter().filter(|(_, fate)| *fate == Fate::Removed);
            store.forecast(&doomed.map(|(record, _)| record.clone()).collect::<Vec<_>>())?
        }
    };
    Ok(Outcome { fates, unreadable, swept, dry_run, by_id: wait })
}

fn command(
    path: &Path,
    options: Options,
    choose: impl FnOnce(Catalog) -> Result<Choice, Error>,
) -> Result<Status, Error> {
    let store = if options.dry_run { Store::open_existing(path)? } else { open_to_change(path)? };
    carry_out(&store, options.dry_run, choose)?.print(options)
}

pub(crate) fn prune(path: &Path, policy: &Policy, options: Options) -> Result<Status, Error> {
    command(path, options, |catalog| Ok(by_policy(policy, catalog)))
}

pub(crate) fn forget(
    path: &Path,
    ids: &[String],
    whose: &Whose,
    options: Options,
) -> Result<Status, Error> {
    command(path, options, |catalog| named::choose(ids, whose, catalog))
}

/// Prunes each store that has `keep`: at the start, and then every day. It never returns.
pub(crate) fn daily(daemon: &Daemon) {
    let mut last: HashMap<PathBuf, Instant> = HashMap::new();
    loop {
        for settings in daemon.config.refresh().stores.values() {
            let due = last.get(&settings.path).is_none_or(|last| last.elapsed() >= DAY);
            let Some(policy) = settings.keep.filter(|_| due) else { continue };
            last.insert(settings.path.clone(), Instant::now());
            let pruned =
                daemon.known.open(&settings.path, false).map_err(Error::from).and_then(|store| {
                    let choose = |catalog| Ok(by_policy(&policy, catalog));
                    store.has_format()?.then(|| carry_out(&store, false, choose)).transpose()
                });
            let shown = Text::path(&settings.path);
            match pruned {
                Ok(Some(outcome)) => {
                    outcome
                        .damage()
                        .iter()
                        .for_each(|damage| tracing::error!("pruning {shown}: {damage}"));
                    tracing::info!("pruned {shown}: {outcome}");
                }
                Ok(None) => {}
                Err(error) => tracing::error!("cannot prune {shown}: {error}"),
            }
        }
        std::thread::sleep(Duration::from_secs(60));
    }
}
