//! The record of a backup: who made it, when, and where its tree and manifest are.

mod exact;
mod naming;

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::show::{self, Text};
use crate::{Entry, Kind, Name, RelPath, Sha256, limits};

/// `@`, the server's UTC time and a random suffix: `@2026-12-21T030000Z-a1b2`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct BackupId(String);

impl BackupId {
    pub fn new(time: Timestamp) -> BackupId {
        BackupId::with_suffix(time, fastrand::u16(..))
    }

    pub fn with_suffix(time: Timestamp, suffix: u16) -> BackupId {
        BackupId(format!(
            "@{}-{suffix:04x}",
            time.strftime("%Y-%m-%dT%H%M%SZ")
        ))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for BackupId {
    type Error = &'static str;

    fn try_from(id: String) -> Result<BackupId, Self::Error> {
        const SHAPE: &[u8] = b"@0000-00-00T000000Z-xxxx";
        let fits = |(byte, shape): (u8, &u8)| match shape {
            b'0' => byte.is_ascii_digit(),
            b'x' => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
            _ => byte == *shape,
        };
        let valid = id.len() == SHAPE.len() && id.bytes().zip(SHAPE).all(fits);
        if valid {
            Ok(BackupId(id))
        } else {
            Err("an id looks like @2026-12-21T030000Z-a1b2")
        }
    }
}

impl fmt::Display for BackupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A user's or a host's name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Label(String);

impl Label {
    /// The user of every `passwords.conf` line, and of every store that is used without a daemon.
    pub fn default_user() -> Label {
        Label("default".to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Label {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Label, Self::Error> {
        let valid = (1..=limits::LABEL).contains(&text.len()) && !text.contains(char::is_control);
        if valid {
            Ok(Label(text))
        } else {
            Err("a name has 1 to 255 bytes and no control character")
        }
    }
}

impl FromStr for Label {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Label, Self::Err> {
        text.to_owned().try_into()
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Text(self.0.as_bytes()).fmt(f)
    }
}

/// The backups that follow one another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Series {
    pub name: Name,
    /// The user and the host; none for a NAME that `sync` shares among them.
    pub owner: Option<(Label, Label)>,
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.owner {
            Some((user, host)) => write!(f, "{} (user {user}, host {host})", self.name),
            None => write!(f, "{} (sync)", self.name),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Complete,
    /// Some files could not be read.
    Incomplete,
    /// It holds only some files, on purpose. It may have skipped some of those too.
    Subset,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            State::Complete => "complete",
            State::Incomplete => "incomplete",
            State::Subset => "subset",
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub files: u64,
    /// The root is not counted.
    pub dirs: u64,
    pub symlinks: u64,
    /// FIFOs and devices.
    pub specials: u64,
    pub skipped: u64,
    pub bytes: u64,
}

impl Counts {
    pub fn add(&mut self, entry: &Entry) {
        match entry.kind {
            Kind::Dir => self.dirs += u64::from(!entry.path.is_root()),
            Kind::File { .. } | Kind::Unhashed { .. } => self.files += 1,
            Kind::Symlink { .. } => self.symlinks += 1,
            Kind::Fifo | Kind::Char { .. } | Kind::Block { .. } => self.specials += 1,
            Kind::Skipped { .. } => self.skipped += 1,
        }
        self.bytes = self.bytes.saturating_add(entry.size());
    }

    /// Whether the backup is a directory with nothing in it.
    pub fn is_empty(&self) -> bool {
        *self == Counts::default()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub id: BackupId,
    /// Its place in its series. The clock can jump; this cannot.
    pub sequence: u64,
    pub name: Name,
    pub user: Label,
    pub host: Label,
    /// Whether `sync` made it.
    pub sync: bool,
    /// The absolute path or the command that was backed up. A slash ends a path whose NAME was given,
    /// though it is that path's end.
    #[serde(with = "serde_bytes")]
    pub source: Vec<u8>,
    /// When it began, by the server's clock.
    pub time: Timestamp,
    pub finished: Timestamp,
    /// When this store received it from another.
    pub received: Option<Timestamp>,
    pub state: State,
    pub counts: Counts,
    /// Bytes of content that were new to this store.
    pub added: u64,
    /// Below `data/`.
    pub tree: RelPath,
    pub manifest: Sha256,
}

impl Record {
    pub fn series(&self) -> Series {
        let owner = (!self.sync).then(|| (self.user.clone(), self.host.clone()));
        Series {
            name: self.name.clone(),
            owner,
        }
    }

    /// Whether some files could not be read, which the state of a subset does not show.
    pub fn has_skipped(&self) -> bool {
        self.state == State::Incomplete || self.counts.skipped > 0
    }

    /// Whether it holds only what a `sync` was about to replace or delete, and so never stands for
    /// its NAME.
    pub fn is_saved_by_sync(&self) -> bool {
        self.sync && self.state == State::Subset
    }

    /// Which of the folders that share a NAME made it: the same for each of that folder's syncs.
    pub fn folder(&self) -> Sha256 {
        let parts = [
            self.user.as_str().as_bytes(),
            self.host.as_str().as_bytes(),
            self.plain_source(),
        ];
        Sha256::of(&parts.join(&0))
    }

    /// Whether it has this user and this host, where they are given.
    pub fn is_of(&self, user: Option<&Label>, host: Option<&Label>) -> bool {
        user.is_none_or(|user| *user == self.user) && host.is_none_or(|host| *host == self.host)
    }

    /// The form in the store and in reports.
    pub fn to_json(&self) -> Map<String, Value> {
        let Counts {
            files,
            dirs,
            symlinks,
            specials,
            skipped,
            bytes,
        } = self.counts;
        let Value::Object(mut object) = serde_json::json!({
            "id": self.id, "sequence": self.sequence, "user": self.user, "host": self.host,
            "sync": self.sync, "time": self.time, "finished": self.finished,
            "received": self.received, "state": self.state, "files": files, "dirs": dirs,
            "symlinks": symlinks, "specials": specials, "skipped": skipped, "bytes": bytes,
            "added": self.added, "manifest": self.manifest,
        }) else {
            unreachable!("the literal is an object")
        };
        show::put_bytes(&mut object, "name", self.name.path().as_bytes());
        show::put_bytes(&mut object, "source", self.plain_source());
        if self.plain_source() != self.source {
            object.insert("name_given".to_owned(), true.into());
        }
        show::put_bytes(
            &mut object,
            "tree",
            &[b"data/", self.tree.as_bytes()].concat(),
        );
        object
    }

    pub fn from_json(object: &Map<String, Value>) -> Result<Record, String> {
        fn field<T: DeserializeOwned>(object: &Map<String, Value>, key: &str) -> Result<T, String> {
            T::deserialize(object.get(key).unwrap_or(&Value::Null))
                .map_err(|e| format!("{key}: {e}"))
        }
        let bytes = |key| show::get_bytes(object, key).ok_or_else(|| format!("{key} is missing"));
        let tree = bytes("tree")?;
        let tree = tree
            .strip_prefix(b"data/")
            .and_then(|below| RelPath::new(below).ok());
        let mut source = bytes("source")?;
        if object.get("name_given") == Some(&Value::Bool(true)) {
            source.push(b'/');
        }
        Ok(Record {
            id: field(object, "id")?,
            sequence: field(object, "sequence")?,
            name: Name::parse(&bytes("name")?).map_err(|error| format!("name: {error}"))?,
            user: field(object, "user")?,
            host: field(object, "host")?,
            sync: field(object, "sync")?,
            source,
            time: field(object, "time")?,
            finished: field(object, "finished")?,
            received: field(object, "received")?,
            state: field(object, "state")?,
            counts: Counts::deserialize(object).map_err(|error| error.to_string())?,
            added: field(object, "added")?,
            tree: tree
                .filter(|tree| !tree.is_root())
                .ok_or("its tree is not below data/")?,
            manifest: field(object, "manifest")?,
        })
    }
}
