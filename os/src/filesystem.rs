//! Which kind of file system something is on, and where one file system ends and another begins.

use std::io;
use std::os::fd::AsFd;

use hbackup_proto_core::{Meta, Mtime};
use rustix::fs::{AtFlags, Mode, OFlags, StatxAttributes, StatxFlags, StatxTimestamp};
use rustix::io::Errno;

use crate::{Dir, inode};

/// The file systems whose behaviour hbackup depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileSystem {
    /// ext2, ext3 or ext4.
    Ext,
    Xfs,
    Btrfs,
    F2fs,
    /// tmpfs, ramfs or hugetlbfs, whose files are never written back to a disk.
    Memory,
    Overlay,
    Fuse,
    /// FAT or exFAT, through the kernel's own driver.
    Fat,
    /// proc, sysfs, cgroup and the like, whose files are views of the running kernel.
    Kernel,
    Other,
}

/// The magic numbers of the kernel's own file systems, from statfs(2) and `linux/magic.h`.
const KERNEL_MAGICS: [u32; 22] = [
    0x0000_9fa0, // proc
    0x6265_6572, // sysfs
    0x0027_e0eb, // cgroup
    0x6367_7270, // cgroup2
    0x6462_6720, // debugfs
    0x7472_6163, // tracefs
    0x7363_6673, // securityfs
    0xf97c_ff8c, // selinuxfs
    0x4341_5d53, // smackfs
    0x5a3c_69f0, // apparmorfs
    0x6165_676c, // pstore
    0xde5e_81e4, // efivarfs
    0xcafe_4a11, // bpf
    0x6265_6570, // configfs
    0x4249_4e4d, // binfmt_misc
    0x6573_5543, // fusectl
    0x0000_1cd1, // devpts
    0x1980_0202, // mqueue
    0x6e73_6673, // nsfs
    0x0765_5821, // resctrl
    0x6759_6969, // rpc_pipefs
    0x6e66_7364, // nfsd
];

/// With these flags `statx` answers from what the kernel has cached. It neither mounts anything nor
/// asks a server, which may be gone and would then make it hang.
const CACHED_ONLY: AtFlags = AtFlags::SYMLINK_NOFOLLOW
    .union(AtFlags::NO_AUTOMOUNT)
    .union(AtFlags::STATX_DONT_SYNC);

impl FileSystem {
    /// The file system that an open file or directory is on.
    pub fn of(handle: impl AsFd) -> io::Result<FileSystem> {
        let magic = rustix::fs::fstatfs(handle)?.f_type as u32;
        Ok(match magic {
            0x0000_ef53 => FileSystem::Ext,
            0x5846_5342 => FileSystem::Xfs,
            0x9123_683e => FileSystem::Btrfs,
            0xf2f5_2010 => FileSystem::F2fs,
            0x0102_1994 | 0x8584_58f6 | 0x9584_58f6 => FileSystem::Memory,
            0x794c_7630 => FileSystem::Overlay,
            0x6573_5546 => FileSystem::Fuse,
            0x0000_4d44 | 0x2011_bab0 => FileSystem::Fat,
            _ if KERNEL_MAGICS.contains(&magic) => FileSystem::Kernel,
            _ => FileSystem::Other,
        })
    }

    /// The file system that `name` is on. It need not be readable.
    pub fn at(parent: &Dir, name: &[u8]) -> io::Result<FileSystem> {
        let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
        let handle = rustix::fs::openat(parent, name, flags, Mode::empty())?;
        FileSystem::of(handle)
    }

    /// Whether this machine's kernel keeps the files itself, so that their sizes are true and their
    /// times are of its clock.
    pub fn is_local(self) -> bool {
        use FileSystem::{Btrfs, Ext, F2fs, Memory, Xfs};
        matches!(self, Ext | Xfs | Btrfs | F2fs | Memory)
    }

    /// Whether one file can use the very blocks of another.
    pub fn shares_blocks(self) -> bool {
        matches!(self, FileSystem::Xfs | FileSystem::Btrfs)
    }
}

/// Whether something is mounted on `name`. That is also true of a bind mount from the same device,
/// and of a FUSE mount that this user may not look into; it is false of a Btrfs subvolume that is
/// not mounted. Before Linux 5.8 only a change of device can be seen.
pub fn is_mount_point(parent: &Dir, name: &[u8]) -> io::Result<bool> {
    // A request for no field at all is the only one that another user's FUSE mount answers.
    let device = match rustix::fs::statx(parent, name, CACHED_ONLY, StatxFlags::empty()) {
        Ok(found) => {
            let reported = found.stx_attributes_mask;
            if reported.contains(StatxAttributes::MOUNT_ROOT) {
                return Ok(found.stx_attributes.contains(StatxAttributes::MOUNT_ROOT));
            }
            rustix::fs::makedev(found.stx_dev_major, found.stx_dev_minor)
        }
        Err(Errno::NOSYS) => inode::device(&parent.stat(name)?),
        Err(errno) => return Err(errno.into()),
    };
    Ok(device != inode::device(&inode::stat(parent)?))
}

fn time_of(time: StatxTimestamp) -> Mtime {
    Mtime {
        secs: time.tv_sec,
        nanos: time.tv_nsec,
    }
}

/// The mode, owner and time of a mount point, without waiting for a server that may be gone.
pub fn cached_meta(parent: &Dir, name: &[u8]) -> io::Result<Meta> {
    match rustix::fs::statx(parent, name, CACHED_ONLY, StatxFlags::BASIC_STATS) {
        Ok(found) => Ok(Meta {
            mode: u32::from(found.stx_mode) & inode::PERMISSION_BITS,
            uid: found.stx_uid,
            gid: found.stx_gid,
            mtime: time_of(found.stx_mtime),
            ..Meta::default()
        }),
        Err(Errno::NOSYS) => Ok(inode::meta(&parent.stat(name)?)),
        Err(errno) => Err(errno.into()),
    }
}

/// When the inode of `name` was made, by this machine's clock. It is `None` where the file system
/// keeps no such time, or may have taken it from another clock.
pub fn birth(parent: &Dir, name: &[u8]) -> io::Result<Option<Mtime>> {
    if !FileSystem::at(parent, name)?.is_local() {
        return Ok(None);
    }
    let found = rustix::fs::statx(parent, name, CACHED_ONLY, StatxFlags::BTIME)?;
    let reported = StatxFlags::from_bits_retain(found.stx_mask);
    if !reported.contains(StatxFlags::BTIME) {
        return Ok(None);
    }
    Ok(Some(time_of(found.stx_btime)))
}
