//! The backups that were acknowledged, and the proof that a store still honours them.

use serde_json::Value;

use crate::{Sandbox, store, tree};

#[derive(Clone, Default)]
pub struct Ledger(Vec<(Value, tree::Snapshot)>);

impl Ledger {
    /// Notes that `record` is a backup of what `source` holds now.
    pub fn note(&mut self, sandbox: &Sandbox, record: &Value, source: &str) {
        self.0
            .push((record.clone(), tree::snapshot(&sandbox.path(source))));
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Strikes the backups that `--keep-yearly 2` may have removed: those with both an earlier and
    /// a later one in their series.
    pub fn allow_pruning(&mut self, sandbox: &Sandbox, store: &str) {
        let listed = sandbox.list(store);
        self.0.retain(|(record, _)| {
            let series = || {
                listed
                    .iter()
                    .filter(|other| other["name"] == record["name"])
            };
            let order =
                |other: &Value| other["sequence"].as_u64().cmp(&record["sequence"].as_u64());
            let between = series().any(|other| order(other).is_lt())
                && series().any(|other| order(other).is_gt());
            !between || series().any(|other| other["id"] == record["id"])
        });
    }

    #[track_caller]
    pub fn assert_restores(&self, sandbox: &Sandbox, remote: &str) {
        for (record, expected) in &self.0 {
            tree::assert_same(
                &sandbox.restored(remote, record["id"].as_str().unwrap()),
                expected,
            );
        }
    }

    /// Every acknowledged backup restores identically, no name in `hashed_file/` lies, and the
    /// check passes. `store` is a directory.
    #[track_caller]
    pub fn verify(&self, sandbox: &Sandbox, store: &str) {
        self.assert_restores(sandbox, store);
        store::assert_truthful(&sandbox.path(store));
        sandbox.ok(&format!("hbackup-check {store} --read-only"));
    }

    /// As `verify`, for `./store`, both as it is and after a backup of `source` to `remote` and a
    /// prune.
    #[track_caller]
    pub fn verify_and_carry_on(&mut self, sandbox: &Sandbox, remote: &str, source: &str) {
        store::assert_truthful(&sandbox.path("store"));
        sandbox.ok("hbackup-check store --read-only");
        self.note(
            sandbox,
            &sandbox.backup(&format!("{remote} {source}")),
            source,
        );
        sandbox.ok("hbackup-server prune store");
        self.verify(sandbox, "./store");
        sandbox.ok("hbackup-check store --quick").never_says("note");
    }
}
