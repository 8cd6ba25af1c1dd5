//! Backs up a source that never holds still, and holds each backup against what its paths have
//! held.

mod model;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};
use std::{fs, thread};

use self::model::Model;
use crate::{Ran, Sandbox, tree};

/// Changes during one backup. With many more, few files would move only once.
const CHANGES: u32 = 60;

fn files_of(top: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let read = |path: PathBuf| {
        (
            path.strip_prefix(top).unwrap().to_owned(),
            fs::read(path).unwrap(),
        )
    };
    tree::files(top).into_iter().map(read).collect()
}

/// Runs a command, and meanwhile spreads changes over about `span`.
fn run_amid_changes(sandbox: &Sandbox, line: &str, model: &mut Model, span: Duration) -> Ran {
    let has_ended = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            for _ in 0..CHANGES {
                thread::sleep(span / CHANGES);
                if has_ended.load(SeqCst) {
                    break;
                }
                model.change();
            }
        });
        let ran = sandbox.run(line);
        has_ended.store(true, SeqCst);
        ran
    })
}

/// Makes `backups` backups of the folder `source` to `remote`, whose store is the folder `store`.
/// The seed fixes the changes, but not the moments at which they meet the backup.
pub fn exercise(sandbox: &Sandbox, remote: &str, source: &str, seed: u64, backups: u64) {
    let mut model = Model::new(&sandbox.path(source), seed);
    let mut rng = fastrand::Rng::with_seed(seed);
    let backup = format!("{remote} {source} --name restless");
    model.add_files(150);
    let mut last_time = Duration::from_millis(500);
    let mut successes = 0;
    for round in 0..backups {
        model.add_files(15);
        model.turn_page();
        // Each stage in turn is the slow one, and the changes crowd into the start or fill the run.
        let slowly = rng.choice(["--limit-rate 2M", "--rehash", ""]).unwrap();
        let span = last_time / rng.choice([1, 1, 3, 10]).unwrap();
        let started = Instant::now();
        let line = format!("hbackup backup --json {backup} {slowly}");
        let ran = run_amid_changes(sandbox, &line, &mut model, span);
        last_time = started.elapsed().min(Duration::from_secs(2));
        let history = model.turn_page();
        if ran.code == 0 {
            successes += 1;
            let top = sandbox
                .path("store")
                .join(ran.json()["tree"].as_str().unwrap());
            if let Some(fault) = history.fault_in(&files_of(&top)) {
                panic!(
                    "seed {seed}, backup {round}: {fault}, after\n{}",
                    history.log.join("\n")
                );
            }
        } else {
            let ran = ran.exits(3).says("it kept changing");
            assert_eq!(ran.json()["state"], "incomplete");
        }
        if round % 2 == 1 || round + 1 == backups {
            sandbox.backup(&backup);
            sandbox.assert_restores("./store", "restless", source);
        }
    }
    assert!(
        2 * successes >= backups,
        "only {successes} of {backups} backups were complete"
    );
    sandbox.ok("hbackup-check store");
}
