//! The story: back up, change, back up, check, replicate, prune, fill the disk, prune, restore,
//! sync.
//!
//! The changes are made in `model`, on the sandbox's own file system, and copied to the source,
//! which takes as much of them as it can hold.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};

use fastrand::Rng;
use hbackup_testkit::{Ledger, Ran, Sandbox, noise, sha256, store, tree, wait_for};

use super::{Ending, Limit, Role};
use crate::stores::volume::{Kind, Volume};

const LONG_SYMLINK: &str = "landmarks/long symlink";
const IMAGE: &str = "landmarks/image";
const IMAGE_SIZE: u64 = 6 << 20;

struct Story<'a> {
    sandbox: &'a Sandbox,
    volume: Volume<'a>,
    kind: Kind,
    role: Role,
    ending: Ending,
    rng: Rng,
    source: &'static str,
    store: &'static str,
    target: &'static str,
}

pub(super) fn tell(kind: Kind, role: Role, ending: Ending, seed: u64) {
    let sandbox = Sandbox::new();
    let mut story = Story {
        sandbox: &sandbox,
        volume: Volume::new(&sandbox, kind),
        kind,
        role,
        ending,
        rng: Rng::with_seed(seed),
        source: if role == Role::Source {
            "disk/source"
        } else {
            "source"
        },
        store: if role == Role::Store {
            "./disk/store"
        } else {
            "./store"
        },
        target: if role == Role::Target {
            "disk/target"
        } else {
            "target"
        },
    };
    story.make_landmarks();
    story.change(0);
    if let Ending::Refused(reason) = ending {
        story.assert_refused(reason);
        return;
    }
    story.back_up_check_and_replicate();
    story.prune_and_fill_the_disk();
    story.restore();
    story.sync();
    sandbox
        .ok(&format!("hbackup-check {}", story.store))
        .never_says("note");
}

