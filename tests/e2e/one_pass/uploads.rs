//! Files that are uploaded while they are first read.

use std::fs::File;
use std::os::unix::fs::FileExt;

use hbackup_testkit::{Mischief, Proxy, Sandbox, noise, store, tree};

use super::MIB;

#[test]
fn an_edited_file_is_read_once_and_travels_as_its_changes() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    let job = format!("hbackup backup {} src", proxy.remote("writer"));
    let mut image = noise(1, 24 << 20);
    sandbox.write("src/image", &image);
    sandbox.ok(&job);
    image[5_000_000] ^= 1;
    sandbox.let_age("src/image");
    sandbox.write("src/image", &image);
    sandbox.let_age("src/image");

    proxy.take_traffic();
    let read = sandbox.bytes_read_by(&job);
    assert!(read < 27 * MIB, "{read}");
    assert!(proxy.take_traffic() < MIB);
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn an_interrupted_eager_upload_is_resumed() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    let job = format!("hbackup backup {} src", proxy.remote("writer"));
    sandbox.write("src/image", noise(1, 24 << 20));
    sandbox.ok(&job);
    sandbox.let_age("src/image");
    sandbox.write("src/image", noise(2, 24 << 20));
    sandbox.let_age("src/image");

    proxy.take_traffic();
    proxy.plan(&[Mischief::Cut(16 * MIB), Mischief::None]);
    sandbox.ok(&job).says("trying again");
    let traffic = proxy.take_traffic();
    assert!(traffic < 30 * MIB, "{traffic}");
    sandbox.assert_restores("./store", "src", "src");
    sandbox.ok("hbackup-check store");
}

#[test]
fn a_file_that_is_rewritten_at_any_point_of_its_upload_is_saved_whole() {
    let versions = [1, 2].map(|seed| noise(seed, 5 << 20));
    let mut saved = [0, 0];
    for point in (1..).step_by(3) {
        let sandbox = Sandbox::new();
        sandbox.ok("hbackup-server init store");
        sandbox.write("src/image", &versions[0]);
        let Some(run) = sandbox.paused("hbackup backup ./store src", point) else {
            break;
        };
        let file = File::options().write(true).open(sandbox.path("src/image"));
        file.unwrap().write_all_at(&versions[1], 0).unwrap();
        run.signal(nix::sys::signal::Signal::SIGCONT);
        run.wait().exits(0);

        let stored = sandbox.ok("hbackup cat ./store src image").bytes;
        let version = versions.iter().position(|version| *version == stored);
        saved[version.unwrap_or_else(|| panic!("a mix at point {point}"))] += 1;
        store::assert_truthful(&sandbox.path("store"));
        assert_eq!(tree::paths(&sandbox.path("store/staging")).len(), 1);
    }
    assert!(saved[0] > 0 && saved[1] > 0, "{saved:?}");
}

#[test]
fn content_that_the_store_has_under_another_name_adds_nothing() {
    let sandbox = Sandbox::new();
    for top in ["one", "other"] {
        sandbox.write(format!("{top}/small"), "small");
        sandbox.write(format!("{top}/large"), noise(1, 1 << 20));
        sandbox.write(format!("{top}/twin"), noise(1, 1 << 20));
    }
    assert_eq!(sandbox.backup("./store one")["added"], MIB + 5);
    assert_eq!(sandbox.backup("./store other")["added"], 0);
    sandbox.ok("hbackup-check store").never_says("copies");
    sandbox.assert_restores("./store", "other", "other");
}
