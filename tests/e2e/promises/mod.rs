//! What scripts rely on: flags, exit codes, JSON fields, metrics and configuration keys.
//!
//! Each `.txt` file here lists promises, one a line. A line is never removed or changed, since that
//! breaks somebody's script. New lines are welcome: `HBACKUP_PROMISE=1 cargo test --test e2e
//! promises` adds them, and cannot take any away.

mod configuration;
mod exit_codes;
mod flags;
mod json;
mod metrics;

use std::collections::BTreeSet;
use std::path::Path;

type Facts = BTreeSet<String>;

fn listed<'a>(lines: impl Iterator<Item = &'a String>) -> String {
    lines.map(|line| format!("{line}\n")).collect()
}

/// Compares what holds today with the promises in `file`.
#[track_caller]
fn keep(file: &str, today: Facts) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/e2e/promises")
        .join(file);
    let promised: Facts = std::fs::read_to_string(&path)
        .unwrap()
        .lines()
        .map(Into::into)
        .collect();
    let (broken, new) = (
        listed(promised.difference(&today)),
        listed(today.difference(&promised)),
    );
    assert!(
        broken.is_empty(),
        "{file} promises these, and they must go on holding:\n{broken}\nNew are:\n{new}"
    );
    if std::env::var_os("HBACKUP_PROMISE").is_some() {
        return std::fs::write(path, listed(today.iter())).unwrap();
    }
    assert!(
        new.is_empty(),
        "No promise is broken, and additions are allowed. Run this test with HBACKUP_PROMISE=1 to \
         add these to {file}:\n{new}"
    );
}
