//! A backup of one file is written into a device, which stays one.

use std::fs;

use hbackup_testkit::{Sandbox, noise, store};

use super::mounted::{LoopDevice, Mounted, stat};

const SIZE: usize = 4 << 20;

/// Attaches a disk full of noise, and gives it the node `node` in the sandbox.
fn disk(sandbox: &Sandbox) -> LoopDevice<'_> {
    sandbox.write("disk.img", noise(1, SIZE));
    let device = LoopDevice::attach(sandbox, "disk.img");
    sandbox.ok(&format!("cp -a {} node", device.path));
    device
}

#[test]
fn an_image_goes_into_the_device_with_its_zeros_also_by_way_of_a_symlink() {
    for dest in ["node", "link"] {
        let sandbox = Sandbox::new();
        let _device = disk(&sandbox);
        sandbox
            .shell("ln -s node link; echo start > image; truncate -s 3M image")
            .exits(0);
        sandbox.backup("./store image");
        let restore = format!("hbackup restore ./store image {dest}");
        sandbox.run(&restore).exits(1).says("--overwrite");
        sandbox.ok(&format!("{restore} --overwrite")).says("1 file");
        assert_eq!(
            stat(&sandbox, "%F", "node link"),
            "block special file symbolic link"
        );
        let mut expected = fs::read(sandbox.path("image")).unwrap();
        expected.extend(&noise(1, SIZE)[expected.len()..]);
        assert!(fs::read(sandbox.path("disk.img")).unwrap() == expected);
    }
}

#[test]
fn nothing_is_written_if_the_image_is_too_large_or_damaged_or_the_device_is_in_use() {
    let sandbox = Sandbox::new();
    let device = disk(&sandbox);
    let restore = |name| sandbox.run(&format!("hbackup restore ./store {name} node --overwrite"));
    sandbox.write("large", noise(2, SIZE + 1));
    sandbox.write("rots", noise(3, SIZE));
    sandbox.write("sound", "sound");
    for name in ["large", "rots", "sound"] {
        sandbox.backup(&format!("./store {name}"));
    }
    store::flip_bit(&sandbox.path("store/data/rots"));
    restore("large").exits(1).says("does not fit");
    restore("rots").exits(4).says("nothing was written");
    assert!(fs::read(sandbox.path("node")).unwrap() == noise(1, SIZE));

    sandbox.ok(&format!("mkfs.ext4 -q {}", device.path));
    let _mounted = Mounted::new(&sandbox, &format!("mount {}", device.path), "mnt");
    restore("sound").exits(1).says("in use");
}
