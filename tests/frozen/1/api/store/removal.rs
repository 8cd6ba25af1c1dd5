//! These are some of the public paths of `hbackup_store`.

// This pins `hbackup_store::Removal`.
const _: () = {
    fn variants(value: hbackup_store::Removal) {
        match value {
            hbackup_store::Removal::Done => {}
            hbackup_store::Removal::InUse => {}
            hbackup_store::Removal::Blocked(field0) => {
                let _: *const String = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_store::Removal::{Blocked, Done, InUse};
    }
    fn traits(
        value: hbackup_store::Removal,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + std::fmt::Debug
    + PartialEq {
        value
    }
};

// This pins `hbackup_store::Remover`.
const _: () = {
    const _: fn(&mut hbackup_store::Remover) -> Result<hbackup_store::Swept, hbackup_store::Error> =
        hbackup_store::Remover::sweep;
    const _: fn(
        &mut hbackup_store::Remover,
        &hbackup_proto::Record,
        bool,
    ) -> Result<hbackup_store::Removal, hbackup_store::Error> = hbackup_store::Remover::remove;
    const _: fn(
        &hbackup_store::Remover,
        &hbackup_store::Unreadable,
    ) -> Result<(), hbackup_store::Error> = hbackup_store::Remover::remove_unreadable;
    fn traits(
        value: hbackup_store::Remover,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_store::Swept`.
const _: () = {
    fn fields(value: hbackup_store::Swept) {
        let _: *const u64 = &raw const value.trees;
        let _: *const u64 = &raw const value.stagings;
        let _: *const u64 = &raw const value.objects;
        let _: *const u64 = &raw const value.bytes;
        let _: *const Option<String> = &raw const value.stopped;
    }
    fn literal(value: hbackup_store::Swept) -> hbackup_store::Swept {
        hbackup_store::Swept {
            trees: value.trees,
            stagings: value.stagings,
            objects: value.objects,
            bytes: value.bytes,
            stopped: value.stopped,
        }
    }
    fn traits(
        value: hbackup_store::Swept,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + std::fmt::Debug
    + Default {
        value
    }
};
