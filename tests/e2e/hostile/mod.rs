//! A client that breaks the native protocol ends its own connection, and changes nothing.

mod eager;
mod peer;

use hbackup_proto_core::wire::*;
use hbackup_proto_core::{Content, Kind, Sha256};
use hbackup_testkit::{Sandbox, TextClient, noise, tree};

use self::peer::{Peer, bytes_of, changes, entry, file};

type Attack<'a> = Box<dyn Fn(Peer) -> Reply + 'a>;

#[test]
fn a_client_that_breaks_the_rules_is_refused_and_the_store_stays_as_it_was() {
    let sandbox = Sandbox::new();
    sandbox.write("src/secret", "secret");
    sandbox.backup("./store src");
    let (root, good) = (entry("", Kind::Dir), Content::of(b"good"));
    let listing = [root.clone(), file("f", good)];
    let link = entry(
        "l",
        Kind::Symlink {
            target: b"../../..".to_vec(),
        },
    );
    let whole = |id| vec![Piece::Whole { id, len: 4 }];
    let attacks: Vec<(&str, Attack<'_>)> = vec![
        (
            "over 2097152",
            Box::new(|mut peer| (peer.raw(&[0x7f, 0, 0, 0, 1, 0]), peer.last_word()).1),
        ),
        (
            "message is invalid",
            Box::new(|mut peer| (peer.raw(&[0, 0, 0, 1, 1, 0, 99]), peer.last_word()).1),
        ),
        (
            "expands",
            Box::new(|mut peer| {
                let bomb = zstd::bulk::compress(&vec![0; 64 << 20], 1).unwrap();
                (
                    peer.raw(&[&(bomb.len() as u32).to_be_bytes()[..], &[0x81, 0], &bomb].concat()),
                    peer.last_word(),
                )
                    .1
            }),
        ),
        (
            "item is invalid",
            Box::new(|mut peer| {
                let mut bytes = bytes_of(Frame::message(&changes(&[
                    root.clone(),
                    file("xx/escape", good),
                ])));
                let at = bytes
                    .windows(3)
                    .position(|window| window == b"xx/")
                    .unwrap();
                bytes[at..at + 2].copy_from_slice(b"..");
                (peer.raw(&bytes), peer.last_word()).1
            }),
        ),
        (
            "parent is not a directory",
            Box::new(|mut peer| {
                (
                    peer.send(&changes(&[
                        root.clone(),
                        link.clone(),
                        file("l/escape", good),
                    ])),
                    peer.last_word(),
                )
                    .1
            }),
        ),
        (
            "out of order",
            Box::new(|mut peer| {
                (
                    peer.send(&changes(&[
                        root.clone(),
                        link.clone(),
                        entry("l", Kind::Dir),
                    ])),
                    peer.last_word(),
                )
                    .1
            }),
        ),
        (
            "not asked for",
            Box::new(|mut peer| (peer.parcel(whole(7), b"good"), peer.last_word()).1),
        ),
        (
            "never came",
            Box::new(|mut peer| (peer.offer(&listing), peer.commit(&listing)).1),
        ),
        (
            "not amended",
            Box::new(|mut peer| {
                (
                    peer.offer(&listing),
                    peer.parcel(whole(1), b"evil"),
                    peer.commit(&listing),
                )
                    .2
            }),
        ),
        (
            "longer than",
            Box::new(|mut peer| {
                (
                    peer.offer(&listing),
                    peer.parcel(vec![Piece::Zeros { id: 1, len: 999 }], b""),
                    peer.last_word(),
                )
                    .2
            }),
        ),
        (
            "not the one",
            Box::new(|mut peer| (peer.offer(&listing[..1]), peer.commit(&listing)).1),
        ),
        // Knowing a stored file's MD5 and size is not enough to have it, nor to overwrite it.
        (
            "not amended",
            Box::new(|mut peer| {
                let guess = [
                    root.clone(),
                    file(
                        "f",
                        Content {
                            sha256: Sha256::of(b"junk!!"),
                            ..Content::of(b"secret")
                        },
                    ),
                ];
                (
                    peer.offer(&guess),
                    peer.parcel(vec![Piece::Whole { id: 1, len: 6 }], b"junk!!"),
                    peer.commit(&guess),
                )
                    .2
            }),
        ),
    ];
    let before = tree::paths(&sandbox.path("store"));
    for (expected, attack) in attacks {
        let Reply::Refused(refusal) = attack(Peer::begin(&sandbox)) else {
            panic!("{expected}: it was committed")
        };
        assert!(
            refusal.message.contains(expected),
            "{expected}: {refusal:?}"
        );
        assert_eq!(tree::paths(&sandbox.path("store")), before, "{expected}");
    }
    let mut honest = Peer::begin(&sandbox);
    honest.offer(&listing);
    honest.parcel(whole(1), b"good");
    assert!(matches!(honest.commit(&listing), Reply::Committed(_)));
    sandbox.ok("hbackup-check store");
}

#[test]
fn versions_and_features_are_negotiated() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init store");
    let welcome = Peer::greet(&sandbox, [1, 9], !0).1.unwrap();
    assert_eq!((welcome.version, welcome.features), (1, 0));
    assert!(
        Peer::greet(&sandbox, [2, 9], !0)
            .1
            .unwrap_err()
            .message
            .contains("version 1")
    );
}

#[test]
fn junk_on_the_daemons_port_ends_only_its_own_connection() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    for junk in [
        noise(1, 200_000),
        [&[0x16][..], &noise(2, 200_000)].concat(),
        vec![b'A'; 1 << 20],
        b"\n".repeat(10_000),
    ] {
        let mut client = TextClient::connect(daemon.port);
        client.send(&junk);
        client.wait_for_close();
    }
    sandbox.write("src/a", "x");
    sandbox.backup(&format!("{} src", daemon.remote("writer")));
}
