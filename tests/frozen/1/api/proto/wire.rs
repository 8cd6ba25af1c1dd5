//! These are some of the public paths of `hbackup_proto::wire`.

// This pins `hbackup_proto::wire::Error`.
const _: () = {
    fn variants(value: hbackup_proto::wire::Error) {
        match value {
            hbackup_proto::wire::Error::Closed => {}
            hbackup_proto::wire::Error::Io(field0) => {
                let _: *const String = &raw const field0;
            }
            hbackup_proto::wire::Error::Silent(field0) => {
                let _: *const std::time::Duration = &raw const field0;
            }
            hbackup_proto::wire::Error::Malformed(field0) => {
                let _: *const String = &raw const field0;
            }
        }
    }
    fn imports() {
        use hbackup_proto::wire::Error::{Closed, Io, Malformed, Silent};
    }
    fn malformed(what: impl std::string::ToString) -> hbackup_proto::wire::Error {
        hbackup_proto::wire::Error::malformed(what)
    }
    fn traits(
        value: hbackup_proto::wire::Error,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + std::error::Error
    + std::fmt::Display
    + From<std::io::Error> {
        value
    }
};
