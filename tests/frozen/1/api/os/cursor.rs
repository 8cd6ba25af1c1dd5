//! These are some of the public paths of `hbackup_os`.

// This pins `hbackup_os::Anchor`.
const _: () = {
    fn fields(value: hbackup_os::Anchor) {
        let _: *const std::sync::Arc<hbackup_os::Dir> = &raw const value.parent;
        let _: *const std::sync::Arc<[u8]> = &raw const value.name;
    }
    fn literal(value: hbackup_os::Anchor) -> hbackup_os::Anchor {
        hbackup_os::Anchor {
            parent: value.parent,
            name: value.name,
        }
    }
    const _: fn(std::sync::Arc<hbackup_os::Dir>, &[u8]) -> hbackup_os::Anchor =
        hbackup_os::Anchor::new;
    const _: fn(std::sync::Arc<hbackup_os::Dir>) -> hbackup_os::Anchor = hbackup_os::Anchor::of;
    const _: fn(&std::path::Path) -> std::io::Result<hbackup_os::Anchor> = hbackup_os::Anchor::at;
    const _: fn(
        &hbackup_os::Anchor,
        &hbackup_proto::RelPath,
    ) -> std::io::Result<hbackup_os::Anchor> = hbackup_os::Anchor::below;
    const _: fn(&hbackup_os::Anchor) -> hbackup_os::Cursor = hbackup_os::Anchor::cursor;
    const _: fn(&hbackup_os::Anchor) -> std::io::Result<()> = hbackup_os::Anchor::remove;
    const _: fn(&hbackup_os::Anchor) -> std::io::Result<()> = hbackup_os::Anchor::sync_dirs;
    fn traits(
        value: hbackup_os::Anchor,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug {
        value
    }
};

// This pins `hbackup_os::Cursor`.
const _: () = {
    const _: for<'s> fn(
        &'s mut hbackup_os::Cursor,
        &hbackup_proto::RelPath,
    ) -> std::io::Result<&'s hbackup_os::Dir> = hbackup_os::Cursor::dir;
    const _: for<'s> fn(
        &'s mut hbackup_os::Cursor,
        &hbackup_proto::RelPath,
        u32,
    ) -> std::io::Result<&'s hbackup_os::Dir> = hbackup_os::Cursor::ensure_dir;
    const _: for<'a> fn(
        &'a mut hbackup_os::Cursor,
        &'a hbackup_proto::RelPath,
    ) -> std::io::Result<(&'a hbackup_os::Dir, &'a [u8])> = hbackup_os::Cursor::locate;
    fn traits(
        value: hbackup_os::Cursor,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};
