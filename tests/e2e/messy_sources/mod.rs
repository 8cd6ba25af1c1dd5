//! Sources that change, hide or misreport what they hold.

mod jobs;
mod left_out;
mod moving;
mod odd_files;
mod restless;
mod watched_path;

use hbackup_testkit::Sandbox;

/// The paths in the newest backup with this NAME.
fn paths_in(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let entries = sandbox
        .ok(&format!("hbackup ls ./store {name} -r --json"))
        .json();
    let path_of = |entry: &serde_json::Value| entry["path"].as_str().unwrap().to_owned();
    entries.as_array().unwrap().iter().map(path_of).collect()
}
