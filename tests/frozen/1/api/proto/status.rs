//! These are some of the public paths of `hbackup_proto`.

// This pins `hbackup_proto::Status`.
const _: () = {
    fn variants(value: hbackup_proto::Status) {
        match value {
            hbackup_proto::Status::Done => {}
            hbackup_proto::Status::Failed => {}
            hbackup_proto::Status::Usage => {}
            hbackup_proto::Status::Skipped => {}
            hbackup_proto::Status::Damage => {}
            hbackup_proto::Status::Busy => {}
        }
    }
    fn imports() {
        use hbackup_proto::Status::{Busy, Damage, Done, Failed, Skipped, Usage};
    }
    const _: fn(hbackup_proto::Status, hbackup_proto::Status) -> hbackup_proto::Status =
        hbackup_proto::Status::worst;
    fn traits(
        value: hbackup_proto::Status,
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
    fn traits_2(value: std::process::ExitCode) -> impl From<hbackup_proto::Status> {
        value
    }
};
