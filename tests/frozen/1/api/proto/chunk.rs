//! These are the public paths of `hbackup_proto::chunk`.

const _: u64 = hbackup_proto::chunk::SMALLEST_FILE;

// This pins `hbackup_proto::chunk::Chunk`.
const _: () = {
    fn fields(value: hbackup_proto::chunk::Chunk) {
        let _: *const u64 = &raw const value.len;
        let _: *const hbackup_proto::Sha256 = &raw const value.sha256;
    }
    fn literal(value: hbackup_proto::chunk::Chunk) -> hbackup_proto::chunk::Chunk {
        hbackup_proto::chunk::Chunk {
            len: value.len,
            sha256: value.sha256,
        }
    }
    fn traits(
        value: hbackup_proto::chunk::Chunk,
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
    + serde::de::DeserializeOwned {
        value
    }
};

// This pins `hbackup_proto::chunk::Cutter`.
const _: () = {
    const _: fn(u64) -> hbackup_proto::chunk::Cutter = hbackup_proto::chunk::Cutter::for_file_of;
    const _: fn(&mut hbackup_proto::chunk::Cutter, &[u8]) = hbackup_proto::chunk::Cutter::update;
    const _: for<'a> fn(
        &'a mut hbackup_proto::chunk::Cutter,
        &mut hbackup_proto::hash::Round<'a>,
        &'a [u8],
    ) = hbackup_proto::chunk::Cutter::add_to;
    const _: fn(&mut hbackup_proto::chunk::Cutter) -> Vec<hbackup_proto::chunk::Chunk> =
        hbackup_proto::chunk::Cutter::take;
    const _: fn(hbackup_proto::chunk::Cutter) -> Vec<hbackup_proto::chunk::Chunk> =
        hbackup_proto::chunk::Cutter::finish;
    fn traits(
        value: hbackup_proto::chunk::Cutter,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};
