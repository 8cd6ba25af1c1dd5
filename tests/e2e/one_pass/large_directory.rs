//! A directory with more names than are sorted in memory.

use std::fs;

use hbackup_testkit::Sandbox;

const NAMES: usize = 17_000;

#[test]
fn a_large_directory_is_backed_up_checked_restored_and_removed() {
    let sandbox = Sandbox::new();
    sandbox.write("src/cur/sub/a", "x");
    sandbox.write("src/z", "after it");
    for number in 0..NAMES {
        let name = format!("src/cur/{}.M,S", number * 7919 % NAMES);
        fs::write(sandbox.path(name), [(number % 7) as u8]).unwrap();
    }
    let first = sandbox.backup("./store src");
    assert_eq!(first["files"], NAMES + 2);
    assert_eq!(sandbox.backup("./store src")["tree"], first["tree"]);
    sandbox.ok("hbackup-check store");
    sandbox.assert_restores("./store", "src", "src");

    fs::remove_file(sandbox.path("store/data/src/cur/9999.M,S")).unwrap();
    sandbox.run("hbackup-check store").exits(4).says("9999.M,S");
    sandbox.shell("rm -r src/cur; sleep 1").exits(0);
    sandbox.backup("./store src");
    sandbox.ok("hbackup-server prune store --keep-within 1s");
}
