//! What restore and sync do to the place that they write to.

mod dest;
mod moving;
mod open_files;
mod rate;
mod repairing;
mod suspicion;
mod sync_modes;

use std::os::unix::fs::MetadataExt;

use hbackup_testkit::Sandbox;

#[track_caller]
fn mode_of(sandbox: &Sandbox, path: &str) -> u32 {
    sandbox.path(path).symlink_metadata().unwrap().mode() & 0o7777
}