impl Story<'_> {
    /// What some file system is known to have trouble with, so that every seed has it.
    fn make_landmarks(&self) {
        let script = r"mkdir -p model/landmarks/docs model/landmarks/Docs; cd model/landmarks
            echo small > a.jpg; echo capital > a.JPG; echo one > docs/one; echo two > Docs/two
            echo private > private; chmod 600 private; ln private linked; setfattr -n user.k -v v private
            echo colon > 12:30; mkfifo fifo; ln -s private symlink; echo plain > plain";
        self.sandbox.shell(script).exits(0);
        symlink(
            "x".repeat(1500),
            self.sandbox.path("model").join(LONG_SYMLINK),
        )
        .unwrap();
        self.sandbox
            .write(Path::new("model").join(IMAGE), noise(1, 300_000));
    }

    fn change(&mut self, night: u64) {
        let model = self.sandbox.path("model");
        tree::mutate(&model.join("random"), &mut self.rng, 25);
        let image = File::options().write(true).open(model.join(IMAGE)).unwrap();
        image.set_len(IMAGE_SIZE).unwrap();
        image
            .write_all_at(&noise(self.rng.u64(..), 4096), 8192)
            .unwrap();
        self.sandbox
            .write("model/of the night", night_content(night));
        // rsync can hang where hard links fail, so exFAT is offered only files and folders.
        let is_exfat = self.role == Role::Source && self.kind == Kind::Exfat;
        let options = if is_exfat { "-rt" } else { "-aHXS" };
        let copy = format!(
            "rsync {options} --checksum --delete --ignore-errors model/ {}",
            self.source
        );
        let copied = self.sandbox.run(&copy);
        // That code means that the source could not hold everything.
        assert!(
            copied.code == 0 || (copied.code == 23 && self.role == Role::Source),
            "{copied}"
        );
        // A FUSE mount goes on showing an old link count for a second.
        wait_for("the link counts", || {
            has_true_link_counts(&self.sandbox.path(self.source))
        });
        let of_the_night = self.sandbox.path(self.source).join("of the night");
        assert!(fs::read(of_the_night).unwrap() == night_content(night));
    }

    fn assert_refused(&self, reason: &str) {
        let Story {
            sandbox,
            source,
            store,
            ..
        } = self;
        sandbox.backup(&format!("./other {source}"));
        for command in [
            format!("hbackup-server init {store}"),
            format!("hbackup backup {store} {source}"),
            format!("hbackup replicate ./other {store}"),
            format!("hbackup sync {store} {source} --name shared --auto"),
        ] {
            sandbox.run(&command).exits(1).says(reason);
        }
        assert_eq!(tree::files(&sandbox.path("disk")), [] as [PathBuf; 0]);
    }

    fn back_up_check_and_replicate(&mut self) {
        let Story {
            sandbox,
            source,
            store,
            ..
        } = *self;
        let mut ledger = Ledger::default();
        for night in 0..4 {
            if night > 0 {
                self.change(night);
            }
            ledger.note(
                sandbox,
                &sandbox.backup(&format!("{store} {source} --name n")),
                source,
            );
        }
        ledger.verify(sandbox, store);
        for object in store::objects(&sandbox.path(store)) {
            let metadata = object.metadata().unwrap();
            assert!(
                metadata.blocks() * 512 < IMAGE_SIZE / 2,
                "{object:?} has lost its holes"
            );
        }
        sandbox.ok(&format!("hbackup replicate {store} ./copy"));
        ledger.verify(sandbox, "./copy");
    }

    fn holds_night(&self, night: u64) -> bool {
        store::object(&self.sandbox.path(self.store), &night_content(night)).exists()
    }

    fn prune_and_fill_the_disk(&self) {
        let Story {
            sandbox,
            source,
            store,
            target,
            ..
        } = *self;
        let second = sandbox.list(store)[1]["id"].as_str().unwrap().to_owned();
        sandbox.ok(&format!("hbackup-server prune {store} --keep-within 1d"));
        sandbox.ok(&format!("hbackup-server forget {store} {second}"));
        assert!(!self.holds_night(1) && self.holds_night(2));

        sandbox.write("new/file", noise(7, 2 << 20));
        self.volume.fill();
        match self.role {
            Role::Source => {
                sandbox.backup(&format!("{store} {source} --name n"));
            }
            Role::Store => {
                sandbox
                    .run(&format!("hbackup backup {store} new"))
                    .exits(1)
                    .says("space");
            }
            Role::Target => {
                sandbox
                    .run(&format!("hbackup restore {store} n {target}"))
                    .exits(1)
                    .says("space");
                tree::remove(&sandbox.path(target));
            }
        }
        // This keeps the first backup and the newest, and at the turn of a year one more.
        let year = |record: &serde_json::Value| record["time"].as_str().unwrap()[..4].to_owned();
        let records = sandbox.list(store);
        sandbox.ok(&format!("hbackup-server prune {store} --keep-yearly 2"));
        assert!(!self.holds_night(2) || year(&records[0]) != year(&records[1]));
        sandbox.ok(&format!("hbackup-check {store}"));
        sandbox.assert_restores(store, "n", source);
        self.volume.empty();
    }

    fn restore(&self) {
        let Story {
            sandbox,
            source,
            store,
            target,
            ..
        } = *self;
        let restored = sandbox.run(&format!("hbackup restore {store} n {target}"));
        let mut expected = tree::snapshot(&sandbox.path(source));
        match self.ending {
            Ending::Names(Limit::AllButFilesAndFolders) => {
                let restored = restored.exits(3);
                self.assert_kept_or_named(target, &restored);
                restored.says("mode");
                return;
            }
            Ending::Names(Limit::LongSymlinks) => {
                restored.exits(3).says(LONG_SYMLINK);
                expected.remove(Path::new(LONG_SYMLINK));
            }
            _ => drop(restored.exits(0)),
        }
        tree::assert_same(&tree::snapshot(&sandbox.path(target)), &expected);
    }

    /// Syncs the source to the target, and an edit back. Only that edit may reach the source.
    fn sync(&self) {
        let Story {
            sandbox,
            source,
            store,
            target,
            ..
        } = *self;
        let sync = |dir: &str| sandbox.run(&format!("hbackup sync {store} {dir} --name s --auto"));
        tree::remove(&sandbox.path(target));
        fs::create_dir(sandbox.path(target)).unwrap();
        let mut expected = outline(&sandbox.path(source));
        sync(source).exits(0);
        let code = if self.ending == Ending::Exact { 0 } else { 3 };
        let received = sync(target).exits(code);
        match self.ending {
            // A source without modes has none to pass on.
            Ending::Exact if self.kind != Kind::Exfat => {
                assert_same_outline(&sandbox.path(target), &expected)
            }
            _ => self.assert_kept_or_named(target, &received),
        }

        let edited = Path::new("landmarks/private");
        sandbox.write(Path::new(target).join(edited), "edited at the target");
        expected.get_mut(edited).unwrap().content = sha256(b"edited at the target");
        sync(target).exits(code);
        sync(source).exits(0);
        assert_same_outline(&sandbox.path(source), &expected);
    }

    /// Fails if `dir` holds anything that the source does not, or lacks anything without cause.
    /// What it lacks of the landmarks must be named.
    fn assert_kept_or_named(&self, dir: &str, ran: &Ran) {
        let expected = outline(&self.sandbox.path(self.source));
        let found = outline(&self.sandbox.path(dir));
        for (path, item) in &found {
            let content = expected.get(path).map(|item| &item.content);
            assert_eq!(Some(&item.content), content, "{path:?} after {ran}");
        }
        let said = format!("{}{}", ran.out, ran.err);
        for (path, item) in &expected {
            let is_first_missing = !found.contains_key(path)
                && path
                    .parent()
                    .is_some_and(|parent| found.contains_key(parent));
            if !is_first_missing {
                continue;
            }
            let is_named = said.contains(&*path.to_string_lossy());
            let is_accounted_for = match self.ending {
                Ending::Names(Limit::AllButFilesAndFolders) => {
                    let has_odd_name = path.starts_with("random") && !is_printable(path);
                    // Refusals of one kind are reported together.
                    is_named
                        || has_odd_name
                        || item.special().is_some_and(|kind| said.contains(kind))
                }
                _ => is_named && path == Path::new(LONG_SYMLINK),
            };
            assert!(is_accounted_for, "{path:?} is missing after {ran}");
        }
    }
}

