//! Judges one name of a tree against its entry and its object, and repairs it if it may.

use std::collections::HashMap;

use hbackup_os_core::{Anchor, Cursor, Stat, digest, inode};
use hbackup_proto_core::listing::Pair;
use hbackup_proto_core::{Content, Entry, Record, RelPath, Sha256, show};
use hbackup_store::{Error, Found, Node, Object, ObjectId, Refusals, holds_litter};

use crate::Result;
use crate::findings::{Finding, is_no_damage};
use crate::pass::Shared;
use crate::scope::Scope;

/// A copy with this many links is what the link limit left, not what a careless copy did.
pub(crate) const CROWDED: u64 = 30_000;
/// Inodes whose content a thread remembers, so that those with many names are hashed once.
const REMEMBERED: usize = 4096;

const CONTENT_IS_LOST: &str =
    "its content is damaged or missing; the next backup of the same file repairs it";

pub(crate) enum Outcome {
    Unlinked,
    /// With the content that a backup could repair it with.
    Fault(Finding, Option<(Content, RelPath)>),
}

pub(crate) struct Inspector<'a> {
    shared: &'a Shared<'a>,
    record: &'a Record,
    refusals: &'a Refusals,
    cursor: Option<Cursor>,
    /// By inode and ctime; `None` if it cannot be read.
    hashed: HashMap<(u64, hbackup_proto_core::Mtime), Option<Content>>,
}

/// Takes what damage keeps from being opened as missing. Other errors stay errors.
fn unless_damage<T>(opened: std::io::Result<Option<T>>) -> std::io::Result<Option<T>> {
    opened.or_else(|error| {
        if is_no_damage(&error) {
            Err(error)
        } else {
            Ok(None)
        }
    })
}

/// For a file that could not be looked at, and so is not known to be damaged.
pub(crate) fn unreadable(record: &Record, path: &RelPath, error: std::io::Error) -> Error {
    hbackup_os_core::Error::new("read", format_args!("data/{}/{path}", record.tree), error).into()
}

impl<'a> Inspector<'a> {
    pub(crate) fn new(
        shared: &'a Shared<'a>,
        record: &'a Record,
        tree: Option<&Anchor>,
        refusals: &'a Refusals,
    ) -> Self {
        Inspector {
            shared,
            record,
            refusals,
            cursor: tree.map(Anchor::cursor),
            hashed: HashMap::new(),
        }
    }

    pub(crate) fn inspect(&mut self, pair: Pair<Entry, Node>) -> Result<Option<Outcome>> {
        if let Pair::Both(
            entry,
            Node {
                listed: Some(listed),
                ..
            },
        ) = &pair
            && entry
                .content()
                .is_some_and(|content| self.shared.sound.holds(*listed, content))
        {
            return Ok(None);
        }
        match &pair {
            Pair::Both(entry, node) if node.found.fits(entry) => {}
            Pair::Left(entry) | Pair::Both(entry, _) if self.is_refused(entry)? => {
                return self.inspect_refused(entry);
            }
            Pair::Right(node) if self.refusals.is_stand_in(node.path.file_name()) => {
                return Ok(None);
            }
            Pair::Right(node) if holds_litter(&node.path) => {
                return Ok(Some(Outcome::Fault(
                    Finding::litter(node.path.clone()),
                    None,
                )));
            }
            _ => {}
        }
        let (entry, node) = pair.split();
        let flaw = match (&entry, node.map(|node| (node.path, node.found))) {
            (_, None) => Some("it is missing from the tree".to_owned()),
            (Some(entry), Some((_, found))) if found.fits(entry) => None,
            (_, Some((_, Found::Unreadable(error)))) => {
                Some(format!("it cannot be read: {}", show::cause(&error)))
            }
            (_, Some((path, _))) => {
                // What is in the way may be of value, so it is moved, not replaced.
                let in_store =
                    RelPath::new("data").and_then(|data| data.join(&self.record.tree)?.join(&path));
                let moved = self.shared.repair(|repairer| {
                    in_store.map_or(Ok(false), |it| repairer.set_aside(&it).map(|()| true))
                })?;
                if entry.is_none() {
                    let advice = if moved {
                        "it is now under strays/"
                    } else {
                        "--repair moves it to strays/"
                    };
                    let finding = Finding::damage(format_args!(
                        "data/{} has it, but the backup does not; {advice}",
                        self.record.tree
                    ));
                    return Ok(Some(Outcome::Fault(
                        finding.at(path).repaired_if(moved),
                        None,
                    )));
                }
                Some("the tree has something else in its place".to_owned())
            }
        };
        let Some(entry) = entry else { return Ok(None) };
        match (entry.content(), flaw) {
            (Some(content), flaw) => self.inspect_file(&entry, content, flaw),
            (None, None) => Ok(None),
            (None, Some(flaw)) => {
                let repaired = self
                    .shared
                    .repair(|repairer| repairer.restore_entry(self.record, &entry))?;
                Ok(Some(Outcome::Fault(
                    Finding::damage(flaw).at(entry.path).repaired_if(repaired),
                    None,
                )))
            }
        }
    }

