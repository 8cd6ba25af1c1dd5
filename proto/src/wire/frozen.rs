//! Encodes one of every message of version 1, and compares the bytes with `version-1.txt`.
//!
//! If this fails, a change has broken the protocol for the releases that are in use. A later
//! version may only add lines to that file.

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::*;
use crate::listing::Change;
use crate::{
    Content, Counts, Entry, Kind, Meta, Mtime, Name, Record, RelPath, Right, Sha256, State, Status,
    Xattr,
};

/// Each message's bytes in hexadecimal. It also checks that they decode to the same message.
fn encoded_as_hex<T: Serialize + DeserializeOwned + PartialEq + Debug>(
    messages: impl IntoIterator<Item = T>,
) -> Vec<String> {
    let encode = |message: T| {
        let frame = Frame::message(&message);
        assert_eq!(frame.clone().into_message::<T>().unwrap(), message);
        faster_hex::hex_string(&frame.into_body().unwrap())
    };
    messages.into_iter().map(encode).collect()
}

fn one<T: Serialize>(item: T) -> Batch<T> {
    Batch::from_iter([item])
}

fn path() -> RelPath {
    RelPath::new(*b"a/\xff").unwrap()
}

fn entry(kind: Kind) -> Entry {
    let xattrs = vec![Xattr {
        name: b"n".into(),
        value: b"v".into(),
    }];
    let meta = Meta {
        mode: 0o644,
        uid: 2,
        gid: 3,
        user: Some("u".into()),
        group: None,
        mtime: Mtime { secs: -4, nanos: 5 },
        xattrs,
    };
    Entry {
        path: path(),
        kind,
        meta,
        hardlink: RelPath::new("h").ok(),
    }
}

fn record(state: State) -> Record {
    let time = |second| jiff::Timestamp::from_second(second).unwrap();
    Record {
        id: "@2026-12-21T030000Z-a1b2".to_owned().try_into().unwrap(),
        sequence: 1,
        name: Name::parse(b"name").unwrap(),
        user: "user".parse().unwrap(),
        host: "host".parse().unwrap(),
        sync: true,
        source: b"/source".into(),
        time: time(2),
        finished: time(3),
        received: Some(time(4)),
        state,
        counts: Counts {
            files: 5,
            dirs: 6,
            symlinks: 7,
            specials: 8,
            skipped: 9,
            bytes: 10,
        },
        added: 11,
        tree: path(),
        manifest: Sha256([12; 32]),
    }
}

fn login() -> Vec<String> {
    let hello = Hello {
        magic: MAGIC,
        oldest_version: 1,
        newest_version: 2,
        features: 3,
        timeout_ms: 4,
        password: Some(Password(b"pw".into())),
    };
    let welcome = |right| Welcome {
        version: 1,
        features: 2,
        timeout_ms: 3,
        rights: [right].into_iter().collect(),
        store: StoreIdentity {
            boot: Sha256([4; 32]),
            device: 5,
            inode: 6,
        },
        channels: 7,
    };
    let welcomes = [Right::Append, Right::Read, Right::Replicate]
        .map(welcome)
        .map(Ok);
    let refusals = [
        (Status::Failed, Advice::GiveUp),
        (Status::Usage, Advice::Reconnect),
        (Status::Skipped, Advice::SendEverything),
        (Status::Damage, Advice::MergeAgain),
        (Status::Busy, Advice::SkipBackup),
    ];
    let refusals = refusals.map(|(status, advice)| Refusal {
        status,
        advice,
        message: "m".into(),
    });
    [
        encoded_as_hex([hello]),
        encoded_as_hex(welcomes.into_iter().chain(refusals.map(Err))),
    ]
    .concat()
}

fn backup_requests() -> Vec<String> {
    let record = record(State::Complete);
    let content = Content::of(b"abc");
    let job = Job {
        name: record.name.clone(),
        host: record.host.clone(),
        source: b"s".into(),
    };
    let begin = |purpose| {
        Request::Begin(
            Begin {
                purpose,
                base: Some((&record).into()),
            }
            .into(),
        )
    };
    encoded_as_hex([
        begin(Purpose::Backup(job.clone())),
        begin(Purpose::Sync {
            job,
            parent: Some(record.id.clone()),
        }),
        begin(Purpose::Replica(record.clone().into())),
        Request::Changes(one(Change::Put(entry(Kind::Dir)))),
        Request::Listed,
        Request::Uploaded,
        Request::Amend(Change::Remove(path()).into()),
        Request::Commit(Commit {
            manifest: content.sha256,
            subset: true,
            allow_empty: false,
        }),
    ])
}

