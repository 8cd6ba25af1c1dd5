//! These are some of the public paths of `hbackup_proto`.

// This pins `hbackup_proto::Right`.
const _: () = {
    fn variants(value: hbackup_proto::Right) {
        match value {
            hbackup_proto::Right::Append => {}
            hbackup_proto::Right::Read => {}
            hbackup_proto::Right::Replicate => {}
        }
    }
    fn imports() {
        use hbackup_proto::Right::{Append, Read, Replicate};
    }
    fn traits(
        value: hbackup_proto::Right,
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
    + std::fmt::Display
    + std::str::FromStr<Err = &'static str> {
        value
    }
    fn traits_2(value: hbackup_proto::Rights) -> impl FromIterator<hbackup_proto::Right> {
        value
    }
};

// This pins `hbackup_proto::Rights`.
const _: () = {
    const _: fn() -> hbackup_proto::Rights = hbackup_proto::Rights::all;
    const _: fn(hbackup_proto::Rights, hbackup_proto::Right) -> bool = hbackup_proto::Rights::has;
    fn traits(
        value: hbackup_proto::Rights,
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
