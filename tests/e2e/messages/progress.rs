//! The time left, in a progress bar.

use hbackup_testkit::{Sandbox, noise};

#[test]
fn a_slow_backup_and_a_slow_restore_show_the_time_left() {
    let sandbox = Sandbox::new();
    sandbox.write("src/big", noise(1, 16 << 20));
    sandbox.backup("./store src");
    for command in ["backup ./slow src", "restore ./store src back"] {
        let slow = sandbox.on_terminal(&format!("TERM=xterm hbackup {command} --limit-rate 200K"));
        slow.wait_for("s left");
    }
}
