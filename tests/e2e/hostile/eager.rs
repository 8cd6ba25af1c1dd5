//! Content that comes before its entry is believed no more than content that was asked for.

use fastrand::Rng;
use hbackup_proto_core::chunk::{Chunk, Chunker};
use hbackup_proto_core::wire::*;
use hbackup_proto_core::{Content, Entry, Kind, Mtime, Record, RelPath, Sha256};
use hbackup_testkit::{Sandbox, noise, rounds, store, tree};

use super::peer::{Peer, entry, file};

const EAGER: u8 = Parcel::FIRST_EAGER;

fn announcement(id: u64, path: &str, size: usize, chunks: bool) -> Addition {
    let version = SourceVersion {
        path: RelPath::new(path).unwrap(),
        size: size as u64,
        mtime: Mtime::default(),
    };
    Addition::Eager(Batch::from_iter([EagerFile {
        id,
        version,
        chunks,
    }]))
}

fn listing_of(content: &[u8]) -> [Entry; 2] {
    [entry("", Kind::Dir), file("f", Content::of(content))]
}

fn send_data(peer: &mut Peer, channel: u8, id: u64, bytes: &[u8]) {
    for part in bytes.chunks(400_000) {
        let len = part.len() as u32;
        peer.parcel_on(channel, vec![Piece::Data { id, len }], part);
    }
}

fn send_file(peer: &mut Peer, channel: u8, id: u64, bytes: &[u8]) {
    send_data(peer, channel, id, bytes);
    peer.parcel_on(channel, vec![Piece::End { id }], b"");
}

fn chunks_of(bytes: &[u8]) -> Vec<Chunk> {
    let mut chunker = Chunker::for_file_of(bytes.len() as u64);
    chunker.update(bytes);
    chunker.finish()
}

#[track_caller]
fn committed(reply: Reply) -> Record {
    match reply {
        Reply::Committed(record) => *record,
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn assert_refused(reply: Reply, words: &str) {
    let is_right = matches!(&reply, Reply::Refused(refusal) if refusal.message.contains(words));
    assert!(is_right, "expected {words:?}: {reply:?}");
}

/// Backs `content` up eagerly, which must spare it any need.
fn back_up_eagerly(sandbox: &Sandbox, content: &[u8]) -> Record {
    let mut peer = Peer::begin(sandbox);
    peer.add(&announcement(1, "f", content.len(), false));
    send_file(&mut peer, EAGER, 1, content);
    assert_eq!(peer.offer(&listing_of(content)), []);
    committed(peer.commit(&listing_of(content)))
}

#[test]
fn a_client_that_breaks_the_rules_of_eager_uploads_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "x");
    sandbox.backup("./store src");
    let before = tree::paths(&sandbox.path("store"));
    let refuses = |words: &str, act: &dyn Fn(&mut Peer)| {
        let mut peer = Peer::begin(&sandbox);
        act(&mut peer);
        assert_refused(peer.last_word(), words);
        drop(peer);
        assert_eq!(tree::paths(&sandbox.path("store")), before, "{words}");
    };

    let digests = Batch::from_iter([(1, Content::of(b"good"))]);
    refuses("cannot vouch", &|peer| {
        peer.add(&Addition::Hashed(digests.clone()));
    });
    refuses("not announced", &|peer| send_file(peer, EAGER, 1, b"evil"));
    refuses("unknown channel", &|peer| {
        peer.add(&announcement(1, "f", 4, false));
        send_file(peer, EAGER + 4, 1, b"evil");
    });
    refuses("is invalid", &|peer| {
        peer.add(&announcement(0, "f", 4, false));
    });
    refuses("longer than", &|peer| {
        peer.add(&announcement(1, "f", 3, false));
        send_file(peer, EAGER, 1, b"evil");
    });
    // The server must not go on waiting for a channel that fails while the listing is behind it.
    refuses("not announced", &|peer| {
        peer.add(&announcement(1, "f", 64 << 20, false));
        let mut pieces = vec![
            Piece::Zeros {
                id: 1,
                len: 1 << 20
            };
            64
        ];
        pieces.push(Piece::End { id: 2 });
        peer.parcel_on(EAGER, pieces, b"");
        peer.send(&Request::Listed);
    });
    refuses("too many eager", &|peer| {
        let path = ["long"; 800].join("/");
        for id in 1..3000 {
            peer.add(&announcement(id, &path, 4, false));
        }
    });
    refuses("out of turn", &|peer| {
        peer.offer(&listing_of(b"good"));
        peer.add(&announcement(1, "f", 4, false));
    });
    refuses("asked for twice", &|peer| {
        peer.add(&Addition::StreamBase(Sha256::of(b"")));
        peer.add(&Addition::StreamBase(Sha256::of(b"")));
    });
}

#[test]
fn an_eager_upload_counts_only_as_the_content_that_the_server_has_hashed() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init store");
    let good = noise(1, 300_000);
    let mut peer = Peer::begin(&sandbox);
    peer.add(&announcement(1, "f", good.len(), false));
    send_file(&mut peer, EAGER, 1, &noise(2, good.len()));
    // A small file is taken eagerly only within one process.
    peer.add(&announcement(2, "planted", 4, false));
    peer.parcel_on(EAGER, vec![Piece::Whole { id: 2, len: 4 }], b"evil");

    let needs = peer.offer(&listing_of(&good));
    assert_eq!((needs.len(), needs[0].offset), (1, 0));
    send_file(&mut peer, 0, 1, &good);
    committed(peer.commit(&listing_of(&good)));
    assert_eq!(store::objects(&sandbox.path("store")).len(), 1);
    assert!(!sandbox.exists("store/data/evil/planted"));
    sandbox.ok("hbackup-check store");
}

