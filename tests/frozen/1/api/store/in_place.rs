//! These are some of the public paths of `hbackup_store`.

// This pins `hbackup_store::Added`.
const _: () = {
    fn variants(value: hbackup_store::Added) {
        match value {
            hbackup_store::Added::New => {}
            hbackup_store::Added::Same => {}
            hbackup_store::Added::Taken => {}
            hbackup_store::Added::Reserved => {}
            hbackup_store::Added::Unknown => {}
            hbackup_store::Added::Garbled => {}
        }
    }
    fn imports() {
        use hbackup_store::Added::{Garbled, New, Reserved, Same, Taken, Unknown};
    }
    fn traits(
        value: hbackup_store::Added,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + std::fmt::Debug
    + PartialEq {
        value
    }
};

// This pins `hbackup_store::InPlace`.
const _: () = {
    const _: fn(
        &hbackup_store::InPlace,
        u64,
    ) -> Result<hbackup_store::Upload, hbackup_store::Error> = hbackup_store::InPlace::begin_upload;
    const _: fn(
        &mut hbackup_store::InPlace,
        hbackup_store::Upload,
        &hbackup_proto::RelPath,
        hbackup_proto::Address,
    ) -> Result<hbackup_store::Added, hbackup_store::Error> = hbackup_store::InPlace::finish_upload;
    const _: fn(&hbackup_store::InPlace, hbackup_store::Error) -> hbackup_store::Error =
        hbackup_store::InPlace::explain;
    const _: fn(
        &mut hbackup_store::InPlace,
        &hbackup_proto::RelPath,
    ) -> Result<hbackup_store::Added, hbackup_store::Error> = hbackup_store::InPlace::make_dir;
    const _: fn(
        &mut hbackup_store::InPlace,
        &hbackup_proto::RelPath,
        &[u8],
    ) -> Result<hbackup_store::Added, hbackup_store::Error> = hbackup_store::InPlace::make_link;
    const _: fn(
        &mut hbackup_store::InPlace,
        &hbackup_proto::RelPath,
        hbackup_proto::Address,
    ) -> Result<hbackup_store::Added, hbackup_store::Error> = hbackup_store::InPlace::link_file;
    const _: fn(&mut hbackup_store::InPlace) -> Result<(), hbackup_store::Error> =
        hbackup_store::InPlace::flush;
    fn traits(
        value: hbackup_store::InPlace,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_store::Upload`.
const _: () = {
    const _: fn(&mut hbackup_store::Upload, &[u8]) -> Result<(), hbackup_store::Error> =
        hbackup_store::Upload::write;
    fn traits(
        value: hbackup_store::Upload,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};
