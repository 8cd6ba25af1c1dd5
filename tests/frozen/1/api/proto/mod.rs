//! These are the public paths of `hbackup_proto`.

mod chunk;
mod digest;
mod entry;
mod hash;
mod listing;
mod manifest;
mod path;
mod record;
mod rights;
mod show;
mod standing;
mod status;
mod wire;
mod wire_batch;
mod wire_frame;
mod wire_link;
mod wire_message;
mod wire_parcel;

use hbackup_proto::chunk as _;
use hbackup_proto::hash as _;
use hbackup_proto::limits as _;
use hbackup_proto::listing as _;
use hbackup_proto::manifest as _;
use hbackup_proto::show as _;
use hbackup_proto::standing as _;
use hbackup_proto::typed as _;
use hbackup_proto::wire as _;
const _: usize = hbackup_proto::limits::PATH;
const _: usize = hbackup_proto::limits::COMPONENT;
const _: usize = hbackup_proto::limits::NAME;
const _: usize = hbackup_proto::limits::LABEL;
const _: usize = hbackup_proto::limits::TARGET;
const _: usize = hbackup_proto::limits::XATTRS;
const _: u64 = hbackup_proto::limits::FILE;
const _: usize = hbackup_proto::limits::FRAME;
const _: usize = hbackup_proto::limits::TEXT_LINE;
const _: usize = hbackup_proto::limits::PASSWORD;
const _: u8 = hbackup_proto::limits::CHANNELS;
const _: usize = hbackup_proto::limits::OPEN_FILES;
const _: usize = hbackup_proto::limits::PIECES;
const _: fn(&std::path::Path) -> std::io::Result<Vec<u8>> = hbackup_proto::typed::read;
const _: fn(&[u8]) -> std::io::Result<Vec<u8>> = hbackup_proto::typed::decode;

// This pins `hbackup_proto::typed::lines`.
const _: () = {
    fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
        hbackup_proto::typed::lines(text)
    }
    fn lines_is_send(text: &[u8]) {
        let _: &dyn Send = &hbackup_proto::typed::lines(text);
    }
    fn lines_is_sync(text: &[u8]) {
        let _: &dyn Sync = &hbackup_proto::typed::lines(text);
    }
    fn lines_is_unpin(text: &[u8]) {
        let _: &dyn Unpin = &hbackup_proto::typed::lines(text);
    }
};

const _: fn(&str) -> Result<std::time::Duration, &'static str> =
    hbackup_proto::typed::duration_with_unit;
const _: fn(&str) -> Result<std::time::Duration, &'static str> = hbackup_proto::typed::duration;

// This pins `hbackup_proto::wire::Fingerprint`.
const _: () = {
    const _: fn(&[u8]) -> hbackup_proto::wire::Fingerprint =
        hbackup_proto::wire::Fingerprint::of_key;
    fn traits(
        value: hbackup_proto::wire::Fingerprint,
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
    + std::fmt::Display
    + std::str::FromStr<Err = &'static str> {
        value
    }
};

// This pins `hbackup_proto::wire::Squeezer`.
const _: () = {
    fn traits(
        value: hbackup_proto::wire::Squeezer,
    ) -> impl Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe {
        value
    }
};
