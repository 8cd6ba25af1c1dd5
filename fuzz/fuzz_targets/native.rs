//! The native protocol: frames, messages, batches and parcels.
#![no_main]

use hbackup_proto_core::listing::{Change, Validator};
use hbackup_proto_core::wire::{FrameKind, Hello, Parcel, Reply, Request};
use hbackup_proto_core::{limits, manifest};
use hbackup_transfer::Codec;
use tokio_util::codec::Decoder;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut stream = bytes::BytesMut::from(input);
    let (mut validator, mut summarizer) = (Validator::default(), manifest::Summarizer::default());
    while let Ok(Some(frame)) = (Codec {
        limit: limits::FRAME,
    })
    .decode(&mut stream)
    {
        if frame.kind == FrameKind::Parcel {
            Parcel::decode(frame)
                .iter()
                .for_each(|parcel| parcel.pieces().for_each(drop));
            continue;
        }
        drop(frame.clone().into_message::<Hello>());
        match frame.clone().into_message() {
            Ok(Reply::Records(batch)) => batch.flatten().for_each(|it| drop(it.to_json())),
            Ok(Reply::Entries(batch)) => {
                batch.flatten().for_each(|it| drop(manifest::to_json(&it)))
            }
            _ => {}
        }
        if let Ok(Request::Changes(batch)) = frame.into_message() {
            for change in batch.flatten() {
                if let Change::Put(entry) = change
                    && validator.admit(&entry).is_ok()
                {
                    assert!(entry.path.components().all(|name| name != b".."));
                    summarizer.push(&entry);
                }
            }
        }
    }
});
