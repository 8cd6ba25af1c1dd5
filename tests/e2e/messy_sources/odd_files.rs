//! Files whose size, blocks or type say something else than what they hold.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, symlink};

use hbackup_testkit::Sandbox;
use rustix::fs::{FallocateFlags, fallocate};

#[test]
fn a_file_is_read_to_its_end_whatever_size_it_claims() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let version = fs::read_to_string("/proc/version").unwrap();
    sandbox.backup("./store /proc/version");
    assert_eq!(sandbox.ok("hbackup cat ./store proc/version").out, version);
    sandbox.backup(&format!(
        "{} /proc/version --name old --legacy",
        daemon.remote("writer")
    ));
    assert_eq!(sandbox.read("store/data/old"), version);
    // This one is different at each read, and the second claims a whole page.
    sandbox.backup("./store /proc/sys/kernel/random/uuid --name uuid");
    assert_eq!(sandbox.ok("hbackup cat ./store uuid").out.len(), 37);
    let online = "/sys/devices/system/cpu/online";
    sandbox.backup(&format!("./store {online} --name online"));
    assert_eq!(
        sandbox.ok("hbackup cat ./store online").bytes,
        fs::read(online).unwrap()
    );
}

#[test]
fn a_symlink_to_a_device_gets_the_advice_for_a_device_and_any_other_a_note() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "x");
    symlink("/dev/null", sandbox.path("device-link")).unwrap();
    symlink("file", sandbox.path("file-link")).unwrap();
    symlink("nowhere", sandbox.path("dangling")).unwrap();
    sandbox
        .run("hbackup backup ./store device-link")
        .exits(1)
        .says("give - as PATH");
    sandbox
        .ok("hbackup backup ./store file-link")
        .says("only the link is backed up");
    sandbox
        .ok("hbackup backup ./store dangling")
        .says("only the link is backed up");
}

#[test]
fn a_source_whose_files_have_all_gone_is_refused_whatever_is_left() {
    let sandbox = Sandbox::new();
    sandbox.write("d/mnt/a", "x");
    sandbox.backup("./store d");
    sandbox.shell("mv d big; ln -s big d").exits(0);
    sandbox
        .run("hbackup backup ./store d")
        .exits(1)
        .says("empty")
        .says("is a symlink");
    sandbox
        .shell("rm d; mkdir -p d/mnt; ln -s mnt/a d/link")
        .exits(0);
    sandbox
        .run("hbackup backup ./store d")
        .exits(1)
        .says("empty");
    assert_eq!(sandbox.list("./store").len(), 1);
    sandbox.backup("./store d --allow-empty");
    sandbox.backup("./store d");
}

#[test]
fn space_that_is_allocated_but_unwritten_is_no_hole() {
    let sandbox = Sandbox::new();
    sandbox.write("src/other", "x");
    let swap = File::create(sandbox.path("src/swap")).unwrap();
    fallocate(&swap, FallocateFlags::empty(), 0, 8 << 20).unwrap();
    swap.write_all_at(b"header", 0).unwrap();
    let uncached = sandbox.backup("./store src");
    // That read has brought it into the page cache.
    assert_eq!(
        sandbox.backup("./store src --rehash")["manifest"],
        uncached["manifest"]
    );
    sandbox.ok("hbackup restore ./store src out");
    assert!(sandbox.path("out/swap").metadata().unwrap().blocks() * 512 >= 8 << 20);
}

#[test]
fn a_sparse_image_from_a_pipe_gets_its_holes_back() {
    let sandbox = Sandbox::new();
    let image = File::create(sandbox.path("image")).unwrap();
    image.write_all_at(b"data", 8 << 20).unwrap();
    sandbox.backup("./store --name image -- cat image");
    sandbox.ok("hbackup restore ./store image out");
    assert!(sandbox.read("out") == sandbox.read("image"));
    assert!(sandbox.path("out").metadata().unwrap().blocks() < 1000);
}

#[test]
fn a_source_that_has_lost_its_files_is_refused_with_an_age_and_by_the_original_protocol() {
    for options in ["-t 1", "--legacy"] {
        let sandbox = Sandbox::new();
        let daemon = sandbox.daemon();
        let line = format!("hbackup backup {} src {options}", daemon.remote("writer"));
        sandbox.write("src/mount/f", "on the disk");
        sandbox.ok(&line);
        sandbox.ok("rm src/mount/f");
        for _ in 0..2 {
            sandbox.run(&line).exits(1).says("is its disk mounted?");
        }
        sandbox.ok(&format!("{line} --allow-empty"));
    }
}

#[test]
fn the_original_protocol_lists_only_what_it_has_stored() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/kept", "content");
    sandbox.ok("mkfifo src/pipe");
    let remote = daemon.remote("writer");
    sandbox
        .ok(&format!("hbackup backup {remote} src --legacy -v"))
        .says("src/kept")
        .says("1 FIFOs and devices were left out")
        .never_says("src/pipe");
}
