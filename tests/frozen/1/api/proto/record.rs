//! These are some of the public paths of `hbackup_proto`.

// This pins `hbackup_proto::BackupId`.
const _: () = {
    const _: fn(jiff::Timestamp) -> hbackup_proto::BackupId = hbackup_proto::BackupId::new;
    const _: fn(jiff::Timestamp, u16) -> hbackup_proto::BackupId =
        hbackup_proto::BackupId::with_suffix;
    const _: for<'s> fn(&'s hbackup_proto::BackupId) -> &'s str = hbackup_proto::BackupId::as_str;
    fn traits(
        value: hbackup_proto::BackupId,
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
    + std::hash::Hash
    + serde::Serialize
    + serde::de::DeserializeOwned
    + TryFrom<String, Error = &'static str>
    + std::fmt::Display {
        value
    }
};

// This pins `hbackup_proto::Counts`.
const _: () = {
    fn fields(value: hbackup_proto::Counts) {
        let _: *const u64 = &raw const value.files;
        let _: *const u64 = &raw const value.dirs;
        let _: *const u64 = &raw const value.symlinks;
        let _: *const u64 = &raw const value.specials;
        let _: *const u64 = &raw const value.skipped;
        let _: *const u64 = &raw const value.bytes;
    }
    fn literal(value: hbackup_proto::Counts) -> hbackup_proto::Counts {
        hbackup_proto::Counts {
            files: value.files,
            dirs: value.dirs,
            symlinks: value.symlinks,
            specials: value.specials,
            skipped: value.skipped,
            bytes: value.bytes,
        }
    }
    const _: fn(&mut hbackup_proto::Counts, &hbackup_proto::Entry) = hbackup_proto::Counts::add;
    const _: fn(&hbackup_proto::Counts) -> bool = hbackup_proto::Counts::is_empty;
    fn traits(
        value: hbackup_proto::Counts,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + std::fmt::Debug
    + Default
    + PartialEq
    + Eq
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::Label`.
const _: () = {
    const _: fn() -> hbackup_proto::Label = hbackup_proto::Label::default_user;
    const _: for<'s> fn(&'s hbackup_proto::Label) -> &'s str = hbackup_proto::Label::as_str;
    fn traits(
        value: hbackup_proto::Label,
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
    + std::hash::Hash
    + serde::Serialize
    + serde::de::DeserializeOwned
    + TryFrom<String, Error = &'static str>
    + std::str::FromStr<Err = &'static str>
    + std::fmt::Display {
        value
    }
};

// This pins `hbackup_proto::Record`.
const _: () = {
    fn fields(value: hbackup_proto::Record) {
        let _: *const hbackup_proto::BackupId = &raw const value.id;
        let _: *const u64 = &raw const value.sequence;
        let _: *const hbackup_proto::Name = &raw const value.name;
        let _: *const hbackup_proto::Label = &raw const value.user;
        let _: *const hbackup_proto::Label = &raw const value.host;
        let _: *const bool = &raw const value.sync;
        let _: *const Vec<u8> = &raw const value.source;
        let _: *const jiff::Timestamp = &raw const value.time;
        let _: *const jiff::Timestamp = &raw const value.finished;
        let _: *const Option<jiff::Timestamp> = &raw const value.received;
        let _: *const hbackup_proto::State = &raw const value.state;
        let _: *const hbackup_proto::Counts = &raw const value.counts;
        let _: *const u64 = &raw const value.added;
        let _: *const hbackup_proto::RelPath = &raw const value.tree;
        let _: *const hbackup_proto::Sha256 = &raw const value.manifest;
    }
    fn literal(value: hbackup_proto::Record) -> hbackup_proto::Record {
        hbackup_proto::Record {
            id: value.id,
            sequence: value.sequence,
            name: value.name,
            user: value.user,
            host: value.host,
            sync: value.sync,
            source: value.source,
            time: value.time,
            finished: value.finished,
            received: value.received,
            state: value.state,
            counts: value.counts,
            added: value.added,
            tree: value.tree,
            manifest: value.manifest,
        }
    }
    const _: fn(&hbackup_proto::Record) -> hbackup_proto::Series = hbackup_proto::Record::series;
    const _: fn(&hbackup_proto::Record) -> bool = hbackup_proto::Record::has_skipped;
    const _: fn(&hbackup_proto::Record) -> bool = hbackup_proto::Record::is_saved_by_sync;
    const _: fn(&hbackup_proto::Record) -> hbackup_proto::Sha256 = hbackup_proto::Record::folder;
    const _: fn(
        &hbackup_proto::Record,
        Option<&hbackup_proto::Label>,
        Option<&hbackup_proto::Label>,
    ) -> bool = hbackup_proto::Record::is_of;
    const _: fn(&hbackup_proto::Record) -> serde_json::Map<String, serde_json::Value> =
        hbackup_proto::Record::to_json;
    const _: fn(
        &serde_json::Map<String, serde_json::Value>,
    ) -> Result<hbackup_proto::Record, String> = hbackup_proto::Record::from_json;
    fn traits(
        value: hbackup_proto::Record,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + PartialEq
    + Eq
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::Series`.
const _: () = {
    fn fields(value: hbackup_proto::Series) {
        let _: *const hbackup_proto::Name = &raw const value.name;
        let _: *const Option<(hbackup_proto::Label, hbackup_proto::Label)> = &raw const value.owner;
    }
    fn literal(value: hbackup_proto::Series) -> hbackup_proto::Series {
        hbackup_proto::Series {
            name: value.name,
            owner: value.owner,
        }
    }
    fn traits(
        value: hbackup_proto::Series,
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
    + std::hash::Hash
    + std::fmt::Display {
        value
    }
};

// This pins `hbackup_proto::State`.
const _: () = {
    fn variants(value: hbackup_proto::State) {
        match value {
            hbackup_proto::State::Complete => {}
            hbackup_proto::State::Incomplete => {}
            hbackup_proto::State::Subset => {}
        }
    }
    fn imports() {
        use hbackup_proto::State::{Complete, Incomplete, Subset};
    }
    fn traits(
        value: hbackup_proto::State,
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
    + serde::Serialize
    + serde::de::DeserializeOwned
    + std::fmt::Display {
        value
    }
};
