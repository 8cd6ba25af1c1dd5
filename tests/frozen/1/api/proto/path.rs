//! These are some of the public paths of `hbackup_proto`.

// This pins `hbackup_proto::Name`.
const _: () = {
    const _: fn(&[u8]) -> Result<hbackup_proto::Name, hbackup_proto::PathError> =
        hbackup_proto::Name::typed;
    const _: for<'s> fn(&'s hbackup_proto::Name) -> &'s hbackup_proto::RelPath =
        hbackup_proto::Name::path;
    fn traits(
        value: hbackup_proto::Name,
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
    + TryFrom<hbackup_proto::RelPath, Error = hbackup_proto::PathError>
    + std::fmt::Display {
        value
    }
};

// This pins `hbackup_proto::PathError`.
const _: () = {
    fn variants(value: hbackup_proto::PathError) {
        match value {
            hbackup_proto::PathError::Parent => {}
            hbackup_proto::PathError::NotNormal => {}
            hbackup_proto::PathError::Nul => {}
            hbackup_proto::PathError::LongComponent => {}
            hbackup_proto::PathError::Long(field0) => {
                let _: *const usize = &raw const field0;
            }
            hbackup_proto::PathError::Empty => {}
            hbackup_proto::PathError::LikeAnId => {}
        }
    }
    fn imports() {
        use hbackup_proto::PathError::{
            Empty, LikeAnId, Long, LongComponent, NotNormal, Nul, Parent,
        };
    }
    fn traits(
        value: hbackup_proto::PathError,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + std::fmt::Debug
    + PartialEq
    + Eq
    + std::error::Error
    + std::fmt::Display {
        value
    }
};

// This pins `hbackup_proto::RelPath`.
const _: () = {
    const _: fn() -> hbackup_proto::RelPath = hbackup_proto::RelPath::root;
    const fn root() -> hbackup_proto::RelPath {
        hbackup_proto::RelPath::root()
    }
    fn new(bytes: impl Into<Vec<u8>>) -> Result<hbackup_proto::RelPath, hbackup_proto::PathError> {
        hbackup_proto::RelPath::new(bytes)
    }
    const _: fn(&[u8]) -> Result<hbackup_proto::RelPath, hbackup_proto::PathError> =
        hbackup_proto::RelPath::typed;
    const _: for<'s> fn(&'s hbackup_proto::RelPath) -> &'s [u8] = hbackup_proto::RelPath::as_bytes;
    const _: fn(&hbackup_proto::RelPath) -> bool = hbackup_proto::RelPath::is_root;
    fn components<'s>(
        this: &'s hbackup_proto::RelPath,
    ) -> impl DoubleEndedIterator<Item = &'s [u8]> + Clone {
        hbackup_proto::RelPath::components(this)
    }
    fn components_is_send<'s>(this: &'s hbackup_proto::RelPath) {
        let _: &dyn Send = &hbackup_proto::RelPath::components(this);
    }
    fn components_is_sync<'s>(this: &'s hbackup_proto::RelPath) {
        let _: &dyn Sync = &hbackup_proto::RelPath::components(this);
    }
    fn components_is_unpin<'s>(this: &'s hbackup_proto::RelPath) {
        let _: &dyn Unpin = &hbackup_proto::RelPath::components(this);
    }
    const _: fn(&hbackup_proto::RelPath) -> usize = hbackup_proto::RelPath::depth;
    const _: for<'s> fn(&'s hbackup_proto::RelPath) -> &'s [u8] = hbackup_proto::RelPath::file_name;
    const _: fn(&hbackup_proto::RelPath) -> Option<hbackup_proto::RelPath> =
        hbackup_proto::RelPath::parent;
    fn prefixes<'s>(
        this: &'s hbackup_proto::RelPath,
    ) -> impl Iterator<Item = hbackup_proto::RelPath> + 's {
        hbackup_proto::RelPath::prefixes(this)
    }
    fn prefixes_is_send<'s>(this: &'s hbackup_proto::RelPath) {
        let _: &dyn Send = &hbackup_proto::RelPath::prefixes(this);
    }
    fn prefixes_is_sync<'s>(this: &'s hbackup_proto::RelPath) {
        let _: &dyn Sync = &hbackup_proto::RelPath::prefixes(this);
    }
    fn prefixes_is_unpin<'s>(this: &'s hbackup_proto::RelPath) {
        let _: &dyn Unpin = &hbackup_proto::RelPath::prefixes(this);
    }
    const _: fn(
        &hbackup_proto::RelPath,
        &[u8],
    ) -> Result<hbackup_proto::RelPath, hbackup_proto::PathError> = hbackup_proto::RelPath::child;
    const _: fn(
        &hbackup_proto::RelPath,
        &hbackup_proto::RelPath,
    ) -> Result<hbackup_proto::RelPath, hbackup_proto::PathError> = hbackup_proto::RelPath::join;
    const _: fn(&hbackup_proto::RelPath, &hbackup_proto::RelPath) -> bool =
        hbackup_proto::RelPath::is_within;
    const _: fn(
        &hbackup_proto::RelPath,
        &hbackup_proto::RelPath,
    ) -> Option<hbackup_proto::RelPath> = hbackup_proto::RelPath::below;
    const _: fn(&hbackup_proto::RelPath) -> bool = hbackup_proto::RelPath::starts_like_an_id;
    fn traits(
        value: hbackup_proto::RelPath,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Default
    + PartialEq
    + Eq
    + std::hash::Hash
    + serde::de::DeserializeOwned
    + Clone
    + Ord
    + PartialOrd
    + TryFrom<serde_bytes::ByteBuf, Error = hbackup_proto::PathError>
    + serde::Serialize
    + std::fmt::Display
    + std::fmt::Debug {
        value
    }
};
