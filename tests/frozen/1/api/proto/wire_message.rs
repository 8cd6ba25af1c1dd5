//! These are some of the public paths of `hbackup_proto::wire`.

const _: u32 = hbackup_proto::wire::VERSION;
const _: [u8; 8] = hbackup_proto::wire::MAGIC;

// This pins `hbackup_proto::wire::Password`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Password) {
        let _: *const Vec<u8> = &raw const value.0;
    }
    fn constructor() {
        let _: fn(Vec<u8>) -> hbackup_proto::wire::Password = hbackup_proto::wire::Password;
    }
    fn traits(
        value: hbackup_proto::wire::Password,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + PartialEq
    + Eq
    + serde::Serialize
    + serde::de::DeserializeOwned
    + std::fmt::Debug {
        value
    }
};

// This pins `hbackup_proto::wire::Hello`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Hello) {
        let _: *const [u8; 8] = &raw const value.magic;
        let _: *const u32 = &raw const value.oldest_version;
        let _: *const u32 = &raw const value.newest_version;
        let _: *const u64 = &raw const value.features;
        let _: *const u64 = &raw const value.timeout_ms;
        let _: *const Option<hbackup_proto::wire::Password> = &raw const value.password;
    }
    fn literal(value: hbackup_proto::wire::Hello) -> hbackup_proto::wire::Hello {
        hbackup_proto::wire::Hello {
            magic: value.magic,
            oldest_version: value.oldest_version,
            newest_version: value.newest_version,
            features: value.features,
            timeout_ms: value.timeout_ms,
            password: value.password,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Hello,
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

// This pins `hbackup_proto::wire::Welcome`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Welcome) {
        let _: *const u32 = &raw const value.version;
        let _: *const u64 = &raw const value.features;
        let _: *const u64 = &raw const value.timeout_ms;
        let _: *const hbackup_proto::Rights = &raw const value.rights;
        let _: *const hbackup_proto::wire::StoreIdentity = &raw const value.store;
        let _: *const u8 = &raw const value.channels;
    }
    fn literal(value: hbackup_proto::wire::Welcome) -> hbackup_proto::wire::Welcome {
        hbackup_proto::wire::Welcome {
            version: value.version,
            features: value.features,
            timeout_ms: value.timeout_ms,
            rights: value.rights,
            store: value.store,
            channels: value.channels,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Welcome,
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

// This pins `hbackup_proto::wire::StoreIdentity`.
const _: () = {
    fn fields(value: hbackup_proto::wire::StoreIdentity) {
        let _: *const hbackup_proto::Sha256 = &raw const value.boot;
        let _: *const u64 = &raw const value.device;
        let _: *const u64 = &raw const value.inode;
    }
    fn literal(value: hbackup_proto::wire::StoreIdentity) -> hbackup_proto::wire::StoreIdentity {
        hbackup_proto::wire::StoreIdentity {
            boot: value.boot,
            device: value.device,
            inode: value.inode,
        }
    }
    fn traits(
        value: hbackup_proto::wire::StoreIdentity,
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
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::wire::Refusal`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Refusal) {
        let _: *const hbackup_proto::Status = &raw const value.status;
        let _: *const hbackup_proto::wire::Advice = &raw const value.advice;
        let _: *const String = &raw const value.message;
    }
    fn literal(value: hbackup_proto::wire::Refusal) -> hbackup_proto::wire::Refusal {
        hbackup_proto::wire::Refusal {
            status: value.status,
            advice: value.advice,
            message: value.message,
        }
    }
    fn failed(message: impl std::string::ToString) -> hbackup_proto::wire::Refusal {
        hbackup_proto::wire::Refusal::failed(message)
    }
    const _: fn(
        hbackup_proto::wire::Refusal,
        hbackup_proto::wire::Advice,
    ) -> hbackup_proto::wire::Refusal = hbackup_proto::wire::Refusal::with;
    fn traits(
        value: hbackup_proto::wire::Refusal,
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

// This pins `hbackup_proto::wire::Advice`.
const _: () = {
    fn variants(value: hbackup_proto::wire::Advice) {
        match value {
            hbackup_proto::wire::Advice::GiveUp => {}
            hbackup_proto::wire::Advice::Reconnect => {}
            hbackup_proto::wire::Advice::SendEverything => {}
            hbackup_proto::wire::Advice::MergeAgain => {}
            hbackup_proto::wire::Advice::SkipBackup => {}
        }
    }
    fn imports() {
        use hbackup_proto::wire::Advice::{
            GiveUp, MergeAgain, Reconnect, SendEverything, SkipBackup,
        };
    }
    fn traits(
        value: hbackup_proto::wire::Advice,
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
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::wire::Request`.
const _: () = {
    fn variants(value: hbackup_proto::wire::Request) {
        match value {
            hbackup_proto::wire::Request::Begin(field0) => {
                let _: *const Box<hbackup_proto::wire::Begin> = &raw const field0;
            }
            hbackup_proto::wire::Request::Changes(field0) => {
                let _: *const hbackup_proto::wire::Batch<hbackup_proto::listing::Change> =
                    &raw const field0;
            }
            hbackup_proto::wire::Request::Listed => {}
            hbackup_proto::wire::Request::Uploaded => {}
            hbackup_proto::wire::Request::Amend(field0) => {
                let _: *const Box<hbackup_proto::listing::Change> = &raw const field0;
            }
            hbackup_proto::wire::Request::Commit(field0) => {
                let _: *const hbackup_proto::wire::Commit = &raw const field0;
            }
            hbackup_proto::wire::Request::List => {}
            hbackup_proto::wire::Request::Open(field0) => {
                let _: *const hbackup_proto::wire::Selector = &raw const field0;
            }
            hbackup_proto::wire::Request::Entries(field0) => {
                let _: *const hbackup_proto::wire::Scope = &raw const field0;
            }
            hbackup_proto::wire::Request::Want(field0) => {
                let _: *const hbackup_proto::wire::Batch<hbackup_proto::wire::Want> =
                    &raw const field0;
            }
            hbackup_proto::wire::Request::WantsDone => {}
            hbackup_proto::wire::Request::Find { glob, user, host } => {
                let _: *const String = &raw const glob;
                let _: *const Option<hbackup_proto::Label> = &raw const user;
                let _: *const Option<hbackup_proto::Label> = &raw const host;
            }
            hbackup_proto::wire::Request::Offer(field0) => {
                let _: *const hbackup_proto::wire::Batch<hbackup_proto::Record> = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_proto::wire::Request::{
            Amend, Begin, Changes, Commit, Entries, Find, List, Listed, Offer, Open, Uploaded,
            Want, WantsDone,
        };
    }
    fn traits(
        value: hbackup_proto::wire::Request,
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

// This pins `hbackup_proto::wire::Reply`.
const _: () = {
    fn variants(value: hbackup_proto::wire::Reply) {
        match value {
            hbackup_proto::wire::Reply::Refused(field0) => {
                let _: *const hbackup_proto::wire::Refusal = &raw const field0;
            }
            hbackup_proto::wire::Reply::Ready { base } => {
                let _: *const bool = &raw const base;
            }
            hbackup_proto::wire::Reply::Needs(field0) => {
                let _: *const hbackup_proto::wire::Batch<hbackup_proto::wire::Need> =
                    &raw const field0;
            }
            hbackup_proto::wire::Reply::Retry(field0) => {
                let _: *const hbackup_proto::wire::Batch<u64> = &raw const field0;
            }
            hbackup_proto::wire::Reply::End => {}
            hbackup_proto::wire::Reply::Committed(field0) => {
                let _: *const Box<hbackup_proto::Record> = &raw const field0;
            }
            hbackup_proto::wire::Reply::Records(field0) => {
                let _: *const hbackup_proto::wire::Batch<hbackup_proto::Record> = &raw const field0;
            }
            hbackup_proto::wire::Reply::Unrecorded(field0) => {
                let _: *const Vec<hbackup_proto::RelPath> = &raw const field0;
            }
            hbackup_proto::wire::Reply::Opened(field0) => {
                let _: *const Box<hbackup_proto::wire::Opened> = &raw const field0;
            }
            hbackup_proto::wire::Reply::Entries(field0) => {
                let _: *const hbackup_proto::wire::Batch<hbackup_proto::Entry> = &raw const field0;
            }
            hbackup_proto::wire::Reply::Damage(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_proto::wire::Reply::Known(field0) => {
                let _: *const Vec<bool> = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_proto::wire::Reply::{
            Committed, Damage, End, Entries, Known, Needs, Opened, Ready, Records, Refused, Retry,
            Unrecorded,
        };
    }
    fn traits(
        value: hbackup_proto::wire::Reply,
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

// This pins `hbackup_proto::wire::Begin`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Begin) {
        let _: *const hbackup_proto::wire::Purpose = &raw const value.purpose;
        let _: *const Option<hbackup_proto::wire::Base> = &raw const value.base;
    }
    fn literal(value: hbackup_proto::wire::Begin) -> hbackup_proto::wire::Begin {
        hbackup_proto::wire::Begin {
            purpose: value.purpose,
            base: value.base,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Begin,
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

// This pins `hbackup_proto::wire::Purpose`.
const _: () = {
    fn variants(value: hbackup_proto::wire::Purpose) {
        match value {
            hbackup_proto::wire::Purpose::Backup(field0) => {
                let _: *const hbackup_proto::wire::Job = &raw const field0;
            }
            hbackup_proto::wire::Purpose::Sync { job, parent } => {
                let _: *const hbackup_proto::wire::Job = &raw const job;
                let _: *const Option<hbackup_proto::BackupId> = &raw const parent;
            }
            hbackup_proto::wire::Purpose::Replica(field0) => {
                let _: *const Box<hbackup_proto::Record> = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_proto::wire::Purpose::{Backup, Replica, Sync};
    }
    fn traits(
        value: hbackup_proto::wire::Purpose,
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

// This pins `hbackup_proto::wire::Job`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Job) {
        let _: *const hbackup_proto::Name = &raw const value.name;
        let _: *const hbackup_proto::Label = &raw const value.host;
        let _: *const Vec<u8> = &raw const value.source;
    }
    fn literal(value: hbackup_proto::wire::Job) -> hbackup_proto::wire::Job {
        hbackup_proto::wire::Job {
            name: value.name,
            host: value.host,
            source: value.source,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Job,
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

// This pins `hbackup_proto::wire::Base`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Base) {
        let _: *const hbackup_proto::Name = &raw const value.name;
        let _: *const hbackup_proto::Label = &raw const value.host;
        let _: *const hbackup_proto::BackupId = &raw const value.id;
        let _: *const hbackup_proto::Sha256 = &raw const value.manifest;
    }
    fn literal(value: hbackup_proto::wire::Base) -> hbackup_proto::wire::Base {
        hbackup_proto::wire::Base {
            name: value.name,
            host: value.host,
            id: value.id,
            manifest: value.manifest,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Base,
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
    + serde::de::DeserializeOwned
    + for<'r> From<&'r hbackup_proto::Record> {
        value
    }
};

// This pins `hbackup_proto::wire::Need`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Need) {
        let _: *const u64 = &raw const value.index;
        let _: *const u64 = &raw const value.offset;
        let _: *const bool = &raw const value.chunks;
    }
    fn literal(value: hbackup_proto::wire::Need) -> hbackup_proto::wire::Need {
        hbackup_proto::wire::Need {
            index: value.index,
            offset: value.offset,
            chunks: value.chunks,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Need,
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
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::wire::Commit`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Commit) {
        let _: *const hbackup_proto::Sha256 = &raw const value.manifest;
        let _: *const bool = &raw const value.subset;
        let _: *const bool = &raw const value.allow_empty;
    }
    fn literal(value: hbackup_proto::wire::Commit) -> hbackup_proto::wire::Commit {
        hbackup_proto::wire::Commit {
            manifest: value.manifest,
            subset: value.subset,
            allow_empty: value.allow_empty,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Commit,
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
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::wire::Selector`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Selector) {
        let _: *const Vec<u8> = &raw const value.text;
        let _: *const Option<hbackup_proto::Label> = &raw const value.user;
        let _: *const Option<hbackup_proto::Label> = &raw const value.host;
    }
    fn literal(value: hbackup_proto::wire::Selector) -> hbackup_proto::wire::Selector {
        hbackup_proto::wire::Selector {
            text: value.text,
            user: value.user,
            host: value.host,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Selector,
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

// This pins `hbackup_proto::wire::Opened`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Opened) {
        let _: *const Option<hbackup_proto::Record> = &raw const value.record;
        let _: *const hbackup_proto::RelPath = &raw const value.tree;
        let _: *const bool = &raw const value.has_manifest;
        let _: *const Option<String> = &raw const value.damage;
    }
    fn literal(value: hbackup_proto::wire::Opened) -> hbackup_proto::wire::Opened {
        hbackup_proto::wire::Opened {
            record: value.record,
            tree: value.tree,
            has_manifest: value.has_manifest,
            damage: value.damage,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Opened,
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

// This pins `hbackup_proto::wire::Scope`.
const _: () = {
    fn variants(value: hbackup_proto::wire::Scope) {
        match value {
            hbackup_proto::wire::Scope::Children(field0) => {
                let _: *const hbackup_proto::RelPath = &raw const field0;
            }
            hbackup_proto::wire::Scope::Entry(field0) => {
                let _: *const hbackup_proto::RelPath = &raw const field0;
            }
            hbackup_proto::wire::Scope::Subtrees { tops, hashed } => {
                let _: *const hbackup_proto::wire::Batch<hbackup_proto::RelPath> = &raw const tops;
                let _: *const bool = &raw const hashed;
            }
        }
    }
    fn imports() {
        use hbackup_proto::wire::Scope::{Children, Entry, Subtrees};
    }
    fn traits(
        value: hbackup_proto::wire::Scope,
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

// This pins `hbackup_proto::wire::Want`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Want) {
        let _: *const u64 = &raw const value.id;
        let _: *const hbackup_proto::RelPath = &raw const value.path;
        let _: *const hbackup_proto::Content = &raw const value.content;
        let _: *const u64 = &raw const value.offset;
    }
    fn literal(value: hbackup_proto::wire::Want) -> hbackup_proto::wire::Want {
        hbackup_proto::wire::Want {
            id: value.id,
            path: value.path,
            content: value.content,
            offset: value.offset,
        }
    }
    fn traits(
        value: hbackup_proto::wire::Want,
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
