//! These are some of the public paths of `hbackup_store`.

// This pins `hbackup_store::Found`.
const _: () = {
    fn variants(value: hbackup_store::Found) {
        match value {
            hbackup_store::Found::Dir => {}
            hbackup_store::Found::File => {}
            hbackup_store::Found::Symlink(field0) => {
                let _: *const Vec<u8> = &raw const field0;
            }
            hbackup_store::Found::Other => {}
            hbackup_store::Found::Unreadable(field0) => {
                let _: *const std::io::Error = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_store::Found::{Dir, File, Other, Symlink, Unreadable};
    }
    const _: fn(&hbackup_store::Found, &hbackup_proto::Entry) -> bool = hbackup_store::Found::fits;
    fn traits(value: hbackup_store::Found) -> impl Send + Sync + Unpin {
        value
    }
};

// This pins `hbackup_store::Node`.
const _: () = {
    fn fields(value: hbackup_store::Node) {
        let _: *const hbackup_proto::RelPath = &raw const value.path;
        let _: *const hbackup_store::Found = &raw const value.found;
        let _: *const Option<(u64, u64)> = &raw const value.listed;
    }
    fn literal(value: hbackup_store::Node) -> hbackup_store::Node {
        hbackup_store::Node {
            path: value.path,
            found: value.found,
            listed: value.listed,
        }
    }
    fn traits(
        value: hbackup_store::Node,
    ) -> impl Send + Sync + Unpin + hbackup_proto::listing::Placed {
        value
    }
};

// This pins `hbackup_store::TreeWalk`.
const _: () = {
    const _: fn(
        Option<&hbackup_os::Anchor>,
    ) -> Result<hbackup_store::TreeWalk, hbackup_store::Error> = hbackup_store::TreeWalk::new;
    const _: fn(
        &mut hbackup_store::TreeWalk,
        &hbackup_proto::RelPath,
    ) -> std::io::Result<rustix::fs::Stat> = hbackup_store::TreeWalk::stat;
    fn traits(
        value: hbackup_store::TreeWalk,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Iterator<Item = hbackup_store::Node> {
        value
    }
};
