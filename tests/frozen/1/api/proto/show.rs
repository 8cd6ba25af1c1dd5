//! These are the public paths of `hbackup_proto::show`.

// This pins `hbackup_proto::show::Text`.
const _: () = {
    fn fields<'a>(value: hbackup_proto::show::Text<'a>) {
        let _: *const &'a [u8] = &raw const value.0;
    }
    fn constructor<'a>() {
        let _: fn(&'a [u8]) -> hbackup_proto::show::Text<'a> = hbackup_proto::show::Text;
    }
    fn path<'a>() {
        let _: fn(&'a std::path::Path) -> hbackup_proto::show::Text<'a> =
            hbackup_proto::show::Text::<'a>::path;
    }
    fn traits<'a>(
        value: hbackup_proto::show::Text<'a>,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
    fn traits_2(value: hbackup_proto::show::Text<'_>) -> impl std::fmt::Display {
        value
    }
};

const _: fn(&std::io::Error) -> String = hbackup_proto::show::cause;
const _: fn(u64) -> String = hbackup_proto::show::size;
const _: fn(u64, &str) -> String = hbackup_proto::show::count;
const _: fn(u64, u64) -> String = hbackup_proto::show::files;
const _: fn(std::time::Duration) -> String = hbackup_proto::show::duration;
const _: fn(jiff::Timestamp) -> String = hbackup_proto::show::time;
const _: fn(hbackup_proto::Mtime) -> String = hbackup_proto::show::mtime;
const _: fn(&hbackup_proto::Entry) -> String = hbackup_proto::show::mode;
const _: fn(&[Vec<String>], &[usize]) -> Vec<String> = hbackup_proto::show::table;
const _: fn(&mut serde_json::Map<String, serde_json::Value>, &str, &[u8]) =
    hbackup_proto::show::put_bytes;
const _: fn(&serde_json::Map<String, serde_json::Value>, &str) -> Option<Vec<u8>> =
    hbackup_proto::show::get_bytes;
