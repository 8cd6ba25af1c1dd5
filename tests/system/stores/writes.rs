//! What is written to a store is what was sent: no failed write is hidden, and no hole is filled.

use std::fs::File;
use std::os::unix::fs::{FileExt, MetadataExt};

use hbackup_testkit::{Sandbox, noise, store};

use super::volume::{Kind, Volume};

#[test]
fn overlayfs_cannot_hide_a_failed_write() {
    let sandbox = Sandbox::new();
    let mount = "mount -o loop .bottom/img .below; mkdir -p .below/lower .below/upper .below/work
        mount -t overlay overlay disk -o lowerdir=.below/lower,upperdir=.below/upper,workdir=.below/work";
    let script = format!(
        "mount -t tmpfs -o size=72M tmpfs .bottom; truncate -s 64M .bottom/img
         mkfs.ext4 -q -b 4096 -E lazy_itable_init=0 .bottom/img
         {mount}"
    );
    let _volume = Volume::made_by(&sandbox, &script);
    sandbox.write("src/a", "a");
    sandbox.backup("./disk/store src");
    // Once the tmpfs is full, writes to the image's holes fail after ext4 has accepted them. Its
    // own structures are at the start, so only the large file is struck.
    sandbox
        .shell("fallocate -l 16M .bottom/img; ! cat /dev/zero > .bottom/filler")
        .exits(0);
    sandbox.write("src/large", noise(1, 20 << 20));
    sandbox.run("hbackup backup ./disk/store src").exits(1);

    // Only what has reached the disk is left after this.
    sandbox
        .shell(&format!("rm .bottom/filler; umount disk .below; {mount}"))
        .exits(0);
    store::assert_truthful(&sandbox.path("disk/store"));
    sandbox.backup("./disk/store src");
    sandbox.assert_restores("./disk/store", "src", "src");
}

#[test]
fn an_edited_sparse_file_keeps_its_holes_with_or_without_reflinks() {
    for kind in [Kind::XfsWithoutReflinks, Kind::Xfs] {
        let sandbox = Sandbox::new();
        let _volume = Volume::new(&sandbox, kind);
        sandbox.write("src/image", noise(1, 1 << 20));
        let image = File::options()
            .write(true)
            .open(sandbox.path("src/image"))
            .unwrap();
        image.set_len(64 << 20).unwrap();
        sandbox.backup("./disk/store src");
        image.write_all_at(&noise(2, 4096), 8192).unwrap();
        sandbox.backup("./disk/store src");
        for object in store::objects(&sandbox.path("disk/store")) {
            let allocated = object.metadata().unwrap().blocks() * 512;
            assert!(allocated < 4 << 20, "{allocated} bytes on {kind:?}");
        }
        sandbox.assert_restores("./disk/store", "src", "src");
    }
}
