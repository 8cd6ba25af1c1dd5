//! Sources that change, hide or misreport what they hold.

mod crowded_daemon;
mod limits;
mod mappings;
mod mounts;
mod snapshots;

use hbackup_testkit::Sandbox;

/// A mount that is not of a disk image.
struct Mounted<'a> {
    sandbox: &'a Sandbox,
    at: &'static str,
}

impl<'a> Mounted<'a> {
    /// Runs `command`, with `at` as its last word.
    fn new(sandbox: &'a Sandbox, command: &str, at: &'static str) -> Mounted<'a> {
        sandbox
            .shell(&format!("mkdir -p {at}; {command} {at}"))
            .exits(0);
        Mounted { sandbox, at }
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        self.sandbox.run(&format!("umount -l {}", self.at));
    }
}