fn reading_requests() -> Vec<String> {
    let record = record(State::Complete);
    let content = Content::of(b"abc");
    let user = Some(record.user.clone());
    let host = Some(record.host.clone());
    encoded_as_hex([
        Request::List,
        Request::Open(Selector {
            text: b"t".into(),
            user: user.clone(),
            host: host.clone(),
        }),
        Request::Entries(Scope::Children(path())),
        Request::Entries(Scope::Entry(path())),
        Request::Entries(Scope::Subtrees {
            tops: one(path()),
            hashed: true,
        }),
        Request::Want(one(Want {
            id: 1,
            path: path(),
            content,
            offset: 2,
        })),
        Request::WantsDone,
        Request::Find {
            glob: "*".into(),
            user,
            host,
        },
        Request::Offer(one(record.clone())),
    ])
}

fn replies() -> Vec<String> {
    let kinds = [
        Kind::File {
            content: Content::of(b"abc"),
            sparse: true,
        },
        Kind::Symlink {
            target: b"t".into(),
        },
        Kind::Fifo,
        Kind::Char { major: 1, minor: 2 },
        Kind::Block { major: 3, minor: 4 },
        Kind::Skipped { reason: "r".into() },
        Kind::Unhashed { size: 5 },
    ];
    let opened = Opened {
        record: None,
        tree: path(),
        has_manifest: true,
        damage: Some("d".into()),
    };
    encoded_as_hex([
        Reply::Refused(Refusal::failed("m")),
        Reply::Ready { base: true },
        Reply::Needs(one(Need {
            index: 2,
            offset: 3,
            chunks: true,
        })),
        Reply::Retry(one(300)),
        Reply::End,
        Reply::Committed(record(State::Incomplete).into()),
        Reply::Records(one(record(State::Subset))),
        Reply::Unrecorded(vec![path()]),
        Reply::Opened(opened.into()),
        Reply::Entries(kinds.map(entry).into_iter().collect()),
        Reply::Damage("d".into()),
        Reply::Known(vec![true, false]),
    ])
}

fn pieces() -> Vec<String> {
    encoded_as_hex([
        Piece::Whole { id: 1, len: 2 },
        Piece::Data { id: 1, len: 2 },
        Piece::Zeros { id: 1, len: 2 },
        Piece::Chunk {
            id: 1,
            sha256: Sha256([2; 32]),
        },
        Piece::End { id: 1 },
        Piece::Abandon {
            id: 1,
            reason: "r".into(),
        },
    ])
}

#[test]
fn every_message_keeps_its_bytes() {
    let encoded = [
        login(),
        backup_requests(),
        reading_requests(),
        replies(),
        pieces(),
    ]
    .concat();
    assert_eq!(
        encoded,
        include_str!("version-1.txt").lines().collect::<Vec<_>>()
    );
}

#[test]
fn every_addition_keeps_its_bytes() {
    let content = Content::of(b"abc");
    let version = SourceVersion {
        path: path(),
        size: 2,
        mtime: Mtime { secs: -4, nanos: 5 },
    };
    let from_client = encoded_as_hex([
        Addition::Run(RunId(300)),
        Addition::Suspect(Batch::default()),
        Addition::Incomplete,
        Addition::StartOver,
        Addition::Eager(one(EagerFile {
            id: 1,
            version,
            chunks: true,
        })),
        Addition::EarlierVersion {
            index: 2,
            path: path(),
        },
        Addition::StreamBase(Sha256([2; 32])),
        Addition::Hashed(one((1, content))),
    ]);
    let from_server = encoded_as_hex([ServerAddition::KeptEagerly(300)]);
    assert_eq!(
        [from_client, from_server].concat(),
        include_str!("additions.txt").lines().collect::<Vec<_>>()
    );
}
