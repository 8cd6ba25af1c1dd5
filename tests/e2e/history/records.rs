//! Makes backups for these tests, reads their order in every way there is, and stands in for a
//! clock.

use std::fs;

use hbackup_testkit::{Sandbox, store, tree};
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

pub(super) fn days(count: i64) -> SignedDuration {
    SignedDuration::from_hours(24 * count)
}

pub(super) fn id(record: &Value) -> String {
    record["id"].as_str().unwrap().to_owned()
}

pub(super) fn listed(sandbox: &Sandbox, store: &str) -> Vec<String> {
    sandbox.list(&format!("./{store}")).iter().map(id).collect()
}

/// Makes a store whose ids start from a fixed place. Chance would put those of two stores side by
/// side once in a thousand runs, which the manual names as a limit.
pub(super) fn make_store(sandbox: &Sandbox, store: &str, number: u16) {
    tree::remove(&sandbox.path(store));
    sandbox.ok(&format!("hbackup-server init {store}"));
    let last_suffix = number.wrapping_mul(1999).wrapping_mul(0x9e37);
    let counter = fs::File::options()
        .write(true)
        .open(sandbox.path(store).join("locks/ids"));
    counter
        .unwrap()
        .set_len(u64::from(last_suffix) + 1)
        .unwrap();
}

/// Backs up `src`, whose file `f` holds `text`, and returns the id.
pub(super) fn back_up(sandbox: &Sandbox, store: &str, text: &str) -> String {
    sandbox.write("src/f", text);
    id(&sandbox.backup(&format!("./{store} src")))
}

/// To the records in `stores`, it is as if the clock had moved on by `step`: each of their times
/// moves the other way.
pub(super) fn move_clock(sandbox: &Sandbox, stores: &[&str], step: SignedDuration) {
    for store in stores {
        let top = sandbox.path(store);
        for path in tree::files(&top.join("backups")) {
            if path.extension().is_none_or(|extension| extension != "json") {
                continue;
            }
            let record: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
            for key in ["time", "finished", "received"] {
                if let Some(time) = record[key].as_str() {
                    let moved = time.parse::<Timestamp>().unwrap() - step;
                    store::edit_record(&top, &record, key, moved.to_string().into());
                }
            }
        }
    }
}

/// Fails unless a NAME and both links lead to the backup `id` of `src`, whose file holds `text`.
#[track_caller]
pub(super) fn assert_newest(sandbox: &Sandbox, store: &str, id: &str, text: &str) {
    assert_eq!(
        sandbox.ok(&format!("hbackup cat ./{store} src f")).out,
        text
    );
    let backups = fs::read_dir(sandbox.path(store).join("backups")).unwrap();
    let mut series = backups.map(|entry| entry.unwrap().path());
    let series = series
        .find(|path| path.to_str().unwrap().contains("+src+"))
        .unwrap();
    assert_eq!(fs::read_to_string(series.join("latest/f")).unwrap(), text);
    let newest = fs::read_link(series.join(".newest")).unwrap();
    assert_eq!(newest.to_str().unwrap(), format!("{id}.json"));
}
