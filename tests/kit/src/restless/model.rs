//! A tree that changes at random, and remembers what each path has held.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;

use crate::{Mapping, noise};

/// Each file starts with its number in this many bytes, which no change touches.
const HEADER: usize = 16;
/// The bytes that a mapping covers, and that no file is cut below.
const MAPPED: usize = 64;

const FUSE: u32 = 0x6573_5546;

struct Inode {
    content: Arc<Vec<u8>>,
    mapping: Option<Mapping>,
}

/// A content that a path has held.
struct Held {
    content: Arc<Vec<u8>>,
    /// It grew from this length, and a reader may have seen any in between.
    shortest: usize,
}

/// What has happened since a backup began.
#[derive(Default)]
pub(super) struct History {
    held: HashMap<PathBuf, Vec<Held>>,
    /// How often each file has moved that has been there throughout.
    moves: BTreeMap<usize, u32>,
    /// The paths that have led to a file throughout.
    steady_paths: BTreeSet<PathBuf>,
    pub(super) log: Vec<String>,
}

pub(super) struct Model {
    top: PathBuf,
    rng: Rng,
    /// FUSE gives each name of a file a page cache of its own, so the names can disagree there.
    has_true_links: bool,
    inodes: Vec<Inode>,
    /// From the top. Each leads to its place in `inodes`.
    names: BTreeMap<PathBuf, usize>,
    dirs: BTreeSet<PathBuf>,
    history: History,
}

impl History {
    /// What is wrong with a backup that has these files, if anything.
    pub(super) fn fault_in(&self, saved: &BTreeMap<PathBuf, Vec<u8>>) -> Option<String> {
        for (path, bytes) in saved {
            let fits =
                |held: &Held| bytes.len() >= held.shortest && held.content.starts_with(bytes);
            if !self.held.get(path).is_some_and(|all| all.iter().any(fits)) {
                return Some(format!("{path:?} has content that it never held"));
            }
        }
        if let Some(path) = self
            .steady_paths
            .iter()
            .find(|path| !saved.contains_key(*path))
        {
            return Some(format!("{path:?} was there throughout, and is missing"));
        }
        let headers: BTreeSet<&[u8]> = saved
            .values()
            .filter_map(|bytes| bytes.get(..HEADER))
            .collect();
        for (&number, &moves) in &self.moves {
            if moves <= 1 && !headers.contains(&header(number)[..]) {
                return Some(format!("file {number} moved {moves} times, and is missing"));
            }
        }
        None
    }
}

fn header(number: usize) -> Vec<u8> {
    format!("{number:015}\n").into_bytes()
}

impl Model {
    pub(super) fn new(top: &Path, seed: u64) -> Model {
        fs::create_dir_all(top).unwrap();
        let mut model = Model {
            top: top.to_owned(),
            rng: Rng::with_seed(seed),
            has_true_links: rustix::fs::statfs(top).unwrap().f_type as u32 != FUSE,
            inodes: Vec::new(),
            names: BTreeMap::new(),
            dirs: BTreeSet::from([PathBuf::new()]),
            history: History::default(),
        };
        for _ in 0..25 {
            model.make_dir();
        }
        model
    }

    /// Adds files whose content no store has, so that the next backup has to send them.
    pub(super) fn add_files(&mut self, count: usize) {
        for _ in 0..count {
            let path = self.free_path();
            self.create(&path);
        }
    }

    /// Starts a new history, and returns the one so far.
    pub(super) fn turn_page(&mut self) -> History {
        let past = std::mem::take(&mut self.history);
        for (path, number) in self.names.clone() {
            self.history.moves.insert(number, 0);
            self.history.steady_paths.insert(path.clone());
            self.note_held(&path, number);
        }
        past
    }

    pub(super) fn change(&mut self) {
        match self.rng.u32(..20) {
            0..4 => self.rename_file(),
            4 => self.rotate(),
            5..7 => self.rename_dir(),
            7..10 => self.save_by_rename(),
            10..12 if self.has_true_links => self.link(),
            12..14 => self.unlink(),
            14..16 => self.append(),
            16 => self.truncate(),
            _ => self.write_through_mapping(),
        }
    }

    fn note_held(&mut self, path: &Path, number: usize) {
        let content = self.inodes[number].content.clone();
        let held = Held {
            shortest: content.len(),
            content,
        };
        self.history
            .held
            .entry(path.to_owned())
            .or_default()
            .push(held);
    }

    fn set_content(&mut self, number: usize, content: Vec<u8>, shortest: usize) {
        let content = Arc::new(content);
        for (path, _) in self.names.iter().filter(|(_, inode)| **inode == number) {
            let held = Held {
                content: content.clone(),
                shortest,
            };
            self.history
                .held
                .entry(path.clone())
                .or_default()
                .push(held);
        }
        self.inodes[number].content = content;
    }

    fn note_moved(&mut self, number: usize) {
        if let Some(moves) = self.history.moves.get_mut(&number) {
            *moves += 1;
        }
    }

    /// A file that keeps another name has in effect moved there.
    fn note_name_lost(&mut self, number: usize) {
        if self.names.values().any(|&other| other == number) {
            self.note_moved(number);
        } else {
            self.history.moves.remove(&number);
            self.inodes[number].mapping = None;
        }
    }

    fn free_path(&mut self) -> PathBuf {
        let dir = self.rng.choice(&self.dirs).unwrap().clone();
        dir.join(format!("{:06x}", self.rng.u32(..1 << 24)))
    }

