//! Mounts and loop devices of a test's own, which go when they are dropped.

use hbackup_testkit::Sandbox;

pub(super) struct LoopDevice<'a> {
    sandbox: &'a Sandbox,
    pub(super) path: String,
}

impl<'a> LoopDevice<'a> {
    /// Attaches the file `image` in the sandbox.
    pub(super) fn attach(sandbox: &'a Sandbox, image: &str) -> LoopDevice<'a> {
        let attached = sandbox.ok(&format!("losetup --find --show {image}"));
        LoopDevice {
            sandbox,
            path: attached.out.trim().to_owned(),
        }
    }
}

impl Drop for LoopDevice<'_> {
    fn drop(&mut self) {
        self.sandbox.run(&format!("losetup --detach {}", self.path));
    }
}

pub(super) struct Mounted<'a> {
    sandbox: &'a Sandbox,
    at: &'a str,
    device: Option<LoopDevice<'a>>,
}

impl<'a> Mounted<'a> {
    /// Runs `mount`, which lacks only its mount point.
    pub(super) fn new(sandbox: &'a Sandbox, mount: &str, at: &'a str) -> Mounted<'a> {
        sandbox
            .shell(&format!("mkdir -p {at}; {mount} {at}"))
            .exits(0);
        Mounted {
            sandbox,
            at,
            device: None,
        }
    }

    pub(super) fn exfat(sandbox: &'a Sandbox, at: &'a str) -> Mounted<'a> {
        sandbox
            .shell("truncate -s 32M .exfat.img; mkfs.exfat .exfat.img")
            .exits(0);
        let device = LoopDevice::attach(sandbox, ".exfat.img");
        let mut mounted = Mounted::new(sandbox, &format!("mount.exfat-fuse {}", device.path), at);
        mounted.device = Some(device);
        mounted
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        self.sandbox.run(&format!("umount -l {}", self.at));
    }
}

/// The command line that syncs `folder`.
pub(super) fn sync(folder: &str) -> String {
    format!("hbackup sync ./store --name n --auto {folder}")
}

/// The names below `dir`, as one line.
pub(super) fn names(sandbox: &Sandbox, dir: &str) -> String {
    let top = sandbox.path(dir);
    let below = hbackup_testkit::tree::paths(&top).into_iter().skip(1);
    let names: Vec<_> = below
        .map(|path| path.strip_prefix(&top).unwrap().display().to_string())
        .collect();
    names.join(" ")
}

/// What `stat` prints of `paths` in `format`, as one line.
pub(super) fn stat(sandbox: &Sandbox, format: &str, paths: &str) -> String {
    let printed = sandbox.ok(&format!("stat -c {format} {paths}")).out;
    printed.split_whitespace().collect::<Vec<_>>().join(" ")
}
