//! Fuzzes the native protocol: frames, messages, batches and parcels. Any of them may be refused,
//! but none may cause a panic.
#![no_main]

use std::hint::black_box;

use bytes::BytesMut;
use hbackup_proto_core::listing::{Change, Validator};
use hbackup_proto_core::manifest::Summarizer;
use hbackup_proto_core::wire::{
    Addition, ClientMessage, Frame, FrameKind, Hello, Parcel, Reply, Request, ServerMessage,
};
use hbackup_proto_core::{RelPath, limits, manifest};
use hbackup_transfer::Codec;
use tokio_util::codec::Decoder;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut stream = BytesMut::from(input);
    let mut codec = Codec {
        limit: limits::FRAME,
    };
    let mut validator = Validator::default();
    let mut summarizer = Summarizer::default();
    while let Ok(Some(frame)) = codec.decode(&mut stream) {
        if frame.kind == FrameKind::Parcel {
            read_as_parcel(frame);
            continue;
        }
        // A message does not say what type it has, so each is tried as every type.
        let _ = frame.clone().into_message::<Hello>();
        let _ = ServerMessage::decode(frame.clone());
        read_as_reply(frame.clone());
        read_as_addition(frame.clone());
        read_as_request(frame, &mut validator, &mut summarizer);
    }
});

fn read_as_parcel(frame: Frame) {
    let Ok(parcel) = Parcel::decode(frame) else {
        return;
    };
    for piece in parcel.pieces() {
        black_box(piece);
    }
}

/// Does what a client does with the records and the entries that it lists.
fn read_as_reply(frame: Frame) {
    match frame.into_message() {
        Ok(Reply::Records(records)) => {
            for record in records.flatten() {
                black_box(record.to_json());
            }
        }
        Ok(Reply::Entries(entries)) => {
            for entry in entries.flatten() {
                black_box(manifest::to_json(&entry));
            }
        }
        _ => {}
    }
}

/// Decodes the batches in an addition. No path that it gives may lead out of a tree.
fn read_as_addition(frame: Frame) {
    let Ok(ClientMessage::Addition(addition)) = ClientMessage::decode(frame) else {
        return;
    };
    match addition {
        Addition::Eager(files) => {
            for file in files.flatten() {
                assert_stays_inside(&file.version.path);
            }
        }
        Addition::EarlierVersion { path, .. } => assert_stays_inside(&path),
        Addition::Suspect(wants) => {
            for want in wants.flatten() {
                assert_stays_inside(&want.path);
            }
        }
        Addition::Hashed(digests) => {
            black_box(digests.count());
        }
        _ => {}
    }
}

fn assert_stays_inside(path: &RelPath) {
    if !path.is_root() {
        for name in path.as_bytes().split(|&byte| byte == b'/') {
            assert!(!matches!(name, b"" | b"." | b"..") && !name.contains(&0));
        }
    }
}

/// Does what a server does with a listing. No entry that it admits may lead out of the tree.
fn read_as_request(frame: Frame, validator: &mut Validator, summarizer: &mut Summarizer) {
    let Ok(Request::Changes(changes)) = frame.into_message() else {
        return;
    };
    for change in changes.flatten() {
        if let Change::Put(entry) = change
            && validator.admit(&entry).is_ok()
        {
            assert_stays_inside(&entry.path);
            summarizer.push(&entry);
        }
    }
}
