//! What cannot be arranged from outside: ids of one second, and contents that share an MD5 and a
//! size. The tests supply those digests, as the server's own hashing would have for a real pair.

use std::collections::HashSet;
use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use hbackup_os_core::Anchor;
use hbackup_proto_core::{Content, RelPath, Sha256};

use crate::disk::staging::StagingDir;
use crate::disk::{objects, setup};
use crate::write::legacy::Added;
use crate::write::publish::{Publisher, StagedFile};
use crate::write::writer::PlainWriter;

const FIRST: &[u8] = b"the first content";
const TWIN: &[u8] = b"its evil twin....";

/// A store that has the content `FIRST`, which is also linked as `first` in `staging`.
struct Fixture {
    top: tempfile::TempDir,
    publisher: Publisher,
    staging: StagingDir,
}

/// Returns the digests of `TWIN`, as if it had the MD5 of `FIRST`.
fn twin() -> Content {
    Content {
        sha256: Sha256::of(TWIN),
        ..Content::of(FIRST)
    }
}

impl Fixture {
    fn new() -> Fixture {
        let top = tempfile::tempdir().unwrap();
        let layout = setup::init(top.path()).unwrap();
        let staging = StagingDir::create(&layout, "test").unwrap();
        let fixture = Fixture {
            publisher: Publisher::new(&layout, staging.dir.clone()).unwrap(),
            top,
            staging,
        };
        fixture.upload("first", FIRST, Content::of(FIRST));
        fixture
    }

    fn upload(&self, name: &str, bytes: &[u8], content: Content) {
        let mut file = self.staging.dir.create(name.as_bytes(), 0o644).unwrap();
        file.write_all(bytes).unwrap();
        objects::seal(&file, &content.sha256).unwrap();
        let path = RelPath::new(name).unwrap();
        let tree = Anchor::of(self.staging.dir.clone());
        let batch = [StagedFile { path, content }];
        self.publisher.publish(&tree, &batch).unwrap();
    }

    /// Returns what a tree gets for `content`, if the store has it.
    fn linked(&self, content: Content) -> Option<Vec<u8>> {
        let dir = &self.staging.dir;
        dir.remove(b"link").unwrap();
        let linker = self.publisher.linker().unwrap();
        if !linker.link_if_stored(&content, dir, b"link").unwrap() {
            return None;
        }
        Some(dir.read(b"link", 100).unwrap())
    }
}

#[test]
fn a_collision_is_kept_apart_and_each_content_links_to_its_own_bytes() {
    let fixture = Fixture::new();
    assert_eq!(fixture.linked(twin()), None);
    fixture.upload("twin", TWIN, twin());
    assert_eq!(fixture.linked(twin()).unwrap(), TWIN);
    assert_eq!(fixture.linked(Content::of(FIRST)).unwrap(), FIRST);
    let collided = format!("collisions/{}/{}", twin().address(), twin().sha256);
    assert!(fixture.top.path().join(collided).is_file());
}

#[test]
fn a_twin_cannot_pose_as_the_cure_for_a_damaged_object() {
    let fixture = Fixture::new();
    let dir = &fixture.staging.dir;
    let first = dir.file(b"first").unwrap();
    first
        .set_permissions(Permissions::from_mode(0o644))
        .unwrap();
    dir.file_to_change(b"first").unwrap().set_len(3).unwrap();
    fixture.upload("twin", TWIN, twin());
    assert_eq!(dir.read(b"first", 100).unwrap(), FIRST[..3]);
    fixture.upload("again", FIRST, Content::of(FIRST));
    assert_eq!(dir.read(b"first", 100).unwrap(), FIRST);
}

#[test]
fn the_text_protocol_always_asks_for_an_address_with_a_known_collision() {
    let fixture = Fixture::new();
    let writer = PlainWriter::new(&fixture.publisher.layout, Some(0)).unwrap();
    let mut legacy = writer.legacy_writer().unwrap();
    let mut link = |name: &str| {
        let path = RelPath::new(name).unwrap();
        legacy.link_file(&path, twin().address()).unwrap()
    };
    assert_eq!(link("before"), Added::New);
    fixture.upload("twin", TWIN, twin());
    assert_eq!(link("after"), Added::Unknown);
}

#[test]
fn ids_of_one_second_do_not_repeat() {
    let fixture = Fixture::new();
    let mut suffixes = HashSet::new();
    for _ in 0..5000 {
        suffixes.insert(fixture.publisher.locks.next_id_suffix().unwrap());
    }
    assert_eq!(suffixes.len(), 5000);
}
