//! These are the public paths of `hbackup_os::terminal`.

// This pins `hbackup_os::terminal::Progress`.
const _: () = {
    const _: fn(&'static str, bool) -> hbackup_os::terminal::Progress =
        hbackup_os::terminal::Progress::start;
    const _: fn(&hbackup_os::terminal::Progress, u64) = hbackup_os::terminal::Progress::expect;
    const _: fn(&hbackup_os::terminal::Progress, f64) = hbackup_os::terminal::Progress::estimate;
    const _: fn(&hbackup_os::terminal::Progress, u64) = hbackup_os::terminal::Progress::advance;
    const _: fn(&hbackup_os::terminal::Progress, u64) =
        hbackup_os::terminal::Progress::expect_to_send;
    const _: fn(&hbackup_os::terminal::Progress, u64) = hbackup_os::terminal::Progress::sent;
    const _: fn(&hbackup_os::terminal::Progress, String) = hbackup_os::terminal::Progress::describe;
    fn traits(
        value: hbackup_os::terminal::Progress,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_os::terminal::Report`.
const _: () = {
    const _: fn() -> hbackup_os::terminal::Report = hbackup_os::terminal::Report::of_work_done;
    const _: fn(&mut hbackup_os::terminal::Report, &[u8]) -> Result<(), hbackup_os::Error> =
        hbackup_os::terminal::Report::bytes;
    fn line(
        this: &mut hbackup_os::terminal::Report,
        line: impl std::fmt::Display,
    ) -> Result<(), hbackup_os::Error> {
        hbackup_os::terminal::Report::line(this, line)
    }
    fn table(
        this: &mut hbackup_os::terminal::Report,
        header: &[&str],
        rows: impl Iterator<Item = Vec<String>>,
        right: &[usize],
    ) -> Result<(), hbackup_os::Error> {
        hbackup_os::terminal::Report::table(this, header, rows, right)
    }
    fn item(
        this: &mut hbackup_os::terminal::Report,
        item: impl Into<serde_json::Value>,
    ) -> Result<(), hbackup_os::Error> {
        hbackup_os::terminal::Report::item(this, item)
    }
    const _: fn(&mut hbackup_os::terminal::Report) -> Result<(), hbackup_os::Error> =
        hbackup_os::terminal::Report::end_array;
    const _: fn(
        &mut hbackup_os::terminal::Report,
        &serde_json::Value,
        &str,
    ) -> Result<(), hbackup_os::Error> = hbackup_os::terminal::Report::open_object;
    const _: fn(&mut hbackup_os::terminal::Report) -> Result<(), hbackup_os::Error> =
        hbackup_os::terminal::Report::end_object;
    const _: fn(hbackup_os::terminal::Report) -> Result<(), hbackup_os::Error> =
        hbackup_os::terminal::Report::finish;
    fn traits(
        value: hbackup_os::terminal::Report,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Default
    {
        value
    }
};

const _: fn(&serde_json::Value) -> String = hbackup_os::terminal::json;
const _: fn() = hbackup_os::terminal::copy_to_syslog;

// This pins `hbackup_os::terminal::say`.
const _: () = {
    fn say(line: impl std::fmt::Display) {
        hbackup_os::terminal::say(line)
    }
};

// This pins `hbackup_os::terminal::note`.
const _: () = {
    fn note(line: impl std::fmt::Display) {
        hbackup_os::terminal::note(line)
    }
};

// This pins `hbackup_os::terminal::warn`.
const _: () = {
    fn warn(message: impl std::fmt::Display) {
        hbackup_os::terminal::warn(message)
    }
};
