//! A file system of any kind that the tests can make, mounted at `disk` in a sandbox.

use hbackup_testkit::Sandbox;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Ext4,
    Xfs,
    XfsWithoutReflinks,
    Btrfs,
    Tmpfs,
    Overlay,
    Bindfs,
    Exfat,
    /// With the rules of Windows for names.
    Ntfs,
    NtfsIgnoringCase,
}

impl Kind {
    /// The script that makes it. What lies below another file system is mounted at `.below`.
    fn script(self) -> String {
        let image = |size: &str, mkfs: &str| format!("truncate -s {size} .img; {mkfs} .img");
        let ext4 = image("32M", "mkfs.ext4 -q -b 4096 -I 256 -m 0");
        let ntfs = image("32M", "mkntfs -q -F -Q");
        match self {
            Kind::Ext4 => format!("{ext4}; mount -o loop .img disk"),
            Kind::Xfs => image("300M", "mkfs.xfs -q -m reflink=1") + "; mount -o loop .img disk",
            Kind::XfsWithoutReflinks => {
                image("300M", "mkfs.xfs -q -m reflink=0") + "; mount -o loop .img disk"
            }
            Kind::Btrfs => image("128M", "mkfs.btrfs -q") + "; mount -o loop .img disk",
            Kind::Tmpfs => "mount -t tmpfs -o size=32M tmpfs disk".to_owned(),
            Kind::Overlay => format!(
                "{ext4}; mount -o loop .img .below; mkdir .below/lower .below/upper .below/work
                 mount -t overlay overlay disk \
                     -o lowerdir=.below/lower,upperdir=.below/upper,workdir=.below/work"
            ),
            Kind::Bindfs => format!("{ext4}; mount -o loop .img .below; bindfs .below disk"),
            // Detaching a loop device that is in use takes effect when it is unmounted.
            Kind::Exfat => format!(
                "{}; device=$(losetup --find --show .img); trap 'losetup -d $device' EXIT
                 mount.exfat-fuse $device disk",
                image("32M", "mkfs.exfat")
            ),
            Kind::Ntfs => format!("{ntfs}; ntfs-3g -o windows_names .img disk"),
            Kind::NtfsIgnoringCase => format!("{ntfs}; lowntfs-3g -o ignore_case .img disk"),
        }
    }
}

pub(super) struct Volume<'a> {
    sandbox: &'a Sandbox,
}

impl<'a> Volume<'a> {
    pub(super) fn new(sandbox: &'a Sandbox, kind: Kind) -> Volume<'a> {
        Volume::made_by(sandbox, &kind.script())
    }

    /// Runs a script that mounts something at `disk`, and perhaps at `.below` and `.bottom`.
    pub(super) fn made_by(sandbox: &'a Sandbox, script: &str) -> Volume<'a> {
        let volume = Volume { sandbox };
        sandbox.ok("mkdir disk .below .bottom");
        sandbox.shell(script).exits(0);
        sandbox.ok("mountpoint -q disk");
        volume
    }

    /// Takes all the free space, with files in `disk/filler`.
    pub(super) fn fill(&self) {
        // Allocating is quick where it works, and writing takes the rest.
        let script = "cd disk; mkdir filler; sync -f .
            free=$(df -k --output=avail . | tail -n 1)
            fallocate -l $((free - 1024))K filler/allocated || true
            cat /dev/zero > filler/written || sync -f .
            for number in $(seq 200); do head -c 4096 /dev/zero > filler/$number || break; done
            sync -f .; ! head -c 1M /dev/zero > filler/last";
        self.sandbox.shell(script).exits(0);
    }

    pub(super) fn empty(&self) {
        self.sandbox
            .shell("rm -r disk/filler; sync -f disk")
            .exits(0);
    }
}

impl Drop for Volume<'_> {
    fn drop(&mut self) {
        self.sandbox.run("umount -l disk .below .bottom");
    }
}
