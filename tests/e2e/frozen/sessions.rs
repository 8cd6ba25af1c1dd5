//! Sessions of protocol version 1, replayed: the recorded client against today's server, and the
//! recorded server against today's client.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{Read, Write};
use std::process::Stdio;

use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_proto_core::wire::{Frame, FrameKind, Parcel, Piece, Refusal, Reply, Welcome};
use hbackup_testkit::{Ran, Sandbox, sha256, tree};
use hbackup_transfer::Codec;
use tokio_util::codec::Decoder;

use super::{assert_keeps, frozen, frozen_records, source_of, thawed};

/// Frames that follow each other in one direction.
struct Turn {
    from_client: bool,
    frames: Vec<Vec<u8>>,
}

fn turns(session: &str) -> Vec<Turn> {
    let text = fs::read_to_string(frozen(&format!("{session}.frames"))).unwrap();
    let lines: Vec<_> = text
        .lines()
        .map(|line| line.split_once(' ').unwrap())
        .collect();
    let turn = |lines: &[(&str, &str)]| Turn {
        from_client: lines[0].0 == ">",
        frames: lines
            .iter()
            .map(|line| BASE64_STANDARD.decode(line.1).unwrap())
            .collect(),
    };
    lines.chunk_by(|a, b| a.0 == b.0).map(turn).collect()
}

fn next_frame(mut from: impl Read) -> Frame {
    loop {
        let mut bytes = bytes::BytesMut::zeroed(6);
        from.read_exact(&mut bytes).expect("the peer has hung up");
        bytes.resize(
            6 + u32::from_be_bytes(*bytes.first_chunk().unwrap()) as usize,
            0,
        );
        from.read_exact(&mut bytes[6..]).unwrap();
        let frame = Codec { limit: usize::MAX }
            .decode(&mut bytes)
            .unwrap()
            .unwrap();
        if frame.kind != FrameKind::Ping {
            return frame;
        }
    }
}

/// What a server has said, however it batched it, and less its clock, its disk and its prose.
#[derive(Default)]
struct Said {
    facts: Vec<String>,
    files: HashMap<u64, Vec<u8>>,
}

impl Said {
    fn hear(&mut self, frame: Frame) {
        if frame.kind == FrameKind::Parcel {
            return self.unpack(&Parcel::decode(frame).unwrap());
        }
        if self.facts.is_empty() {
            let welcome = frame
                .into_message::<Result<Welcome, Refusal>>()
                .unwrap()
                .unwrap();
            return self
                .facts
                .push(format!("{:?}", (welcome.version, welcome.features)));
        }
        fn each(items: impl Iterator<Item = impl std::fmt::Debug>) -> Vec<String> {
            items.map(|item| format!("{item:?}")).collect()
        }
        self.facts.extend(match frame.into_message().unwrap() {
            Reply::Needs(needs) => each(needs),
            Reply::Retry(indices) => each(indices),
            Reply::Records(records) => each(records),
            Reply::Entries(entries) => each(entries),
            Reply::Refused(refusal) => vec![format!("{:?}", (refusal.status, refusal.advice))],
            Reply::Committed(it) => {
                vec![format!(
                    "{:?}",
                    (it.name, it.sequence, it.state, it.counts, it.manifest)
                )]
            }
            reply => vec![format!("{reply:?}")],
        });
    }

    fn unpack(&mut self, parcel: &Parcel) {
        for (piece, bytes) in parcel.pieces() {
            let file = self.files.entry(piece.id()).or_default();
            file.extend(bytes);
            match piece {
                Piece::Data { .. } => {}
                Piece::Zeros { len, .. } => file.resize(file.len() + *len as usize, 0),
                _ => self
                    .facts
                    .push(format!("file {} is {}", piece.id(), sha256(file))),
            }
        }
    }
}

