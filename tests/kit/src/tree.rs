//! Trees to back up, and an exact comparison of trees.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsStr;
use std::fs::{self, File, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use fastrand::Rng;
use rustix::fs::{AtFlags, CWD, Timespec, Timestamps};

/// For each path, all that a restore must bring back.
pub type Snapshot = BTreeMap<PathBuf, String>;

/// `top` and all below it, sorted. It follows no link, and passes over what vanishes meanwhile.
pub fn paths(top: &Path) -> Vec<PathBuf> {
    let mut all = vec![top.to_owned()];
    if top.symlink_metadata().is_ok_and(|meta| meta.is_dir()) {
        let mut children: Vec<_> = fs::read_dir(top)
            .into_iter()
            .flatten()
            .flatten()
            .map(|it| it.path())
            .collect();
        children.sort();
        all.extend(children.iter().flat_map(|child| paths(child)));
    }
    all
}

/// The regular files at and below `top`.
pub fn files(top: &Path) -> Vec<PathBuf> {
    paths(top)
        .into_iter()
        .filter(|path| path.symlink_metadata().is_ok_and(|meta| meta.is_file()))
        .collect()
}

/// Removes a tree of any depth and any modes.
pub fn remove(top: &Path) {
    if fs::remove_dir_all(top)
        .or_else(|_| fs::remove_file(top))
        .is_err()
        && top.exists()
    {
        Command::new("chmod")
            .args(["-R", "u+rwX"])
            .arg(top)
            .output()
            .ok();
        Command::new("rm")
            .args(["-rf", "--one-file-system"])
            .arg(top)
            .output()
            .ok();
    }
}

pub fn snapshot(top: &Path) -> Snapshot {
    let mut snapshot = Snapshot::new();
    describe(top, PathBuf::new(), &mut snapshot, &mut HashMap::new());
    snapshot
}

fn xattrs(path: &Path) -> BTreeMap<String, Vec<u8>> {
    let (mut names, mut value) = (vec![0; 4096], vec![0; 65_536]);
    let len = rustix::fs::llistxattr(path, &mut names[..]).unwrap_or(0);
    let named = |name: &[u8]| {
        let len = rustix::fs::lgetxattr(path, name, &mut value[..]).unwrap();
        (name.escape_ascii().to_string(), value[..len].to_vec())
    };
    names[..len]
        .split(|&byte| byte == 0)
        .filter(|name| !name.is_empty())
        .map(named)
        .collect()
}

/// `short` reaches the entry through a handle, so that depth does not matter.
fn describe(
    short: &Path,
    path: PathBuf,
    snapshot: &mut Snapshot,
    inodes: &mut HashMap<u64, PathBuf>,
) {
    let meta = short.symlink_metadata().unwrap();
    let (mode, time) = (meta.mode(), (meta.mtime(), meta.mtime_nsec()));
    let mut text = format!(
        "{mode:o} {}:{} {time:?} {} {:?}",
        meta.uid(),
        meta.gid(),
        meta.rdev(),
        xattrs(short)
    );
    if meta.is_dir() {
        let dir = File::open(short).unwrap();
        let handle = PathBuf::from(format!("/proc/self/fd/{}", dir.as_raw_fd()));
        let mut names: Vec<_> = fs::read_dir(&handle)
            .unwrap()
            .map(|entry| entry.unwrap().file_name())
            .collect();
        names.sort();
        names
            .iter()
            .for_each(|name| describe(&handle.join(name), path.join(name), snapshot, inodes));
    } else {
        text += &format!(
            " first name {:?}",
            inodes.entry(meta.ino()).or_insert_with(|| path.clone())
        );
    }
    if meta.is_file() {
        text += &format!(" {}", crate::sha256(&fs::read(short).unwrap()));
    } else if meta.is_symlink() {
        text += &format!(" -> {:?}", fs::read_link(short).unwrap());
    }
    snapshot.insert(path, text);
}

#[track_caller]
pub fn assert_same(found: &Snapshot, expected: &Snapshot) {
    if let Some(path) = found
        .keys()
        .chain(expected.keys())
        .find(|path| found.get(*path) != expected.get(*path))
    {
        panic!(
            "{path:?} differs\n   found: {:?}\nexpected: {:?}",
            found.get(path),
            expected.get(path)
        );
    }
}

pub fn set_mtime(path: &Path, secs: i64, nanos: i64) {
    let time = Timespec {
        tv_sec: secs,
        tv_nsec: nanos as _,
    };
    let times = Timestamps {
        last_access: time,
        last_modification: time,
    };
    rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW).unwrap();
}

/// Makes `count` random changes in the tree at `top`, which it makes if it is missing. Contents
/// repeat, within a tree and between trees.
pub fn mutate(top: &Path, rng: &mut Rng, count: usize) {
    fs::create_dir_all(top).unwrap();
    fs::write(top.join("always here"), "so that the tree is never empty").unwrap();
    for _ in 0..count {
        let all: Vec<_> = paths(top)
            .into_iter()
            .filter(|path| !path.ends_with("always here"))
            .collect();
        let dirs: Vec<_> = all
            .iter()
            .filter(|path| !path.is_symlink() && path.is_dir())
            .collect();
        let name: Vec<u8> = (0..rng.usize(1..4))
            .map(|_| *rng.choice(b"ab-+ %\n\xff").unwrap())
            .collect();
        let (new, old) = (
            rng.choice(&dirs).unwrap().join(OsStr::from_bytes(&name)),
            rng.choice(&all).unwrap(),
        );
        let (is_free, is_file) = (
            new.symlink_metadata().is_err(),
            old.symlink_metadata().unwrap().is_file(),
        );
        match rng.u32(..20) {
            0..8 if is_free => write_random(&new, rng),
            8..11 if is_free => fs::create_dir(new).unwrap(),
            11 if is_free => symlink(OsStr::from_bytes(&name), new).unwrap(),
            12 if is_free && is_file => fs::hard_link(old, new).unwrap(),
            13 if is_free => nix::unistd::mkfifo(&new, nix::sys::stat::Mode::S_IRWXU).unwrap(),
            14 if is_free && !new.starts_with(old) => fs::rename(old, new).unwrap(),
            15 if old != top => remove(old),
            16 if is_file => {
                fs::set_permissions(old, Permissions::from_mode(0o600 | rng.u32(..0o10000)))
                    .unwrap()
            }
            17 => set_mtime(old, rng.i64(-1 << 30..1 << 32), rng.i64(0..1_000_000_000)),
            _ if is_file => write_random(old, rng),
            _ => {}
        }
    }
}

fn write_random(path: &Path, rng: &mut Rng) {
    let len = *rng
        .choice(&[0, 1, 100, 100, 5000, 5000, 70_000, 300_000])
        .unwrap();
    let seed = if rng.bool() {
        rng.u64(..4)
    } else {
        rng.u64(..)
    };
    let offset = if rng.u32(..12) == 0 { 200_000 } else { 0 };
    File::create(path)
        .unwrap()
        .write_all_at(&crate::noise(seed, len), offset)
        .unwrap();
}
