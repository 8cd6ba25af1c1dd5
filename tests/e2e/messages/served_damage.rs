//! Damage that a download meets is marked, so that the next backup repairs it.

use hbackup_testkit::{Sandbox, store};

#[test]
fn the_backup_after_a_failed_download_repairs_the_file() {
    for target in [
        "/download?path=src/file",
        "/download?path=src",
        "/hsync?repository=main&function=file&path=src/file",
        "/hsync?repository=main&function=files&path0=src",
    ] {
        let sandbox = Sandbox::new();
        let daemon = sandbox.web_daemon("");
        sandbox.write("src/file", "the only copy");
        sandbox.backup("./store src");
        store::flip_bit(&sandbox.path("store/data/src/file"));
        let http = daemon.http_as("reader");
        http.get(target).is(500).says("is damaged");
        sandbox.backup("./store src");
        http.get(target).is(200);
        sandbox.assert_restores("./store", "src", "src");
    }
}
