//! `prune` and `forget`: chooses the backups that go, and has the store remove them.

mod named;
mod outcome;
mod retention;

use std::path::Path;

use hbackup_proto::{Record, Status};
use hbackup_store::{Catalog, Removal, Remover, Store, Unreadable};
use jiff::Timestamp;

pub(crate) use self::named::Whose;
pub(crate) use self::retention::Policy;

use self::outcome::{Fate, Outcome};
use crate::Error;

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
    let remover = (!dry_run).then(|| store.remover()).transpose()?;
    let Choice { backups, unreadable, wait } = choose(store.catalog()?)?;
    let fate =
        |reasons: Vec<_>| if reasons.is_empty() { Fate::Removed } else { Fate::Kept(reasons) };
    let mut fates: Vec<_> = backups.into_iter().map(|(it, reasons)| (it, fate(reasons))).collect();
    let doomed = fates.iter_mut().filter(|(_, fate)| *fate == Fate::Removed);
    let swept = match remover {
        Some(mut remover) => {
            unreadable.iter().try_for_each(|record| remover.remove_unreadable(record))?;
            remove(&mut remover, doomed.collect(), wait).map_err(|error| store.explain(error))?;
            remover.sweep()?
        }
        None => store.forecast(&doomed.map(|(record, _)| &*record).collect::<Vec<_>>())?,
    };
    Ok(Outcome { fates, unreadable, swept, dry_run, by_id: wait })
}

/// Changes the fate of each backup that cannot go after all.
fn remove(
    remover: &mut Remover,
    mut doomed: Vec<&mut (Record, Fate)>,
    wait: bool,
) -> Result<(), hbackup_store::Error> {
    doomed.sort_by_cached_key(|(record, _)| record.series());
    for (record, fate) in doomed {
        match remover.remove(record, wait)? {
            Removal::Done => {}
            Removal::InUse => *fate = Fate::Kept(vec!["in use"]),
            Removal::Blocked(damage) => *fate = Fate::Blocked(damage),
        }
    }
    Ok(())
}

fn command(
    path: &Path,
    options: Options,
    choose: impl FnOnce(Catalog) -> Result<Choice, Error>,
) -> Result<Status, Error> {
    let store =
        if options.dry_run { Store::open_existing(path)? } else { Store::open_to_change(path)? };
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

/// Prunes a store that has been laid out, and logs the outcome.
pub(crate) fn prune_and_log(store: &Store, policy: &Policy) -> Result<(), Error> {
    let outcome = carry_out(store, false, |catalog| Ok(by_policy(policy, catalog)))?;
    outcome.damage().iter().for_each(|damage| tracing::error!("pruning {store}: {damage}"));
    tracing::info!("pruned {store}: {outcome}");
    Ok(())
}
