//! These are some of the public paths of `hbackup_os`.

// This pins `hbackup_os::Dir`.
const _: () = {
    const _: fn(&std::path::Path) -> std::io::Result<hbackup_os::Dir> = hbackup_os::Dir::open;
    const _: fn(&std::path::Path) -> std::io::Result<hbackup_os::Dir> =
        hbackup_os::Dir::open_to_pass;
    const _: for<'s> fn(&'s hbackup_os::Dir) -> &'s std::fs::File = hbackup_os::Dir::as_file;
    const _: fn(&hbackup_os::Dir) -> std::io::Result<hbackup_os::Dir> = hbackup_os::Dir::duplicate;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<hbackup_os::Dir> = hbackup_os::Dir::dir;
    const _: fn(&hbackup_os::Dir, &[u8], u32) -> std::io::Result<hbackup_os::Dir> =
        hbackup_os::Dir::ensure_dir;
    const _: fn(&hbackup_os::Dir, &[u8], u32) -> std::io::Result<()> = hbackup_os::Dir::make_dir;
    const _: fn(&hbackup_os::Dir, &[u8], u32) -> std::io::Result<bool> =
        hbackup_os::Dir::make_dir_if_missing;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<std::fs::File> = hbackup_os::Dir::file;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<std::fs::File> =
        hbackup_os::Dir::file_unnoticed;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<std::fs::File> =
        hbackup_os::Dir::file_to_change;
    const _: fn(&hbackup_os::Dir, &[u8], u32) -> std::io::Result<std::fs::File> =
        hbackup_os::Dir::create;
    const _: fn(&hbackup_os::Dir, &[u8], u32) -> std::io::Result<std::fs::File> =
        hbackup_os::Dir::open_or_create;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<rustix::fs::Stat> =
        hbackup_os::Dir::stat;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<bool> = hbackup_os::Dir::has;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<Vec<u8>> = hbackup_os::Dir::read_link;
    const _: fn(&hbackup_os::Dir, &[u8], &[u8]) -> std::io::Result<()> = hbackup_os::Dir::symlink;
    const _: fn(&hbackup_os::Dir, &[u8], &hbackup_os::Dir, &[u8]) -> std::io::Result<()> =
        hbackup_os::Dir::link;
    const _: fn(&hbackup_os::Dir, &[u8], &hbackup_os::Dir, &[u8]) -> std::io::Result<()> =
        hbackup_os::Dir::rename;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<()> = hbackup_os::Dir::remove;
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<bool> =
        hbackup_os::Dir::remove_dir_if_empty;
    const _: fn(&hbackup_os::Dir) -> std::io::Result<()> = hbackup_os::Dir::sync;
    const _: fn(&std::fs::File) -> std::io::Result<()> = hbackup_os::Dir::sync_file;
    const _: fn(&hbackup_os::Dir) -> std::io::Result<()> = hbackup_os::Dir::sync_file_system;
    const _: fn(&hbackup_os::Dir) -> std::io::Result<Vec<hbackup_os::Listed>> =
        hbackup_os::Dir::list;
    const _: fn(&hbackup_os::Dir) -> std::io::Result<bool> = hbackup_os::Dir::is_empty;
    const _: fn(&hbackup_os::Dir, &[u8], u64) -> std::io::Result<Vec<u8>> = hbackup_os::Dir::read;
    const _: fn(&hbackup_os::Dir, &[u8], &[u8], u32) -> std::io::Result<std::fs::File> =
        hbackup_os::Dir::write_flushed;
    const _: fn(&hbackup_os::Dir, &[u8], &[u8], u32) -> std::io::Result<()> =
        hbackup_os::Dir::write_durably;
    const _: fn(&hbackup_os::Dir, &[u8], &[u8], u32) -> std::io::Result<bool> =
        hbackup_os::Dir::write_durably_once;
    fn replace<T>(
        this: &hbackup_os::Dir,
        name: &[u8],
        make: impl FnOnce(&[u8]) -> std::io::Result<T>,
    ) -> std::io::Result<T> {
        hbackup_os::Dir::replace::<T>(this, name, make)
    }
    const _: fn() -> Vec<u8> = hbackup_os::Dir::temporary_name;
    const _: fn(&[u8]) -> bool = hbackup_os::Dir::is_temporary_name;
    fn traits(
        value: hbackup_os::Dir,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + std::fmt::Debug
    + std::os::fd::AsFd {
        value
    }
};

// This pins `hbackup_os::Listed`.
const _: () = {
    fn fields(value: hbackup_os::Listed) {
        let _: *const Box<[u8]> = &raw const value.name;
        let _: *const rustix::fs::FileType = &raw const value.kind;
    }
    fn traits(
        value: hbackup_os::Listed,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + std::fmt::Debug
    {
        value
    }
};
