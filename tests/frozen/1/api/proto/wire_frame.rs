//! These are some of the public paths of `hbackup_proto::wire`.

// This pins `hbackup_proto::wire::Codec`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Codec) {
        let _: *const usize = &raw const value.limit;
    }
    fn literal(value: hbackup_proto::wire::Codec) -> hbackup_proto::wire::Codec {
        hbackup_proto::wire::Codec { limit: value.limit }
    }
    fn traits(
        value: hbackup_proto::wire::Codec,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + tokio_util::codec::Decoder<
        Item = hbackup_proto::wire::Frame,
        Error = hbackup_proto::wire::Error,
    > {
        value
    }
};

// This pins `hbackup_proto::wire::Frame`.
const _: () = {
    fn fields(value: hbackup_proto::wire::Frame) {
        let _: *const hbackup_proto::wire::FrameKind = &raw const value.kind;
        let _: *const u8 = &raw const value.channel;
    }
    fn message(message: &impl serde::Serialize) -> hbackup_proto::wire::Frame {
        hbackup_proto::wire::Frame::message(message)
    }
    fn into_message<T: serde::de::DeserializeOwned>(
        this: hbackup_proto::wire::Frame,
    ) -> Result<T, hbackup_proto::wire::Error> {
        hbackup_proto::wire::Frame::into_message::<T>(this)
    }
    fn encode(this: hbackup_proto::wire::Frame) -> impl bytes::Buf {
        hbackup_proto::wire::Frame::encode(this)
    }
    fn encode_is_send(this: hbackup_proto::wire::Frame) {
        let _: &dyn Send = &hbackup_proto::wire::Frame::encode(this);
    }
    fn encode_is_sync(this: hbackup_proto::wire::Frame) {
        let _: &dyn Sync = &hbackup_proto::wire::Frame::encode(this);
    }
    fn encode_is_unpin(this: hbackup_proto::wire::Frame) {
        let _: &dyn Unpin = &hbackup_proto::wire::Frame::encode(this);
    }
    fn traits(
        value: hbackup_proto::wire::Frame,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + std::fmt::Debug
    + PartialEq
    + Eq {
        value
    }
};

// This pins `hbackup_proto::wire::FrameKind`.
const _: () = {
    fn variants(value: hbackup_proto::wire::FrameKind) {
        match value {
            hbackup_proto::wire::FrameKind::Ping => {}
            hbackup_proto::wire::FrameKind::Message => {}
            hbackup_proto::wire::FrameKind::Parcel => {}
        }
    }
    fn imports() {
        use hbackup_proto::wire::FrameKind::{Message, Parcel, Ping};
    }
    fn traits(
        value: hbackup_proto::wire::FrameKind,
    ) -> impl Send
    + Sync
    + Unpin
    + std::panic::UnwindSafe
    + std::panic::RefUnwindSafe
    + Clone
    + Copy
    + std::fmt::Debug
    + PartialEq
    + Eq {
        value
    }
};
