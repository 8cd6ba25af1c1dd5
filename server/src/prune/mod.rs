//! `prune` and `forget`, and the daemon's daily prune.
//!
//! Each takes the same steps. It makes a `PruneChoice` of the backups that go, by the rules of
//! `hbackup_repo::retention` or by their ids. It has the store remove those and sweep up what they
//! leave, and it tells of that through a `PruneReport`.

mod choice;
mod keep_within;
mod named;
mod options;
mod policy;
mod report;
mod table;

use std::path::Path;

use hbackup_proto_core::Status;
use hbackup_repo::retention::KeepReason;
use hbackup_store::{IfInUse, PlainStore, PlannedRemovals, Removal, Remover};
use hbackup_terminal as terminal;

use self::choice::{ChosenBy, PruneChoice};
pub(crate) use self::named::ForgetFilter;
pub(crate) use self::options::PruneOptions;
pub(crate) use self::policy::Policy;
use self::report::{Audience, PruneReport};
use crate::Error;

type StoreResult<T> = Result<T, hbackup_store::Error>;

/// Runs `hbackup-server prune`.
pub(crate) fn prune(path: &Path, policy: &Policy, options: PruneOptions) -> Result<Status, Error> {
    if let Some(warning) = policy.warning() {
        terminal::warn(warning);
    }
    run_command(path, options, |store| {
        PruneChoice::by_policy(&policy.rules(), store)
    })
}

/// Runs `hbackup-server forget`.
pub(crate) fn forget(
    path: &Path,
    ids: &[String],
    owner: &ForgetFilter,
    options: PruneOptions,
) -> Result<Status, Error> {
    run_command(path, options, |store| named::choose(ids, owner, store))
}

/// Prunes a store for the daemon, and logs each removal and the result. The store must have been
/// laid out. Damage is logged, and is no error.
pub(crate) fn prune_and_log(store: &PlainStore, policy: &Policy) -> Result<(), Error> {
    let audience = Audience::Log {
        store: store.to_string(),
    };
    let report = carry_out(store, audience, |store| {
        PruneChoice::by_policy(&policy.rules(), store)
    })?;
    for damage in report.damage() {
        tracing::error!("pruning {store}: {damage}");
    }
    tracing::info!("pruned {store}: {report}");
    Ok(())
}

fn run_command(
    path: &Path,
    options: PruneOptions,
    choose: impl FnOnce(&PlainStore) -> StoreResult<PruneChoice>,
) -> Result<Status, Error> {
    let store = if options.dry_run {
        PlainStore::open_existing(path)?
    } else {
        PlainStore::open_to_change(path)?
    };
    let report = carry_out(&store, Audience::Terminal(options), choose)?;
    report.print(options)
}

/// Chooses the backups that go, and removes them unless this is a dry run.
fn carry_out(
    store: &PlainStore,
    audience: Audience,
    choose: impl FnOnce(&PlainStore) -> StoreResult<PruneChoice>,
) -> StoreResult<PruneReport> {
    let _owner = store.act_as_owner()?;
    // The choice is made under the remover's lock, or two prunes might each count on a backup that
    // the other removes.
    let remover = if audience.is_dry_run() {
        None
    } else {
        Some(store.remover()?)
    };
    let choice = choose(store)?;
    let mut report = PruneReport::new(audience, &choice);
    match remover {
        Some(remover) => {
            remove(remover, choice, &mut report).map_err(|error| store.explain(error))?
        }
        None => forecast(store, choice, &mut report)?,
    }
    Ok(report)
}

/// Takes every backup that goes off the list, and only then begins the slow work of deleting.
fn remove(mut remover: Remover, choice: PruneChoice, report: &mut PruneReport) -> StoreResult<()> {
    for unreadable in &choice.unreadable {
        report.announce_unreadable(unreadable);
        remover.remove_unreadable(unreadable)?;
    }
    // What one prune passes over, the next takes. A backup that was named must go in this run.
    let if_in_use = match choice.chosen_by {
        ChosenBy::Policy => IfInUse::PassOver,
        ChosenBy::Id => IfInUse::Wait,
    };
    for decision in choice.decisions {
        let mut decision = decision?;
        if decision.is_removal() {
            match remover
                .remove_record(&decision.record, if_in_use, || report.announce(&decision))?
            {
                Removal::Done => {}
                Removal::InUse => decision.reasons.add(KeepReason::InUse),
                Removal::Blocked(damage) => {
                    decision.reasons.add(KeepReason::SeriesDamaged);
                    report.announce(&decision);
                    report.blocked_by.insert(damage);
                }
            }
        }
        report.add(decision)?;
    }
    report.swept = remover.sweep()?;
    Ok(())
}

/// Fills in the report as `remove` would, but changes nothing.
fn forecast(store: &PlainStore, choice: PruneChoice, report: &mut PruneReport) -> StoreResult<()> {
    let mut to_remove = PlannedRemovals::default();
    for decision in choice.decisions {
        let decision = decision?;
        if decision.is_removal() {
            to_remove.insert(&decision.record);
        }
        report.add(decision)?;
    }
    report.swept = store.forecast_without(&to_remove)?;
    Ok(())
}