/// Plays the client's part, and fails unless the server says what it said then.
fn replay_client(session: &str) -> Sandbox {
    let sandbox = thawed();
    let mut command = sandbox.command("hbackup-server stdio store");
    let mut server = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let (mut then, mut now) = (Said::default(), Said::default());
    for Turn {
        from_client,
        frames,
    } in turns(session)
    {
        if from_client {
            server
                .stdin
                .as_mut()
                .unwrap()
                .write_all(&frames.concat())
                .unwrap();
            continue;
        }
        frames
            .iter()
            .for_each(|frame| then.hear(next_frame(&frame[..])));
        while now.facts.len() < then.facts.len() {
            now.hear(next_frame(server.stdout.as_mut().unwrap()));
        }
    }
    assert!(server.wait().unwrap().success());
    [&mut then, &mut now]
        .into_iter()
        .for_each(|said| said.facts.sort());
    assert_eq!(now.facts, then.facts, "in {session}");
    sandbox
}

/// Runs a client, and plays the server's part through two FIFOs.
fn replay_server(sandbox: &Sandbox, session: &str, command: &str) -> Ran {
    sandbox.shell("rm -f up down; mkfifo up down").exits(0);
    let relay = "--ssh-command \"sh -c 'cat <down & exec cat >up'\"";
    let client = sandbox.start(&format!("hbackup {command} {relay}"));
    let (up, down, turns) = (sandbox.path("up"), sandbox.path("down"), turns(session));
    std::thread::spawn(move || {
        let (mut up, mut down) = (File::open(up).unwrap(), File::create(down).unwrap());
        for Turn {
            from_client,
            frames,
        } in turns
        {
            match from_client {
                true => frames.iter().for_each(|_| drop(next_frame(&mut up))),
                false => down.write_all(&frames.concat()).unwrap(),
            }
        }
    });
    client.wait()
}

#[test]
fn a_first_release_client_still_backs_up() {
    let sandbox = replay_client("first-backup");
    assert_eq!(sandbox.read("store/data/new/small"), "small\n");
    assert_eq!(
        replay_client("stream").read("store/data/stream"),
        "a stream\n"
    );
    assert_eq!(
        replay_client("replicate").read("store/data/second/note"),
        "in step\n"
    );
}

#[test]
fn a_first_release_client_still_builds_on_a_manifest_and_its_chunks() {
    assert_eq!(replay_client("unchanged").list("./store large").len(), 2);
    let sandbox = replay_client("chunks");
    let mut edited = fs::read(sandbox.path(source_of(&sandbox, "large")).join("file")).unwrap();
    edited[2_000_000..][..4].copy_from_slice(b"edit");
    assert!(sandbox.ok("hbackup cat ./store large file").bytes == edited);
    let sent = turns("chunks").into_iter().flat_map(|turn| turn.frames);
    let parcels = sent.filter_map(|frame| Parcel::decode(next_frame(&frame[..])).ok());

    assert!(parcels.into_iter().any(|parcel| {
        parcel
            .pieces()
            .any(|it| matches!(it.0, Piece::Chunk { .. }))
    }));
}

#[test]
fn a_first_release_client_still_reads() {
    for session in ["list", "ls", "find", "restore", "refusal"] {
        replay_client(session);
    }
}

#[test]
fn a_first_release_server_can_still_be_read_from() {
    let (sandbox, remote) = (thawed(), "ssh://server/store");
    let listed = replay_server(&sandbox, "list", &format!("list {remote} --json"))
        .exits(0)
        .json();
    assert_keeps(listed.as_array().unwrap(), &frozen_records(&sandbox));
    replay_server(&sandbox, "ls", &format!("ls {remote} docs sub"))
        .exits(0)
        .says("same");
    replay_server(&sandbox, "find", &format!("find {remote} hel*"))
        .exits(0)
        .says("hello");
    replay_server(&sandbox, "refusal", &format!("ls {remote} missing"))
        .exits(1)
        .says("missing");
    replay_server(&sandbox, "restore", &format!("restore {remote} docs out")).exits(0);
    let source = sandbox.path(source_of(&sandbox, "docs"));
    tree::assert_same(
        &tree::snapshot(&sandbox.path("out")),
        &tree::snapshot(&source),
    );
}