/// Content that only the backup of that night has.
fn night_content(night: u64) -> Vec<u8> {
    noise(1000 + night, 100_000)
}

fn has_true_link_counts(top: &Path) -> bool {
    let mut counts: BTreeMap<u64, Vec<u64>> = BTreeMap::new();
    for file in tree::files(top) {
        let metadata = file.metadata().unwrap();
        counts
            .entry(metadata.ino())
            .or_default()
            .push(metadata.nlink());
    }
    counts
        .values()
        .all(|shown| shown.iter().all(|&count| count == shown.len() as u64))
}

fn is_printable(path: &Path) -> bool {
    path.as_os_str()
        .as_bytes()
        .iter()
        .all(|byte| (b' '..=b'~').contains(byte))
}

/// What a sync carries of one entry, less its time.
#[derive(Debug, PartialEq)]
struct Item {
    /// A file's digest, or the kind of another entry and a symlink's target.
    content: String,
    permissions: u32,
}

impl Item {
    /// The word for its kind, if it is neither a file nor a folder.
    fn special(&self) -> Option<&'static str> {
        ["symlink", "FIFO"]
            .into_iter()
            .find(|kind| self.content.starts_with(kind))
    }
}

#[track_caller]
fn assert_same_outline(top: &Path, expected: &BTreeMap<PathBuf, Item>) {
    let found = outline(top);
    for path in found.keys().chain(expected.keys()) {
        assert_eq!(found.get(path), expected.get(path), "{path:?} in {top:?}");
    }
}

fn outline(top: &Path) -> BTreeMap<PathBuf, Item> {
    let mut items = BTreeMap::new();
    for path in tree::paths(top) {
        let metadata = path.symlink_metadata().unwrap();
        let content = if metadata.is_file() {
            sha256(&fs::read(&path).unwrap())
        } else if metadata.is_symlink() {
            format!("symlink to {:?}", path.read_link().unwrap())
        } else if metadata.is_dir() {
            "folder".to_owned()
        } else {
            "FIFO".to_owned()
        };
        // A synced folder keeps its own mode.
        let permissions = if path == top {
            0
        } else {
            metadata.mode() & 0o777
        };
        items.insert(
            path.strip_prefix(top).unwrap().to_owned(),
            Item {
                content,
                permissions,
            },
        );
    }
    items
}
