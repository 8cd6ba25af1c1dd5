//! These are some of the public paths of `hbackup_store`.

// This pins `hbackup_store::Object`.
const _: () = {
    fn fields(value: hbackup_store::Object) {
        let _: *const std::fs::File = &raw const value.file;
        let _: *const rustix::fs::Stat = &raw const value.stat;
    }
    fn literal(value: hbackup_store::Object) -> hbackup_store::Object {
        hbackup_store::Object {
            file: value.file,
            stat: value.stat,
        }
    }
    const _: fn(&hbackup_os::Dir, &[u8]) -> std::io::Result<Option<hbackup_store::Object>> =
        hbackup_store::Object::open;
    const _: fn(&hbackup_store::Object) -> u64 = hbackup_store::Object::size;
    const _: fn(&hbackup_store::Object) -> Option<hbackup_proto::Sha256> =
        hbackup_store::Object::recorded_sha256;
    const _: fn(&hbackup_store::Object, &hbackup_proto::Sha256) =
        hbackup_store::Object::record_sha256;
    fn traits(
        value: hbackup_store::Object,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_store::ObjectId`.
const _: () = {
    fn fields(value: hbackup_store::ObjectId) {
        let _: *const hbackup_proto::Address = &raw const value.address;
        let _: *const Option<hbackup_proto::Sha256> = &raw const value.collision;
    }
    fn literal(value: hbackup_store::ObjectId) -> hbackup_store::ObjectId {
        hbackup_store::ObjectId {
            address: value.address,
            collision: value.collision,
        }
    }
    const _: fn(&hbackup_store::ObjectId) -> hbackup_proto::RelPath =
        hbackup_store::ObjectId::in_store;
    fn traits(
        value: hbackup_store::ObjectId,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + std::fmt::Debug
    + PartialEq
    + Eq
    + PartialOrd
    + Ord
    + std::hash::Hash
    + serde::Serialize
    + serde::de::DeserializeOwned
    + std::fmt::Display {
        value
    }
};

// This pins `hbackup_store::Objects`.
const _: () = {
    const _: fn(
        &hbackup_store::Objects,
        &hbackup_store::ObjectId,
    ) -> std::io::Result<Option<hbackup_store::Object>> = hbackup_store::Objects::open;
    const _: fn(
        &hbackup_store::Objects,
        &hbackup_store::ObjectId,
    ) -> std::io::Result<Option<rustix::fs::Stat>> = hbackup_store::Objects::stat;
    const _: fn(&hbackup_store::Objects, &hbackup_store::ObjectId, &std::io::Error) -> bool =
        hbackup_store::Objects::was_removed;
    const _: fn(&hbackup_store::Objects, hbackup_proto::Address) -> std::io::Result<bool> =
        hbackup_store::Objects::is_contested;
    const _: fn(
        &hbackup_store::Objects,
        &hbackup_proto::Content,
    ) -> std::io::Result<Option<(hbackup_store::ObjectId, hbackup_store::Object)>> =
        hbackup_store::Objects::find;
    fn all(
        this: &hbackup_store::Objects,
    ) -> impl Iterator<Item = Result<hbackup_store::Stored, hbackup_store::Error>> + Send + use<>
    {
        hbackup_store::Objects::all(this)
    }
    fn all_is_sync(this: &hbackup_store::Objects) {
        let _: &dyn Sync = &hbackup_store::Objects::all(this);
    }
    fn all_is_unpin(this: &hbackup_store::Objects) {
        let _: &dyn Unpin = &hbackup_store::Objects::all(this);
    }
    fn traits(
        value: hbackup_store::Objects,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone {
        value
    }
};

// This pins `hbackup_store::Stored`.
const _: () = {
    fn variants(value: hbackup_store::Stored) {
        match value {
            hbackup_store::Stored::Object(field0) => {
                let _: *const hbackup_store::ObjectId = &raw const field0;
            }
            hbackup_store::Stored::Leftover(field0) => {
                let _: *const hbackup_proto::RelPath = &raw const field0;
            }
            hbackup_store::Stored::Stray(field0) => {
                let _: *const hbackup_proto::RelPath = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_store::Stored::{Leftover, Object, Stray};
    }
    fn traits(
        value: hbackup_store::Stored,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};
