//! These are some of the public paths of `hbackup_proto::wire`.

// This pins `hbackup_proto::wire::Parcel`.
const _: () = {
    const _: u8 = hbackup_proto::wire::Parcel::STREAM;
    const _: fn(u8, Vec<hbackup_proto::wire::Piece>, Vec<u8>) -> hbackup_proto::wire::Frame =
        hbackup_proto::wire::Parcel::encode;
    const _: fn(
        hbackup_proto::wire::Frame,
    ) -> Result<hbackup_proto::wire::Parcel, hbackup_proto::wire::Error> =
        hbackup_proto::wire::Parcel::decode;
    fn pieces<'s>(
        this: &'s hbackup_proto::wire::Parcel,
    ) -> impl Iterator<Item = (&'s hbackup_proto::wire::Piece, &'s [u8])> {
        hbackup_proto::wire::Parcel::pieces(this)
    }
    fn pieces_is_send<'s>(this: &'s hbackup_proto::wire::Parcel) {
        let _: &dyn Send = &hbackup_proto::wire::Parcel::pieces(this);
    }
    fn pieces_is_sync<'s>(this: &'s hbackup_proto::wire::Parcel) {
        let _: &dyn Sync = &hbackup_proto::wire::Parcel::pieces(this);
    }
    fn pieces_is_unpin<'s>(this: &'s hbackup_proto::wire::Parcel) {
        let _: &dyn Unpin = &hbackup_proto::wire::Parcel::pieces(this);
    }
    fn traits(
        value: hbackup_proto::wire::Parcel,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};

// This pins `hbackup_proto::wire::Piece`.
const _: () = {
    fn variants(value: hbackup_proto::wire::Piece) {
        match value {
            hbackup_proto::wire::Piece::Whole { id, len } => {
                let _: *const u64 = &raw const id;
                let _: *const u32 = &raw const len;
            }
            hbackup_proto::wire::Piece::Data { id, len } => {
                let _: *const u64 = &raw const id;
                let _: *const u32 = &raw const len;
            }
            hbackup_proto::wire::Piece::Zeros { id, len } => {
                let _: *const u64 = &raw const id;
                let _: *const u32 = &raw const len;
            }
            hbackup_proto::wire::Piece::Chunk { id, sha256 } => {
                let _: *const u64 = &raw const id;
                let _: *const hbackup_proto::Sha256 = &raw const sha256;
            }
            hbackup_proto::wire::Piece::End { id } => {
                let _: *const u64 = &raw const id;
            }
            hbackup_proto::wire::Piece::Abandon { id, reason } => {
                let _: *const u64 = &raw const id;
                let _: *const String = &raw const reason;
            }
        }
    }
    fn imports() {
        use hbackup_proto::wire::Piece::{Abandon, Chunk, Data, End, Whole, Zeros};
    }
    const _: fn(&hbackup_proto::wire::Piece) -> u64 = hbackup_proto::wire::Piece::id;
    fn traits(
        value: hbackup_proto::wire::Piece,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + PartialEq
    + Eq
    + serde::Serialize
    + serde::de::DeserializeOwned {
        value
    }
};