    /// Half the time a file with several names, or a mapped one, since few are either.
    fn some_file(&mut self) -> (PathBuf, usize) {
        let mut seen = BTreeSet::new();
        let repeated: BTreeSet<usize> = self
            .names
            .values()
            .filter(|n| !seen.insert(**n))
            .copied()
            .collect();
        let is_special =
            |number: usize| repeated.contains(&number) || self.inodes[number].mapping.is_some();
        let mut files: Vec<_> = self
            .names
            .iter()
            .filter(|(_, number)| is_special(**number))
            .collect();
        if files.is_empty() || self.rng.u32(..3) > 0 {
            files = self.names.iter().collect();
        }
        let (path, number) = self.rng.choice(files).unwrap();
        (path.clone(), *number)
    }

    fn make_dir(&mut self) {
        let path = self.free_path();
        fs::create_dir(self.top.join(&path)).unwrap();
        self.dirs.insert(path);
    }

    fn create(&mut self, path: &Path) {
        let number = self.inodes.len();
        let len = *self
            .rng
            .choice(&[MAPPED, 300, 5000, 5000, 40_000, 150_000])
            .unwrap();
        let content = [header(number), noise(self.rng.u64(..), len)].concat();
        self.history
            .log
            .push(format!("create {path:?} as file {number}"));
        fs::write(self.top.join(path), &content).unwrap();
        self.inodes.push(Inode {
            content: Arc::default(),
            mapping: None,
        });
        self.names.insert(path.to_owned(), number);
        self.set_content(number, content, 0);
    }

    fn rename(&mut self, from: &Path, to: &Path) {
        self.history.log.push(format!("rename {from:?} to {to:?}"));
        fs::rename(self.top.join(from), self.top.join(to)).unwrap();
        let number = self.names.remove(from).unwrap();
        self.history.steady_paths.remove(from);
        self.note_moved(number);
        if let Some(displaced) = self.names.insert(to.to_owned(), number) {
            self.note_name_lost(displaced);
        }
        self.note_held(to, number);
    }

    fn rename_file(&mut self) {
        let (from, _) = self.some_file();
        let to = self.free_path();
        self.rename(&from, &to);
    }

    /// Moves a file away, another into its place, and makes a new one in the place of that.
    fn rotate(&mut self) {
        let (older, _) = self.some_file();
        let to = self.free_path();
        self.rename(&older, &to);
        let (newer, _) = self.some_file();
        self.rename(&newer, &older);
        self.create(&newer);
    }

    fn rename_dir(&mut self) {
        let from = self.rng.choice(&self.dirs).unwrap().clone();
        let to = self.free_path();
        if to.starts_with(&from) {
            return;
        }
        self.history
            .log
            .push(format!("rename the folder {from:?} to {to:?}"));
        fs::rename(self.top.join(&from), self.top.join(&to)).unwrap();
        let moved = |path: &Path| {
            Some(
                to.iter()
                    .chain(path.strip_prefix(&from).ok()?)
                    .collect::<PathBuf>(),
            )
        };
        self.dirs = self
            .dirs
            .iter()
            .map(|dir| moved(dir).unwrap_or_else(|| dir.clone()))
            .collect();
        for (path, number) in self.names.clone() {
            if let Some(new) = moved(&path) {
                self.names.remove(&path);
                self.history.steady_paths.remove(&path);
                self.note_moved(number);
                self.note_held(&new, number);
                self.names.insert(new, number);
            }
        }
    }

    fn save_by_rename(&mut self) {
        let (path, _) = self.some_file();
        let temporary = path.with_extension("tmp");
        self.create(&temporary);
        self.rename(&temporary, &path);
    }

    fn link(&mut self) {
        let (from, number) = self.some_file();
        let to = self.free_path();
        self.history.log.push(format!("link {from:?} as {to:?}"));
        fs::hard_link(self.top.join(from), self.top.join(&to)).unwrap();
        self.note_held(&to, number);
        self.names.insert(to, number);
    }

    fn unlink(&mut self) {
        let (path, number) = self.some_file();
        self.history.log.push(format!("unlink {path:?}"));
        fs::remove_file(self.top.join(&path)).unwrap();
        self.names.remove(&path);
        self.history.steady_paths.remove(&path);
        self.note_name_lost(number);
    }

    fn append(&mut self) {
        let (path, number) = self.some_file();
        self.history.log.push(format!("append to {path:?}"));
        let more = noise(self.rng.u64(..), self.rng.usize(1..9000));
        File::options()
            .append(true)
            .open(self.top.join(path))
            .unwrap()
            .write_all(&more)
            .unwrap();
        let old = self.inodes[number].content.clone();
        self.set_content(number, [&old[..], &more].concat(), old.len());
    }

    fn truncate(&mut self) {
        let (path, number) = self.some_file();
        let old = self.inodes[number].content.clone();
        let len = self.rng.usize(MAPPED..=old.len());
        self.history.log.push(format!("cut {path:?} to {len}"));
        File::options()
            .write(true)
            .open(self.top.join(path))
            .unwrap()
            .set_len(len as u64)
            .unwrap();
        self.set_content(number, old[..len].to_vec(), len);
    }

    /// The mapping stays, so that later writes find its page dirty.
    fn write_through_mapping(&mut self) {
        let (path, number) = self.some_file();
        self.history
            .log
            .push(format!("write to {path:?} through a mapping"));
        let mut content = self.inodes[number].content.to_vec();
        let at = self.rng.usize(HEADER..MAPPED);
        content[at] = content[at].wrapping_add(self.rng.u8(1..));
        let map = || Mapping::of(&self.top.join(&path), MAPPED);
        self.inodes[number]
            .mapping
            .get_or_insert_with(map)
            .set(at, content[at]);
        let len = content.len();
        self.set_content(number, content, len);
    }
}
