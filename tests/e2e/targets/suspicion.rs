//! The server believes no client that says that content is damaged.

use std::io::{Read, Write};
use std::process::{Child, Stdio};

use hbackup_proto_core::wire::{
    Addition, Feature, Frame, FrameKind, Hello, MAGIC, Reply, Request, Selector, Want,
};
use hbackup_proto_core::{Content, RelPath};
use hbackup_testkit::{Sandbox, store, tree};
use hbackup_transfer::Codec;
use tokio_util::codec::Decoder;

/// A session with `hbackup-server stdio` that has the backup `src` open.
struct Session(Child);

impl Session {
    fn open(sandbox: &Sandbox) -> Session {
        let mut command = sandbox.command("hbackup-server stdio store --can read");
        let server = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut session = Session(server);
        session.exchange(Frame::message(&Hello {
            magic: MAGIC,
            oldest_version: 1,
            newest_version: 1,
            features: Feature::ALL,
            timeout_ms: 600_000,
            password: None,
        }));
        let selector = Selector {
            text: b"src".to_vec(),
            user: None,
            host: None,
        };
        session.exchange(Frame::message(&Request::Open(selector)));
        session
    }

    fn exchange(&mut self, frame: Frame) -> Frame {
        let mut bytes = Vec::new();
        bytes::Buf::reader(frame.encode())
            .read_to_end(&mut bytes)
            .unwrap();
        self.0.stdin.as_mut().unwrap().write_all(&bytes).unwrap();
        let mut buffer = bytes::BytesMut::new();
        loop {
            let mut byte = [0];
            self.0
                .stdout
                .as_mut()
                .unwrap()
                .read_exact(&mut byte)
                .unwrap();
            buffer.extend(byte);
            let decoded = Codec { limit: 1 << 20 }.decode(&mut buffer).unwrap();
            if let Some(frame) = decoded.filter(|frame| frame.kind != FrameKind::Ping) {
                return frame;
            }
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
fn only_what_the_backup_lists_and_the_server_finds_damaged_is_marked() {
    let sandbox = Sandbox::new();
    sandbox.write("src/sound", "sound");
    sandbox.write("src/rots", "rots");
    sandbox.backup("./store src");
    store::flip_bit(&sandbox.path("store/data/src/rots"));
    let claims = [
        ("sound", "sound"),
        ("sound", "other"),
        ("absent", "sound"),
        ("rots", "rots"),
    ];
    let suspects = claims.map(|(path, text)| Want {
        id: 0,
        path: RelPath::new(path).unwrap(),
        content: Content::of(text.as_bytes()),
        offset: 0,
    });
    let suspect = Addition::Suspect(suspects.into_iter().collect());
    let answer = Session::open(&sandbox).exchange(Frame::message(&suspect.tagged()));
    assert_eq!(
        answer.into_message::<Reply>().unwrap(),
        Reply::Known(vec![false, false, false, true])
    );
    let marks = tree::files(&sandbox.path("store/damaged"));
    assert_eq!(marks.len(), 1);
    assert_eq!(
        marks[0].file_name(),
        store::object(&sandbox.path("store"), b"rots").file_name()
    );
}
