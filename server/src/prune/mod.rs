//! `prune` and `forget`: chooses the backups that go, and has the store remove them.

mod keep_within;
mod named;
mod policy;
mod report;

use std::path::Path;

use hbackup_proto_core::Status;
use hbackup_repo::retention::{self, Candidates, Collector, Reason, Reasons};
use hbackup_store::{Doomed, IfInUse, PlainStore, Removal, Remover, Unreadable};
use hbackup_terminal as terminal;
use jiff::Timestamp;

pub(crate) use self::named::Whose;
pub(crate) use self::policy::Policy;

use self::report::{Audience, Outcome, Verdict};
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
    /// Each backup that was considered.
    candidates: Candidates,
    /// Their indices.
    oldest_first: Vec<usize>,
    /// For each, the reasons to keep it.
    reasons: Vec<Reasons>,
    unreadable: Vec<Unreadable>,
    /// Whether they were named, and so are waited for if they are in use.
    by_id: bool,
}

impl Choice {
    fn by_policy(policy: &Policy, store: &PlainStore) -> Result<Choice, Error> {
        let mut collector = Collector::new()?;
        store.visit_catalog(|part| -> Result<(), Error> {
            for record in &part.records {
                collector.add(record)?;
            }
            Ok(())
        })?;
        let candidates = collector.finish()?;
        let oldest_first = retention::oldest_first(&candidates.all);
        let reasons = retention::reasons(
            &policy.rules(),
            &candidates.all,
            &oldest_first,
            Timestamp::now(),
        );
        Ok(Choice {
            candidates,
            oldest_first,
            reasons,
            unreadable: Vec::new(),
            by_id: false,
        })
    }

    fn named(candidates: Candidates, unreadable: Vec<Unreadable>) -> Choice {
        let oldest_first = retention::oldest_first(&candidates.all);
        let reasons = vec![Reasons::default(); oldest_first.len()];
        Choice {
            candidates,
            oldest_first,
            reasons,
            unreadable,
            by_id: true,
        }
    }

    /// Series by series.
    fn into_verdicts(self) -> impl Iterator<Item = Result<Verdict, hbackup_store::Error>> {
        let mut ranks = vec![0; self.oldest_first.len()];
        for (rank, index) in self.oldest_first.into_iter().enumerate() {
            ranks[index] = rank;
        }
        let judged = ranks.into_iter().zip(self.reasons);
        self.candidates
            .records
            .zip(judged)
            .map(|(record, (rank, reasons))| {
                Ok(Verdict {
                    rank,
                    record: record?,
                    reasons,
                })
            })
    }
}

fn carry_out(
    store: &PlainStore,
    audience: Audience,
    choose: impl FnOnce(&PlainStore) -> Result<Choice, Error>,
) -> Result<Outcome, Error> {
    let _owner = store.act_as_owner()?;
    // The choice is made under the lock, or two prunes might each count on what the other removes.
    let remover = if audience.is_dry_run() {
        None
    } else {
        Some(store.remover()?)
    };
    let choice = choose(store)?;
    let mut outcome = Outcome::new(audience, &choice);
    match remover {
        Some(remover) => {
            remove(remover, choice, &mut outcome).map_err(|error| store.explain(error))?
        }
        None => foretell(store, choice, &mut outcome)?,
    }
    Ok(outcome)
}

/// Every backup that goes is retired before the slow work of deleting begins.
fn remove(
    mut remover: Remover,
    choice: Choice,
    outcome: &mut Outcome,
) -> Result<(), hbackup_store::Error> {
    for unreadable in &choice.unreadable {
        outcome.announce_unreadable(unreadable);
        remover.remove_unreadable(unreadable)?;
    }
    let if_in_use = if choice.by_id {
        IfInUse::Wait
    } else {
        IfInUse::PassOver
    };
    for verdict in choice.into_verdicts() {
        let mut verdict = verdict?;
        if verdict.reasons.is_empty() {
            match remover.retire(&verdict.record, if_in_use, || outcome.announce(&verdict))? {
                Removal::Done => {}
                Removal::InUse => verdict.reasons.add(Reason::InUse),
                Removal::Blocked(damage) => {
                    verdict.reasons.add(Reason::SeriesDamaged);
                    outcome.announce(&verdict);
                    outcome.blocked_by.insert(damage);
                }
            }
        }
        outcome.add(verdict)?;
    }
    outcome.swept = remover.sweep()?;
    Ok(())
}

fn foretell(
    store: &PlainStore,
    choice: Choice,
    outcome: &mut Outcome,
) -> Result<(), hbackup_store::Error> {
    let mut doomed = Doomed::default();
    for verdict in choice.into_verdicts() {
        let verdict = verdict?;
        if verdict.reasons.is_empty() {
            doomed.insert(&verdict.record);
        }
        outcome.add(verdict)?;
    }
    outcome.swept = store.forecast_without(&doomed)?;
    Ok(())
}

fn command(
    path: &Path,
    options: Options,
    choose: impl FnOnce(&PlainStore) -> Result<Choice, Error>,
) -> Result<Status, Error> {
    let store = if options.dry_run {
        PlainStore::open_existing(path)?
    } else {
        PlainStore::open_to_change(path)?
    };
    carry_out(&store, Audience::Terminal(options), choose)?.print(options)
}

pub(crate) fn prune(path: &Path, policy: &Policy, options: Options) -> Result<Status, Error> {
    if let Some(warning) = policy.warning() {
        terminal::warn(warning);
    }
    command(path, options, |store| Choice::by_policy(policy, store))
}

pub(crate) fn forget(
    path: &Path,
    ids: &[String],
    whose: &Whose,
    options: Options,
) -> Result<Status, Error> {
    command(path, options, |store| named::choose(ids, whose, store))
}

/// Prunes a store that has been laid out, and logs each removal and the outcome.
pub(crate) fn prune_and_log(store: &PlainStore, policy: &Policy) -> Result<(), Error> {
    let audience = Audience::Log {
        store: store.to_string(),
    };
    let outcome = carry_out(store, audience, |store| Choice::by_policy(policy, store))?;
    outcome
        .damage()
        .iter()
        .for_each(|damage| tracing::error!("pruning {store}: {damage}"));
    tracing::info!("pruned {store}: {outcome}");
    Ok(())
}
