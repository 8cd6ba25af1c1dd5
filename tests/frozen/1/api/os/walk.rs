//! These are some of the public paths of `hbackup_os`.

// This pins `hbackup_os::Step`.
const _: () = {
    fn variants(value: hbackup_os::Step) {
        match value {
            hbackup_os::Step::At(field0, field1) => {
                let _: *const hbackup_proto::RelPath = &raw const field0;
                let _: *const rustix::fs::FileType = &raw const field1;
            }
            hbackup_os::Step::Leave(field0) => {
                let _: *const hbackup_proto::RelPath = &raw const field0;
            }
            hbackup_os::Step::TooLong(field0) => {
                let _: *const hbackup_proto::RelPath = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_os::Step::{At, Leave, TooLong};
    }
    fn traits(
        value: hbackup_os::Step,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_os::Walk`.
const _: () = {
    const _: fn(&hbackup_os::Anchor) -> std::io::Result<hbackup_os::Walk> = hbackup_os::Walk::new;
    const _: for<'s> fn(
        &'s mut hbackup_os::Walk,
        &hbackup_proto::RelPath,
    ) -> std::io::Result<&'s hbackup_os::Dir> = hbackup_os::Walk::enter;
    const _: fn(&hbackup_os::Walk) -> u64 = hbackup_os::Walk::inode;
    const _: fn(&mut hbackup_os::Walk) = hbackup_os::Walk::skip_rest;
    const _: for<'a> fn(
        &'a mut hbackup_os::Walk,
        &'a hbackup_proto::RelPath,
    ) -> std::io::Result<(&'a hbackup_os::Dir, &'a [u8])> = hbackup_os::Walk::locate;
    const _: fn(&mut hbackup_os::Walk) -> std::io::Result<Option<hbackup_os::Step>> =
        hbackup_os::Walk::next_entering;
    fn traits(
        value: hbackup_os::Walk,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Iterator<Item = hbackup_os::Step> {
        value
    }
};