#[test]
fn an_eager_upload_that_is_left_open_is_never_the_start_of_another() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init store");
    let good = noise(1, 900_000);
    let mut peer = Peer::begin(&sandbox);
    peer.add(&announcement(1, "f", good.len(), false));
    send_data(&mut peer, EAGER, 1, &good[..400_000]);
    let needs = peer.offer(&listing_of(&good));
    assert_eq!(needs[0].offset, 0);
    send_file(&mut peer, 0, 1, &good);
    send_file(&mut peer, EAGER, 1, b"written after it was verified");
    assert_refused(peer.last_word(), "out of turn");
    drop(peer);
    store::assert_truthful(&sandbox.path("store"));
}

#[test]
fn chunks_can_be_named_only_from_the_clients_own_base() {
    let sandbox = Sandbox::new();
    let secret = noise(1, 5 << 20);
    sandbox.write("src/f", &secret);
    sandbox.backup("./store src");
    let own = noise(2, 5 << 20);
    let base = back_up_eagerly(&sandbox, &own);

    // Says whether the server could make a file of the first chunks of `bytes` from their names.
    let is_put_together = |bytes: &[u8], base: Option<&Record>| {
        let chunks = &chunks_of(bytes)[..3];
        let len: u64 = chunks.iter().map(|chunk| chunk.len).sum();
        let listing = listing_of(&bytes[..len as usize]);
        let mut peer = Peer::begin_on(&sandbox, base);
        peer.add(&announcement(1, "f", len as usize, true));
        for chunk in chunks {
            let sha256 = chunk.sha256;
            peer.parcel_on(EAGER, vec![Piece::Chunk { id: 1, sha256 }], b"");
        }
        peer.parcel_on(EAGER, vec![Piece::End { id: 1 }], b"");
        peer.offer(&listing).is_empty()
    };
    assert!(!is_put_together(&secret, None));
    assert!(!is_put_together(&secret, Some(&base)));
    assert!(is_put_together(&own, Some(&base)));
}

/// Sends one message that a client might send before its listing, with ids, paths and bytes that
/// often fit together.
fn send_at_random(peer: &mut Peer, rng: &mut Rng, files: &[Vec<u8>], chunks: &[Chunk]) {
    let id = rng.u64(1..4);
    let path = *rng.choice(&["f", "f", "g", "f/g", ""]).unwrap();
    let bytes = rng.choice(files).unwrap();
    let channel = *rng.choice(&[EAGER, EAGER, EAGER + 1]).unwrap();
    if rng.u32(..20) > 0 {
        peer.add(&announcement(id, path, bytes.len(), rng.bool()));
    }
    match rng.u32(..9) {
        0..3 => send_file(peer, channel, id, bytes),
        3 => send_data(peer, channel, id, &bytes[..rng.usize(..bytes.len())]),
        4 => {
            let sha256 = rng.choice(chunks).unwrap().sha256;
            let pieces = vec![Piece::Chunk { id, sha256 }, Piece::End { id }];
            peer.parcel_on(channel, pieces, b"");
        }
        5 => {
            let reason = String::new();
            peer.parcel_on(channel, vec![Piece::Abandon { id, reason }], b"");
        }
        6 => peer.add(&Addition::EarlierVersion {
            index: rng.u64(..3),
            path: RelPath::new(path).unwrap(),
        }),
        7 => peer.add(&Addition::StreamBase(Sha256::of(bytes))),
        _ => send_file(peer, Parcel::STREAM, 0, bytes),
    }
}

#[test]
fn no_order_of_messages_makes_a_name_lie_or_a_backup_wrong() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init store");
    let large = noise(0, 4 << 20);
    let base = back_up_eagerly(&sandbox, &large);
    let chunks = chunks_of(&large);
    let mut commits = 0;
    for seed in 1..=rounds(60, 3000) {
        let mut rng = Rng::with_seed(seed);
        // Runs in a row have a content in common, so that one meets what another has left.
        let files = [seed / 3, seed / 3 + 1].map(|seed| noise(seed, 600_000));
        let mut peer = Peer::begin_on(&sandbox, Some(&base));
        for _ in 0..rng.u32(..5) {
            send_at_random(&mut peer, &mut rng, &files, &chunks);
        }
        let listing = listing_of(&files[0]);
        let Ok(needs) = peer.try_offer(&listing) else {
            continue;
        };
        if rng.u32(..4) == 0 {
            continue;
        }
        for need in needs {
            send_file(&mut peer, 0, need.index, &files[0][need.offset as usize..]);
        }
        if let Reply::Committed(record) = peer.commit(&listing) {
            let stored = sandbox.ok(&format!("hbackup cat ./store {} f", record.id));
            assert!(stored.bytes == files[0], "seed {seed}");
            commits += 1;
        }
    }
    assert!(commits > 10);
    store::assert_truthful(&sandbox.path("store"));
    sandbox.ok("hbackup-check store");
}
