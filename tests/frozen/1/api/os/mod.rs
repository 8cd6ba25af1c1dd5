//! These are the public paths of `hbackup_os`.

mod cursor;
mod digest;
mod dir;
mod error;
mod pipeline;
mod sort;
mod spool;
mod terminal;
mod transfer;
mod walk;

use hbackup_os::digest as _;
use hbackup_os::fault as _;
use hbackup_os::node as _;
use hbackup_os::pipeline as _;
use hbackup_os::process as _;
use hbackup_os::syslog as _;
use hbackup_os::terminal as _;
use hbackup_os::transfer as _;
use hbackup_os::xattr as _;
const _: fn(rustix::fs::FileType) -> hbackup_os::FileType = std::convert::identity;
const _: fn(rustix::fs::Stat) -> hbackup_os::Stat = std::convert::identity;
const _: fn(rustix::io::Errno) -> hbackup_os::Errno = std::convert::identity;

// This pins `hbackup_os::Output`.
const _: () = {
    const _: fn(std::fs::File, u64, bool) -> hbackup_os::Output = hbackup_os::Output::new;
    const _: fn(&mut hbackup_os::Output, &[u8]) -> std::io::Result<()> = hbackup_os::Output::write;
    const _: fn(
        &mut hbackup_os::Output,
        &std::fs::File,
        std::ops::Range<u64>,
    ) -> std::io::Result<()> = hbackup_os::Output::copy;
    const _: fn(hbackup_os::Output) -> std::io::Result<std::fs::File> = hbackup_os::Output::finish;
    fn traits(
        value: hbackup_os::Output,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

const _: fn(&str) -> std::io::Result<()> = hbackup_os::fault::point;

// This pins `hbackup_os::node::stat`.
const _: () = {
    fn stat(handle: impl std::os::fd::AsFd) -> std::io::Result<rustix::fs::Stat> {
        hbackup_os::node::stat(handle)
    }
};

const _: fn(&rustix::fs::Stat) -> rustix::fs::FileType = hbackup_os::node::kind;
const _: fn(&rustix::fs::Stat) -> bool = hbackup_os::node::is_file;
const _: fn(&rustix::fs::Stat) -> u64 = hbackup_os::node::size;
const _: fn(&rustix::fs::Stat) -> u64 = hbackup_os::node::links;
const _: fn(&rustix::fs::Stat) -> (u64, u64) = hbackup_os::node::identity;
const _: fn(&rustix::fs::Stat) -> hbackup_proto::Mtime = hbackup_os::node::mtime;
const _: fn(&rustix::fs::Stat) -> hbackup_proto::Mtime = hbackup_os::node::ctime;
const _: fn(&rustix::fs::Stat) -> hbackup_proto::Meta = hbackup_os::node::meta;

// This pins `hbackup_os::node::is_sparse`.
const _: () = {
    fn is_sparse(handle: impl std::os::fd::AsFd, stat: &rustix::fs::Stat) -> bool {
        hbackup_os::node::is_sparse(handle, stat)
    }
};

const _: fn() -> std::io::Result<std::path::PathBuf> = hbackup_os::process::cache_dir;
const _: fn() -> std::io::Result<std::path::PathBuf> = hbackup_os::process::state_dir;
const _: fn(&std::path::Path) -> std::io::Result<hbackup_os::Dir> =
    hbackup_os::process::open_private;
const _: fn() -> hbackup_proto::Label = hbackup_os::process::host;
const _: fn() -> hbackup_proto::Sha256 = hbackup_os::process::boot_digest;
const _: fn(&'static str) = hbackup_os::process::prepare;
const _: fn() -> u64 = hbackup_os::process::file_limit;

// This pins `hbackup_os::syslog::Severity`.
const _: () = {
    fn variants(value: hbackup_os::syslog::Severity) {
        match value {
            hbackup_os::syslog::Severity::Error => {}
            hbackup_os::syslog::Severity::Warning => {}
            hbackup_os::syslog::Severity::Info => {}
        }
    }
    fn imports() {
        use hbackup_os::syslog::Severity::{Error, Info, Warning};
    }
    fn traits(
        value: hbackup_os::syslog::Severity,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + PartialEq {
        value
    }
};

const _: fn(&str, hbackup_os::syslog::Severity, &str) = hbackup_os::syslog::send;

// This pins `hbackup_os::xattr::Holder`.
const _: () = {
    fn variants<'a>(value: hbackup_os::xattr::Holder<'a>) {
        match value {
            hbackup_os::xattr::Holder::Open(field0) => {
                let _: *const std::os::fd::BorrowedFd<'a> = &raw const field0;
            }
            hbackup_os::xattr::Holder::Named(field0, field1) => {
                let _: *const &'a hbackup_os::Dir = &raw const field0;
                let _: *const &'a [u8] = &raw const field1;
            }
        }
    }
    fn imports() {
        use hbackup_os::xattr::Holder::{Named, Open};
    }
    fn read<'t>() {
        let _: fn(hbackup_os::xattr::Holder<'t>) -> std::io::Result<Vec<hbackup_proto::Xattr>> =
            hbackup_os::xattr::Holder::<'t>::read;
    }
    fn get<'t>() {
        let _: fn(hbackup_os::xattr::Holder<'t>, &[u8]) -> std::io::Result<Option<Vec<u8>>> =
            hbackup_os::xattr::Holder::<'t>::get;
    }
    fn set<'t>() {
        let _: fn(hbackup_os::xattr::Holder<'t>, &[u8], &[u8]) -> std::io::Result<()> =
            hbackup_os::xattr::Holder::<'t>::set;
    }
    fn remove<'t>() {
        let _: fn(hbackup_os::xattr::Holder<'t>, &[u8]) -> std::io::Result<()> =
            hbackup_os::xattr::Holder::<'t>::remove;
    }
    fn traits<'a>(
        value: hbackup_os::xattr::Holder<'a>,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone + Copy
    {
        value
    }
};