    fn is_refused(&self, entry: &Entry) -> Result<bool> {
        self.refusals
            .cover(entry)
            .map_err(|error| unreadable(self.record, &entry.path, error))
    }

    /// An entry that the store's file system refused needs only its object.
    fn inspect_refused(&mut self, entry: &Entry) -> Result<Option<Outcome>> {
        let Some(content) = entry.content() else {
            return Ok(None);
        };
        match self.sound_object(content) {
            Ok(Some(_)) => Ok(None),
            Ok(None) => {
                let finding = Finding::damage(CONTENT_IS_LOST).at(entry.path.clone());
                Ok(Some(Outcome::Fault(
                    finding,
                    Some((*content, entry.path.clone())),
                )))
            }
            Err(error) => Err(unreadable(self.record, &entry.path, error)),
        }
    }

    /// The object of `content`, if that is sound.
    fn sound_object(&mut self, content: &Content) -> std::io::Result<Option<Stat>> {
        let Some((id, object)) = unless_damage(self.shared.objects.find(content))? else {
            return Ok(None);
        };
        let sha256 = self.sha256_of(&id, &object, content)?;
        let is_sound = sha256 == Some(content.sha256) && object.size() == content.size;
        Ok(is_sound.then_some(object.stat))
    }

    /// What the object that was found for `content` holds; `None` if it is damaged.
    fn sha256_of(
        &mut self,
        id: &ObjectId,
        object: &Object,
        content: &Content,
    ) -> std::io::Result<Option<Sha256>> {
        Ok(
            match (self.shared.faults.get(id), object.recorded_sha256()) {
                // A repair earlier in this pass may have repaired it.
                (Some(_), _) if self.shared.repairer.is_some() => {
                    self.hash(object)?.map(|found| found.sha256)
                }
                (Some(fault), _) => fault.holds,
                (None, Some(recorded)) => Some(recorded),
                // Its MD5 has been checked, so only a collision could make it other content.
                (None, None)
                    if self.shared.settings.scope == Scope::Full && self.is_contested(content) =>
                {
                    self.hash(object)?.map(|found| found.sha256)
                }
                (None, None) => Some(content.sha256),
            },
        )
    }

    fn is_contested(&self, content: &Content) -> bool {
        self.shared
            .objects
            .is_contested(content.address())
            .unwrap_or(true)
    }

    /// `None` if damage keeps it from being read.
    fn hash(&mut self, file: &Object) -> std::io::Result<Option<Content>> {
        if self.hashed.len() >= REMEMBERED {
            self.hashed.clear();
        }
        let key = (inode::identity(&file.stat).1, inode::ctime(&file.stat));
        // Times are too coarse to show a repair that has just been made.
        if self.shared.repairer.is_some() && inode::links(&file.stat) < CROWDED {
            self.hashed.remove(&key);
        }
        if let Some(known) = self.hashed.get(&key) {
            return Ok(*known);
        }
        let found = unless_damage(digest::of_file(&file.file, file.size()).map(Some))?;
        self.hashed.insert(key, found);
        Ok(found)
    }

