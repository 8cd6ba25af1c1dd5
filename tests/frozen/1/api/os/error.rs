//! These are some of the public paths of `hbackup_os`.

// This pins `hbackup_os::Context`.
const _: () = {
    fn doing<T, This: hbackup_os::Context<T>>(
        this: This,
        action: &'static str,
        what: impl std::fmt::Display,
    ) -> Result<T, hbackup_os::Error> {
        <This as hbackup_os::Context<T>>::doing(this, action, what)
    }
    struct Minimal;
    impl<T> hbackup_os::Context<T> for Minimal {
        fn doing(
            self,
            action: &'static str,
            what: impl std::fmt::Display,
        ) -> Result<T, hbackup_os::Error> {
            unreachable!()
        }
    }
    fn traits<T, E: Into<std::io::Error>>(value: Result<T, E>) -> impl hbackup_os::Context<T> {
        value
    }
};

// This pins `hbackup_os::Error`.
const _: () = {
    fn fields(value: hbackup_os::Error) {
        let _: *const std::io::Error = &raw const value.source;
    }
    fn new(
        action: &'static str,
        what: impl std::fmt::Display,
        source: std::io::Error,
    ) -> hbackup_os::Error {
        hbackup_os::Error::new(action, what, source)
    }
    fn traits(
        value: hbackup_os::Error,
    ) -> impl Send + Sync + Unpin + std::fmt::Debug + std::fmt::Display + std::error::Error {
        value
    }
};

// This pins `hbackup_os::absent`.
const _: () = {
    fn absent<T>(result: std::io::Result<T>) -> std::io::Result<Option<T>> {
        hbackup_os::absent::<T>(result)
    }
};

const _: fn(&std::io::Error, rustix::io::Errno) -> bool = hbackup_os::is_errno;
