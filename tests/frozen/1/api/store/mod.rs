//! These are the public paths of `hbackup_store`.

mod draft;
mod error;
mod in_place;
mod layout;
mod objects;
mod reader;
mod removal;
mod tree;

// This pins `hbackup_store::Catalog`.
const _: () = {
    fn fields(value: hbackup_store::Catalog) {
        let _: *const Vec<hbackup_proto::Record> = &raw const value.records;
        let _: *const Vec<hbackup_store::Unreadable> = &raw const value.unreadable;
        let _: *const Vec<hbackup_proto::RelPath> = &raw const value.strays;
    }
    fn literal(value: hbackup_store::Catalog) -> hbackup_store::Catalog {
        hbackup_store::Catalog {
            records: value.records,
            unreadable: value.unreadable,
            strays: value.strays,
        }
    }
    fn traits(
        value: hbackup_store::Catalog,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Default
    {
        value
    }
};

// This pins `hbackup_store::Unreadable`.
const _: () = {
    fn fields(value: hbackup_store::Unreadable) {
        let _: *const hbackup_proto::BackupId = &raw const value.id;
    }
    const _: fn(&hbackup_store::Unreadable) -> String = hbackup_store::Unreadable::path;
    const _: fn(&hbackup_store::Unreadable, &hbackup_proto::Series) -> bool =
        hbackup_store::Unreadable::is_in;
    fn traits(
        value: hbackup_store::Unreadable,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + std::fmt::Display {
        value
    }
};

// This pins `hbackup_store::Loss`.
const _: () = {
    const _: fn(Option<hbackup_proto::Sha256>) -> hbackup_store::Loss =
        hbackup_store::Loss::of_object;
    const _: fn(
        hbackup_proto::Sha256,
        &hbackup_proto::Record,
        hbackup_proto::RelPath,
    ) -> hbackup_store::Loss = hbackup_store::Loss::in_tree;
    fn traits(
        value: hbackup_store::Loss,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + PartialEq
    + Eq
    + PartialOrd
    + Ord
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_store::Marks`.
const _: () = {
    const _: fn(
        &hbackup_store::Marks,
    ) -> Result<Vec<hbackup_proto::Address>, hbackup_store::Error> =
        hbackup_store::Marks::addresses;
    const _: fn(&hbackup_store::Marks, hbackup_proto::Address) -> std::io::Result<()> =
        hbackup_store::Marks::clear;
    fn traits(
        value: hbackup_store::Marks,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone {
        value
    }
};

// This pins `hbackup_store::LastCheck`.
const _: () = {
    fn fields(value: hbackup_store::LastCheck) {
        let _: *const jiff::Timestamp = &raw const value.time;
        let _: *const String = &raw const value.scope;
        let _: *const u64 = &raw const value.objects;
        let _: *const u64 = &raw const value.bytes;
        let _: *const u64 = &raw const value.damage;
    }
    fn literal(value: hbackup_store::LastCheck) -> hbackup_store::LastCheck {
        hbackup_store::LastCheck {
            time: value.time,
            scope: value.scope,
            objects: value.objects,
            bytes: value.bytes,
            damage: value.damage,
        }
    }
    fn traits(
        value: hbackup_store::LastCheck,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_store::manifest_entries`.
const _: () = {
    fn entries(
        manifest: &hbackup_proto::manifest::Manifest,
        name: hbackup_proto::Sha256,
    ) -> impl Iterator<Item = Result<hbackup_proto::Entry, hbackup_store::Error>> + Send + use<>
    {
        hbackup_store::manifest_entries(manifest, name)
    }
    fn entries_is_sync(manifest: &hbackup_proto::manifest::Manifest, name: hbackup_proto::Sha256) {
        let _: &dyn Sync = &hbackup_store::manifest_entries(manifest, name);
    }
    fn entries_is_unpin(manifest: &hbackup_proto::manifest::Manifest, name: hbackup_proto::Sha256) {
        let _: &dyn Unpin = &hbackup_store::manifest_entries(manifest, name);
    }
};

// This pins `hbackup_store::Marker`.
const _: () = {
    fn fields(value: hbackup_store::Marker) {
        let _: *const hbackup_store::TreeState = &raw const value.state;
        let _: *const hbackup_proto::Record = &raw const value.first;
    }
    fn literal(value: hbackup_store::Marker) -> hbackup_store::Marker {
        hbackup_store::Marker {
            state: value.state,
            first: value.first,
        }
    }
    fn traits(
        value: hbackup_store::Marker,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone {
        value
    }
};

// This pins `hbackup_store::TreeState`.
const _: () = {
    fn variants(value: hbackup_store::TreeState) {
        match value {
            hbackup_store::TreeState::Publishing => {}
            hbackup_store::TreeState::Published => {}
            hbackup_store::TreeState::Removing => {}
        }
    }
    fn imports() {
        use hbackup_store::TreeState::{Published, Publishing, Removing};
    }
    fn traits(
        value: hbackup_store::TreeState,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + std::fmt::Debug
    + PartialEq
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_store::Mender`.
const _: () = {
    const _: fn(
        &hbackup_store::Mender,
        &hbackup_proto::Content,
        &hbackup_store::Object,
    ) -> Result<bool, hbackup_store::Error> = hbackup_store::Mender::restore_object;
    const _: fn(
        &hbackup_store::Mender,
        &hbackup_proto::Record,
        &hbackup_proto::Entry,
    ) -> Result<bool, hbackup_store::Error> = hbackup_store::Mender::restore_entry;
    const _: fn(
        &hbackup_store::Mender,
        &hbackup_proto::RelPath,
        &hbackup_proto::Content,
    ) -> Result<(), hbackup_store::Error> = hbackup_store::Mender::link_up;
    const _: fn(
        &hbackup_store::Mender,
        &hbackup_proto::RelPath,
    ) -> Result<(), hbackup_store::Error> = hbackup_store::Mender::set_aside;
    const _: fn(
        &hbackup_store::Mender,
        &hbackup_proto::Record,
    ) -> Result<(), hbackup_store::Error> = hbackup_store::Mender::restore_marker;
    const _: fn(hbackup_store::Mender) -> Result<(), hbackup_store::Error> =
        hbackup_store::Mender::finish;
    fn traits(
        value: hbackup_store::Mender,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_store::Held`.
const _: () = {
    fn fields(value: hbackup_store::Held) {
        let _: *const hbackup_proto::Record = &raw const value.record;
    }
    fn traits(
        value: hbackup_store::Held,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_store::Free`.
const _: () = {
    fn fields(value: hbackup_store::Free) {
        let _: *const u64 = &raw const value.bytes;
        let _: *const u64 = &raw const value.total_bytes;
        let _: *const Option<u64> = &raw const value.inodes;
    }
    fn literal(value: hbackup_store::Free) -> hbackup_store::Free {
        hbackup_store::Free {
            bytes: value.bytes,
            total_bytes: value.total_bytes,
            inodes: value.inodes,
        }
    }
    fn traits(
        value: hbackup_store::Free,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone + Copy
    {
        value
    }
};

// This pins `hbackup_store::Writer`.
const _: () = {
    const _: fn(
        &hbackup_store::Writer,
        hbackup_store::Plan,
    ) -> Result<hbackup_store::Draft, hbackup_store::Error> = hbackup_store::Writer::begin;
    const _: fn(&hbackup_store::Writer) -> Result<hbackup_store::InPlace, hbackup_store::Error> =
        hbackup_store::Writer::in_place;
    const _: fn(
        &hbackup_store::Writer,
        &hbackup_proto::Record,
    ) -> Result<bool, hbackup_store::Error> = hbackup_store::Writer::has_replica;
    fn traits(
        value: hbackup_store::Writer,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Clone {
        value
    }
};
