//! These are the public paths of `hbackup_os::digest`.

const _: fn(&std::fs::File, &mut [u8], u64) -> std::io::Result<usize> = hbackup_os::digest::read_at;
const _: fn(&std::fs::File, u64) -> std::io::Result<hbackup_proto::Content> =
    hbackup_os::digest::of_file;

// This pins `hbackup_os::digest::Input`.
const _: () = {
    fn fields<T>(value: hbackup_os::digest::Input<T>) {
        let _: *const T = &raw const value.tag;
        let _: *const std::fs::File = &raw const value.file;
        let _: *const u64 = &raw const value.size;
        let _: *const bool = &raw const value.chunked;
    }
    fn literal<T>(value: hbackup_os::digest::Input<T>) -> hbackup_os::digest::Input<T> {
        hbackup_os::digest::Input {
            tag: value.tag,
            file: value.file,
            size: value.size,
            chunked: value.chunked,
        }
    }
    fn traits<T>(value: hbackup_os::digest::Input<T>) -> impl Send
    where
        T: Send,
    {
        value
    }
    fn traits_2<T>(value: hbackup_os::digest::Input<T>) -> impl Sync
    where
        T: Sync,
    {
        value
    }
    fn traits_3<T>(value: hbackup_os::digest::Input<T>) -> impl Unpin
    where
        T: Unpin,
    {
        value
    }
    fn traits_4<T>(value: hbackup_os::digest::Input<T>) -> impl std::panic::UnwindSafe
    where
        T: std::panic::UnwindSafe,
    {
        value
    }
    fn traits_5<T>(value: hbackup_os::digest::Input<T>) -> impl std::panic::RefUnwindSafe
    where
        T: std::panic::RefUnwindSafe,
    {
        value
    }
};

// This pins `hbackup_os::digest::Digested`.
const _: () = {
    fn fields(value: hbackup_os::digest::Digested) {
        let _: *const hbackup_proto::Content = &raw const value.content;
        let _: *const Vec<hbackup_proto::chunk::Chunk> = &raw const value.chunks;
    }
    fn literal(value: hbackup_os::digest::Digested) -> hbackup_os::digest::Digested {
        hbackup_os::digest::Digested {
            content: value.content,
            chunks: value.chunks,
        }
    }
    fn traits(
        value: hbackup_os::digest::Digested,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_os::digest::Digester`.
const _: () = {
    fn run<T>(
        this: &mut hbackup_os::digest::Digester,
        inputs: impl Iterator<Item = hbackup_os::digest::Input<T>>,
        progress: impl FnMut(u64) -> bool,
        done: impl FnMut(hbackup_os::digest::Input<T>, std::io::Result<hbackup_os::digest::Digested>),
    ) {
        hbackup_os::digest::Digester::run::<T>(this, inputs, progress, done)
    }
    fn traits(
        value: hbackup_os::digest::Digester,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe + Default
    {
        value
    }
};
