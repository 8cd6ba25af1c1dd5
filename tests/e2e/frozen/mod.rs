//! What the first release wrote, on disk and on the wire. Every later version must pass these tests
//! with the files under `tests/frozen/1` as they are.

mod sessions;
mod store;

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use hbackup_testkit::{Sandbox, tree};
use serde_json::Value;
use tar::EntryType;

fn frozen(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/frozen/1")
        .join(name)
}

/// Each is `length key=value` and a newline. The tar crate's own parser fails on a newline in a
/// value.
fn pax_records(mut header: impl Read) -> HashMap<String, Vec<u8>> {
    let (mut bytes, mut records) = (Vec::new(), HashMap::new());
    header.read_to_end(&mut bytes).unwrap();
    while let Some(equals) = bytes.iter().position(|&byte| byte == b'=') {
        let (len, key) = str::from_utf8(&bytes[..equals])
            .unwrap()
            .split_once(' ')
            .unwrap();
        let len: usize = len.parse().unwrap();
        records.insert(key.to_owned(), bytes[equals + 1..len - 1].to_vec());
        bytes.drain(..len);
    }
    records
}

/// A sandbox with `store`, its `list.json`, and under `sources` what some of its backups were made
/// of.
fn thawed() -> Sandbox {
    let (sandbox, mut metadata) = (Sandbox::new(), Vec::new());
    let archive = zstd::Decoder::new(File::open(frozen("store.tar.zst")).unwrap()).unwrap();
    let mut extended = HashMap::new();
    for mut entry in tar::Archive::new(archive)
        .entries()
        .unwrap()
        .raw(true)
        .map(Result::unwrap)
    {
        if entry.header().entry_type() == EntryType::XHeader {
            extended = pax_records(&mut entry);
            continue;
        }
        let pax = std::mem::take(&mut extended);
        let field = |key: &str, short: &[u8]| {
            PathBuf::from(OsStr::from_bytes(pax.get(key).map_or(short, Vec::as_slice)))
        };
        let path = sandbox.path(field("path", &entry.path_bytes()));
        let target = field("linkpath", &entry.link_name_bytes().unwrap_or_default());
        match entry.header().entry_type() {
            EntryType::Directory => fs::create_dir(&path).unwrap(),
            EntryType::Link => fs::hard_link(sandbox.path(target), &path).unwrap(),
            EntryType::Symlink => symlink(target, &path).unwrap(),
            EntryType::Fifo => nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap(),
            _ => drop(std::io::copy(&mut entry, &mut File::create(&path).unwrap()).unwrap()),
        }
        if entry.header().entry_type() != EntryType::Link {
            metadata.push((path, entry.header().clone(), pax));
        }
    }
    for (path, header, pax) in metadata.into_iter().rev() {
        for (name, value) in &pax {
            if let Some(name) = name.strip_prefix("SCHILY.xattr.") {
                rustix::fs::setxattr(&path, name, value, rustix::fs::XattrFlags::empty()).unwrap();
            }
        }
        if !path.is_symlink() {
            sandbox.chmod(&path, header.mode().unwrap());
        }
        let time = pax
            .get("mtime")
            .map(|time| str::from_utf8(time).unwrap().to_owned());
        let time = time.unwrap_or_else(|| header.mtime().unwrap().to_string());
        let nanos = format!("{time}s")
            .parse::<jiff::SignedDuration>()
            .unwrap()
            .as_nanos();
        let [secs, nanos] = [
            nanos.div_euclid(1_000_000_000),
            nanos.rem_euclid(1_000_000_000),
        ];
        tree::set_mtime(&path, secs as i64, nanos as i64);
    }
    sandbox
}

fn frozen_records(sandbox: &Sandbox) -> Vec<Value> {
    serde_json::from_str(&sandbox.read("list.json")).unwrap()
}

/// What the newest backup of `name` was made of.
fn source_of(sandbox: &Sandbox, name: &str) -> String {
    let record = frozen_records(sandbox)
        .into_iter()
        .rfind(|record| record["name"] == name);
    format!("sources/{}", record.unwrap()["id"].as_str().unwrap())
}

/// Fails unless `found` has every field of `frozen`, with the same value.
#[track_caller]
fn assert_keeps(found: &[Value], frozen: &[Value]) {
    assert_eq!(found.len(), frozen.len());
    for (found, frozen) in found.iter().zip(frozen) {
        for (key, value) in frozen.as_object().unwrap() {
            assert_eq!(found.get(key), Some(value), "{key} of {frozen}");
        }
    }
}