    fn inspect_file(
        &mut self,
        entry: &Entry,
        content: &Content,
        flaw: Option<String>,
    ) -> Result<Option<Outcome>> {
        let shared = self.shared;
        let (record, path) = (self.record, &entry.path);
        let object = self
            .sound_object(content)
            .map_err(|error| unreadable(record, path, error))?;
        let cursor = self.cursor.as_mut().filter(|_| flaw.is_none());
        let located = unless_damage(cursor.map(|cursor| cursor.locate(path)).transpose());
        let located = located.map_err(|error| unreadable(record, path, error))?;
        let stat = located.and_then(|(dir, name)| dir.stat(name).ok());
        if object.is_some()
            && object.as_ref().map(inode::identity) == stat.as_ref().map(inode::identity)
        {
            return Ok(None);
        }
        // Where the object is not sound, the tree's file is read in any scope: it may be the last copy.
        let file = unless_damage(located.map_or(Ok(None), |(dir, name)| Object::open(dir, name)));
        let file = file.map_err(|error| unreadable(record, path, error))?;
        let file = file.filter(|file| file.size() == content.size);
        let believed =
            object.is_some() && !shared.reads(content.address()) && shared.repairer.is_none();
        let file = match file {
            Some(file) if !believed => {
                let found = self
                    .hash(&file)
                    .map_err(|error| unreadable(record, path, error))?;
                (found == Some(*content)).then_some(file)
            }
            file => file,
        };
        match (object, file) {
            (Some(_), Some(file)) if inode::links(&file.stat) >= CROWDED => Ok(None),
            (Some(_), Some(_)) => self.relink(entry, content).map(|_| Some(Outcome::Unlinked)),
            (object, file) => self
                .fault(entry, content, object.is_some(), file, flaw)
                .map(Some),
        }
    }

    /// For an entry that lacks a sound object, a sound `file` in the tree, or both.
    fn fault(
        &mut self,
        entry: &Entry,
        content: &Content,
        has_object: bool,
        file: Option<Object>,
        flaw: Option<String>,
    ) -> Result<Outcome> {
        let (problem, repaired) = match file {
            _ if has_object => {
                let problem = flaw.as_deref().unwrap_or("its file in the tree is damaged");
                (problem, self.relink(entry, content)?)
            }
            Some(file) => {
                let repaired = self.shared.repair(|repairer| {
                    Ok(repairer.restore_object(content, &file)?
                        && repairer.restore_entry(self.record, entry)?)
                })?;
                (
                    "its object is damaged or missing, though its file in the tree is sound",
                    repaired,
                )
            }
            None => (CONTENT_IS_LOST, false),
        };
        let lost = (!repaired).then(|| (*content, entry.path.clone()));
        let advice = if repaired || problem == CONTENT_IS_LOST {
            ""
        } else {
            "; --repair repairs it"
        };
        Ok(Outcome::Fault(
            Finding::damage(format_args!("{problem}{advice}"))
                .at(entry.path.clone())
                .repaired_if(repaired),
            lost,
        ))
    }

    /// Links the object in the entry's place, having read it if this pass has not.
    fn relink(&mut self, entry: &Entry, content: &Content) -> Result<bool> {
        let shared = self.shared;
        shared.repair(|repairer| {
            let object = || shared.objects.find(content).ok().flatten();
            let is_sound =
                |found: std::io::Result<_>| found.is_ok_and(|found| found == Some(*content));
            let verified = shared.reads(content.address())
                || object().is_some_and(|(_, object)| is_sound(self.hash(&object)));
            Ok(verified && repairer.restore_entry(self.record, entry)?)
        })
    }
}
