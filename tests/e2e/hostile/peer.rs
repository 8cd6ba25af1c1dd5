//! A client that sends whatever a test tells it to.

use std::io::{Read, Write};
use std::process::{Child, Stdio};

use hbackup_proto_core::listing::Change;
use hbackup_proto_core::wire::*;
use hbackup_proto_core::{Content, Entry, Kind, Meta, Name, Record, RelPath, manifest};
use hbackup_testkit::{Sandbox, wait_for};
use hbackup_transfer::Codec;

/// Speaks frame by frame to `hbackup-server stdio`, which runs the same session as the daemon.
pub(super) struct Peer(Child);

pub(super) fn bytes_of(frame: Frame) -> Vec<u8> {
    let mut bytes = Vec::new();
    bytes::Buf::reader(frame.encode())
        .read_to_end(&mut bytes)
        .unwrap();
    bytes
}

pub(super) fn entry(path: &str, kind: Kind) -> Entry {
    Entry::new(RelPath::new(path).unwrap(), kind, Meta::default())
}

pub(super) fn file(path: &str, content: Content) -> Entry {
    entry(
        path,
        Kind::File {
            content,
            sparse: false,
        },
    )
}

pub(super) fn changes(entries: &[Entry]) -> Request {
    Request::Changes(entries.iter().cloned().map(Change::Put).collect())
}

impl Peer {
    pub(super) fn greet(
        sandbox: &Sandbox,
        versions: [u32; 2],
        features: u64,
    ) -> (Peer, Result<Welcome, Refusal>) {
        let mut command = sandbox.command("hbackup-server stdio store --can append");
        let mut peer = Peer(
            command
                .stdin(Stdio::piped())
                .stdout(Stdio::piped())
                .spawn()
                .unwrap(),
        );
        let [oldest_version, newest_version] = versions;
        peer.raw(&bytes_of(Frame::message(&Hello {
            magic: MAGIC,
            oldest_version,
            newest_version,
            features,
            timeout_ms: 600_000,
            password: None,
        })));
        let answer = peer.frame().into_message().unwrap();
        (peer, answer)
    }

    pub(super) fn begin(sandbox: &Sandbox) -> Peer {
        Peer::begin_on(sandbox, None)
    }

    pub(super) fn begin_on(sandbox: &Sandbox, base: Option<&Record>) -> Peer {
        let mut peer = Peer::greet(sandbox, [1, 9], Feature::ALL).0;
        let job = Job {
            name: Name::parse(b"evil").unwrap(),
            host: "h".parse().unwrap(),
            source: Vec::new(),
        };
        let begin = Begin {
            purpose: Purpose::Backup(job),
            base: base.map(Base::from),
        };
        peer.send(&Request::Begin(begin.into()));
        let base = base.is_some();
        assert_eq!(peer.reply(), Reply::Ready { base });
        peer
    }

    pub(super) fn add(&mut self, addition: &Addition) {
        self.raw(&bytes_of(Frame::message(&addition.tagged())));
    }

    pub(super) fn parcel_on(&mut self, channel: u8, pieces: Vec<Piece>, data: &[u8]) {
        self.raw(&bytes_of(Parcel::encode(channel, pieces, data.to_vec())));
    }

    pub(super) fn raw(&mut self, bytes: &[u8]) {
        self.0.stdin.as_mut().unwrap().write_all(bytes).ok();
    }

    pub(super) fn send(&mut self, request: &Request) {
        self.raw(&bytes_of(Frame::message(request)));
    }

    pub(super) fn parcel(&mut self, pieces: Vec<Piece>, data: &[u8]) {
        self.parcel_on(0, pieces, data);
    }

    pub(super) fn frame(&mut self) -> Frame {
        let (mut buffer, mut byte) = (bytes::BytesMut::new(), [0]);
        loop {
            self.0
                .stdout
                .as_mut()
                .unwrap()
                .read_exact(&mut byte)
                .unwrap();
            buffer.extend(byte);
            if let Some(frame) =
                tokio_util::codec::Decoder::decode(&mut Codec { limit: 1 << 20 }, &mut buffer)
                    .unwrap()
            {
                return frame;
            }
        }
    }

    pub(super) fn reply(&mut self) -> Reply {
        loop {
            if let ServerMessage::Reply(reply) = ServerMessage::decode(self.frame()).unwrap() {
                return reply;
            }
        }
    }

    /// Offers a listing, and returns the server's needs.
    pub(super) fn offer(&mut self, entries: &[Entry]) -> Vec<Need> {
        self.try_offer(entries).unwrap()
    }

    pub(super) fn try_offer(&mut self, entries: &[Entry]) -> Result<Vec<Need>, Refusal> {
        self.send(&changes(entries));
        self.send(&Request::Listed);
        let mut needs = Vec::new();
        loop {
            match self.reply() {
                Reply::Needs(batch) => needs.extend(batch.map(Result::unwrap)),
                Reply::Refused(refusal) => return Err(refusal),
                Reply::End => return Ok(needs),
                _ => {}
            }
        }
    }

    /// Sends the rest of a backup, and returns the server's last word.
    pub(super) fn commit(mut self, entries: &[Entry]) -> Reply {
        let mut summarizer = manifest::Summarizer::default();
        entries.iter().for_each(|entry| summarizer.push(entry));
        self.send(&Request::Uploaded);
        self.send(&Request::Commit(Commit {
            manifest: summarizer.finish().digest,
            subset: false,
            allow_empty: true,
        }));
        self.last_word()
    }

    pub(super) fn last_word(&mut self) -> Reply {
        std::iter::repeat_with(|| self.reply())
            .find(|reply| matches!(reply, Reply::Refused(_) | Reply::Committed(_)))
            .unwrap()
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        drop(self.0.stdin.take());
        wait_for("the server to end", || self.0.try_wait().unwrap().is_some());
        assert!(self.0.wait().unwrap().success() || std::thread::panicking());
    }
}
