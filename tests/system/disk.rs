//! A file system of a test's own, in an image on a loop device.

use hbackup_testkit::{Sandbox, wait_for};

pub(crate) struct Disk<'a> {
    sandbox: &'a Sandbox,
    at: &'static str,
}

impl<'a> Disk<'a> {
    /// Makes an image with the command `mkfs`, and mounts it at `at` in the sandbox.
    pub(crate) fn new(sandbox: &'a Sandbox, at: &'static str, size: &str, mkfs: &str) -> Disk<'a> {
        let image = format!(".{}.img", at.replace('/', "-"));
        sandbox
            .shell(&format!(
                "mkdir -p {at}; truncate -s {size} {image}; {mkfs} {image}"
            ))
            .exits(0);
        let disk = Disk { sandbox, at };
        disk.mount();
        disk
    }

    pub(crate) fn ext4(sandbox: &'a Sandbox, size: &str) -> Disk<'a> {
        Disk::new(sandbox, "store", size, "mkfs.ext4 -q -b 4096 -m 0")
    }

    fn mount(&self) {
        self.sandbox.ok(&format!(
            "mount -o loop .{}.img {}",
            self.at.replace('/', "-"),
            self.at
        ));
    }

    /// Commits the journal, as any other program's `fsync` may. Names become durable by that, and
    /// the bytes of files that nobody has flushed do not.
    pub(crate) fn commit_journal(&self) {
        let mut file =
            std::fs::File::create(self.sandbox.path(self.at).join("lost+found/bystander")).unwrap();
        std::io::Write::write_all(&mut file, b"x")
            .and_then(|()| file.sync_all())
            .unwrap();
    }

    /// `EXT4_IOC_SHUTDOWN` with `NOLOGFLUSH`: nothing more reaches the disk.
    pub(crate) fn cut_power(&self) {
        self.sandbox
            .ok(&format!("xfs_io -x -c shutdown {}", self.at));
    }

    pub(crate) fn remount(&self) {
        wait_for("the disk to be free", || {
            self.sandbox.run(&format!("umount {}", self.at)).code == 0
        });
        // A mount namespace that another test has made meanwhile keeps the dead file system alive.
        let attached = format!("losetup -j .{}.img", self.at.replace('/', "-"));
        wait_for("the loop device to go", || {
            self.sandbox.ok(&attached).out.is_empty()
        });
        self.mount();
    }

    pub(crate) fn used_bytes(&self) -> u64 {
        self.sandbox.ok(&format!("sync -f {}", self.at));
        let stat = rustix::fs::statvfs(self.sandbox.path(self.at)).unwrap();
        (stat.f_blocks - stat.f_bfree) * stat.f_frsize
    }
}

impl Drop for Disk<'_> {
    fn drop(&mut self) {
        self.sandbox.run(&format!("umount -l {}", self.at));
    }
}
