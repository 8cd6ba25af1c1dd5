//! These are some of the public paths of `hbackup_proto`.

// This pins `hbackup_proto::Address`.
const _: () = {
    fn fields(value: hbackup_proto::Address) {
        let _: *const hbackup_proto::Md5 = &raw const value.md5;
        let _: *const u64 = &raw const value.size;
    }
    fn literal(value: hbackup_proto::Address) -> hbackup_proto::Address {
        hbackup_proto::Address {
            md5: value.md5,
            size: value.size,
        }
    }
    const _: fn(&[u8]) -> Option<hbackup_proto::Address> = hbackup_proto::Address::parse;
    fn traits(
        value: hbackup_proto::Address,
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

// This pins `hbackup_proto::Content`.
const _: () = {
    fn fields(value: hbackup_proto::Content) {
        let _: *const hbackup_proto::Md5 = &raw const value.md5;
        let _: *const u64 = &raw const value.size;
        let _: *const hbackup_proto::Sha256 = &raw const value.sha256;
    }
    fn literal(value: hbackup_proto::Content) -> hbackup_proto::Content {
        hbackup_proto::Content {
            md5: value.md5,
            size: value.size,
            sha256: value.sha256,
        }
    }
    const _: fn(&[u8]) -> hbackup_proto::Content = hbackup_proto::Content::of;
    const _: fn(&hbackup_proto::Content) -> hbackup_proto::Address =
        hbackup_proto::Content::address;
    fn traits(
        value: hbackup_proto::Content,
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
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::Md5`.
const _: () = {
    fn fields(value: hbackup_proto::Md5) {
        let _: *const [u8; 16] = &raw const value.0;
    }
    fn constructor() {
        let _: fn([u8; 16]) -> hbackup_proto::Md5 = hbackup_proto::Md5;
    }
    fn traits(
        value: hbackup_proto::Md5,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + PartialEq
    + Eq
    + PartialOrd
    + Ord
    + std::hash::Hash
    + std::fmt::Display
    + std::fmt::Debug
    + std::str::FromStr<Err = &'static str>
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::Sha256`.
const _: () = {
    fn fields(value: hbackup_proto::Sha256) {
        let _: *const [u8; 32] = &raw const value.0;
    }
    fn constructor() {
        let _: fn([u8; 32]) -> hbackup_proto::Sha256 = hbackup_proto::Sha256;
    }
    const _: fn(&[u8]) -> hbackup_proto::Sha256 = hbackup_proto::Sha256::of;
    fn traits(
        value: hbackup_proto::Sha256,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + PartialEq
    + Eq
    + PartialOrd
    + Ord
    + std::hash::Hash
    + std::fmt::Display
    + std::fmt::Debug
    + std::str::FromStr<Err = &'static str>
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};
