//! What cannot be arranged from outside: ids of one second, and contents that share an MD5 and a
//! size. The tests supply those digests, as the server's own hashing would have for a real pair.

use std::io::Write;

use hbackup_proto_core::{Content, RelPath, Sha256};

use crate::publish::{Publisher, Staged};
use crate::staging::Staging;
use crate::{Added, PlainStore, objects};

const FIRST: &[u8] = b"the first content";
const TWIN: &[u8] = b"its evil twin....";

struct Fixture {
    top: tempfile::TempDir,
    store: PlainStore,
    publisher: Publisher,
    staging: Staging,
}

fn twin() -> Content {
    Content {
        sha256: Sha256::of(TWIN),
        ..Content::of(FIRST)
    }
}

impl Fixture {
    fn new() -> Fixture {
        let top = tempfile::tempdir().unwrap();
        let store = PlainStore::init(top.path()).unwrap();
        let staging = Staging::fresh(&store, "test").unwrap();
        let fixture = Fixture {
            publisher: Publisher::new(&store, staging.dir.clone()).unwrap(),
            top,
            store,
            staging,
        };
        fixture.upload("first", FIRST, Content::of(FIRST));
        fixture
    }

    fn upload(&self, name: &str, bytes: &[u8], content: Content) {
        let mut file = self.staging.dir.create(name.as_bytes(), 0o644).unwrap();
        file.write_all(bytes)
            .and_then(|()| objects::seal(&file, &content.sha256))
            .unwrap();
        let staged = Staged {
            path: RelPath::new(name).unwrap(),
            content,
        };
        self.publisher
            .publish(
                &hbackup_os_core::Anchor::of(self.staging.dir.clone()),
                &[staged],
            )
            .unwrap();
    }

    /// What a tree gets for `content`, if the store has it.
    fn linked(&self, content: Content) -> Option<Vec<u8>> {
        self.staging.dir.remove(b"link").unwrap();
        let is_linked = self
            .publisher
            .linker()
            .unwrap()
            .link_if_stored(&content, &self.staging.dir, b"link")
            .unwrap();
        is_linked.then(|| self.staging.dir.read(b"link", 100).unwrap())
    }
}

#[test]
fn a_collision_is_kept_apart_and_each_content_links_to_its_own_bytes() {
    let fixture = Fixture::new();
    assert_eq!(fixture.linked(twin()), None);
    fixture.upload("twin", TWIN, twin());
    assert_eq!(fixture.linked(twin()).unwrap(), TWIN);
    assert_eq!(fixture.linked(Content::of(FIRST)).unwrap(), FIRST);
    assert!(
        fixture
            .top
            .path()
            .join(format!("collisions/{}/{}", twin().address(), twin().sha256))
            .is_file()
    );
}

#[test]
fn a_twin_cannot_pose_as_the_cure_for_a_damaged_object() {
    let fixture = Fixture::new();
    let first = fixture.staging.dir.file(b"first").unwrap();
    first
        .set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644))
        .unwrap();
    fixture
        .staging
        .dir
        .file_to_change(b"first")
        .unwrap()
        .set_len(3)
        .unwrap();
    fixture.upload("twin", TWIN, twin());
    assert_eq!(fixture.staging.dir.read(b"first", 100).unwrap(), FIRST[..3]);
    fixture.upload("again", FIRST, Content::of(FIRST));
    assert_eq!(fixture.staging.dir.read(b"first", 100).unwrap(), FIRST);
}

#[test]
fn the_text_protocol_always_asks_for_an_address_with_a_known_collision() {
    let fixture = Fixture::new();
    let mut tree = fixture
        .store
        .writer(Some(0))
        .unwrap()
        .legacy_writer()
        .unwrap();
    let mut link = |name: &str| {
        tree.link_file(&RelPath::new(name).unwrap(), twin().address())
            .unwrap()
    };
    assert_eq!(link("before"), Added::New);
    fixture.upload("twin", TWIN, twin());
    assert_eq!(link("after"), Added::Unknown);
}

#[test]
fn ids_of_one_second_do_not_repeat() {
    let fixture = Fixture::new();
    let draw = |_| fixture.publisher.locks.next_suffix().unwrap();
    assert_eq!(
        (0..5000)
            .map(draw)
            .collect::<std::collections::HashSet<_>>()
            .len(),
        5000
    );
}
