//! These are some of the public paths of `hbackup_store`.

// This pins `hbackup_store::Error`.
const _: () = {
    fn variants(value: hbackup_store::Error) {
        match value {
            hbackup_store::Error::Io(field0) => {
                let _: *const hbackup_os::Error = &raw const field0;
            }
            hbackup_store::Error::Missing(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_store::Error::NotAStore(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_store::Error::Unmounted(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_store::Error::NewerFormat(field0, field1) => {
                let _: *const String = &raw const field0;
                let _: *const u32 = &raw const field1;
            }
            hbackup_store::Error::GarbledFormat(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_store::Error::NoHardLinks(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_store::Error::Full(field0) => {
                let _: *const &'static str = &raw const field0;
            }
            hbackup_store::Error::LowSpace { free, min_free } => {
                let _: *const u64 = &raw const free;
                let _: *const u64 = &raw const min_free;
            }
            hbackup_store::Error::Wire(field0) => {
                let _: *const hbackup_proto::wire::Error = &raw const field0;
            }
            hbackup_store::Error::Listing(field0) => {
                let _: *const hbackup_proto::listing::InvalidEntry = &raw const field0;
            }
            hbackup_store::Error::Mismatch => {}
            hbackup_store::Error::Empty => {}
            hbackup_store::Error::Overtaken => {}
            hbackup_store::Error::Manifest { name, cause } => {
                let _: *const hbackup_proto::Sha256 = &raw const name;
                let _: *const hbackup_proto::manifest::Error = &raw const cause;
            }
            hbackup_store::Error::Damaged(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_store::Error::Refused(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_store::Error::Unacceptable(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_store::Error::Ambiguous(field0) => {
                let _: *const String = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_store::Error::{
            Ambiguous, Damaged, Empty, Full, GarbledFormat, Io, Listing, LowSpace, Manifest,
            Mismatch, Missing, NewerFormat, NoHardLinks, NotAStore, Overtaken, Refused,
            Unacceptable, Unmounted, Wire,
        };
    }
    const _: fn(&hbackup_store::Error) -> hbackup_proto::Status = hbackup_store::Error::status;
    const _: fn(&hbackup_store::Error) -> hbackup_proto::wire::Refusal =
        hbackup_store::Error::refusal;
    const _: fn(&hbackup_store::Error) -> bool = hbackup_store::Error::is_disconnection;
    const _: fn(std::io::Error) -> hbackup_store::Error = hbackup_store::Error::of_spool;
    fn traits(
        value: hbackup_store::Error,
    ) -> impl Send
    + Sync
    + Unpin
    + std::fmt::Debug
    + std::error::Error
    + std::fmt::Display
    + From<hbackup_os::Error>
    + From<hbackup_proto::wire::Error>
    + From<hbackup_proto::listing::InvalidEntry> {
        value
    }
};
