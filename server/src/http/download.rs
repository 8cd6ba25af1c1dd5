//! Sends content: one file, with ranges and ETags, or folders as a zip. A file's last bytes leave
//! only after all of it has matched its digest.

use std::fs::File;
use std::ops::Range;
use std::rc::Rc;

use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use hbackup_os::{digest, node};
use hbackup_proto::show::{self, Text};
use hbackup_proto::{Content, Kind, RelPath};
use hbackup_store::{Backup, Contents, Error};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::Digest;

use super::reply::{PIECE, Reply};
use super::view::{Item, View, leads_down};
use super::zip::Zip;
use super::{Failure, Result};

/// With more than this to verify before a range, the head is sent first, to keep the client waiting.
const LONG_PREFIX: u64 = 64 << 20;

/// A stored file, and what it should hold.
struct Stored<'a> {
    path: &'a RelPath,
    file: File,
    content: Content,
}

fn damaged(path: &RelPath, why: &str) -> Failure {
    Error::Damaged(format!("{path} is damaged: {why}; run hbackup-check on the store")).into()
}

/// Opens files, keeping its way into the last backup.
#[derive(Default)]
struct Opener(Option<(Rc<Backup>, Contents)>);

impl Opener {
    fn open<'a>(&mut self, view: &View, item: &'a Item) -> Result<Stored<'a>> {
        let (path, inside) = (&item.path, &item.entry.path);
        let backup = item.backup.as_ref().ok_or_else(|| Failure::no_path(path))?;
        let content = match item.entry.content() {
            Some(content) => *content,
            None => hash_unrecorded(view, backup, inside)?.ok_or_else(|| Failure::no_path(path))?,
        };
        let contents = match self.0.take() {
            Some((last, contents)) if Rc::ptr_eq(&last, backup) => contents,
            _ => backup.contents()?,
        };
        let opened = self.0.insert((backup.clone(), contents)).1.open(inside, &content);
        match opened.and_then(|file| Ok((node::size(&node::stat(&file)?), file))) {
            Ok((size, file)) if size == content.size => Ok(Stored { path, file, content }),
            Ok(_) => Err(damaged(path, "it has the wrong size")),
            Err(error) => Err(damaged(path, &show::cause(&error))),
        }
    }
}

/// Where no manifest says what a file should hold, the store judges it by its objects.
fn hash_unrecorded(view: &View, backup: &Backup, inside: &RelPath) -> Result<Option<Content>> {
    let Ok(path) = backup.opened().tree.join(inside) else { return Ok(None) };
    let Some(file) = view.reader.open_tree(&path)? else { return Ok(None) };
    Ok(file.entry(&RelPath::root(), true)?.and_then(|entry| entry.content().copied()))
}

impl Stored<'_> {
    /// Hands `range` to `take`. If it reaches the end, the whole file is hashed, and the last piece is
    /// handed over only if that is sound. `take` gets empty pieces while the part before is read.
    fn read(&self, range: Range<u64>, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut sha256 = (range.end == self.content.size).then(sha2::Sha256::new);
        let mut at = if sha256.is_some() { 0 } else { range.start };
        let mut buffer = vec![0; (range.end - at).min(PIECE as u64) as usize];
        loop {
            let piece = &mut buffer[..(range.end - at).min(PIECE as u64) as usize];
            match digest::read_at(&self.file, piece, at) {
                Ok(read) if read == piece.len() => {}
                Ok(_) => return Err(damaged(self.path, "it has the wrong size")),
                Err(error) => return Err(damaged(self.path, &show::cause(&error))),
            }
            sha256.iter_mut().for_each(|sha256| sha256.update(&*piece));
            let wanted = &piece[range.start.saturating_sub(at).min(piece.len() as u64) as usize..];
            at += piece.len() as u64;
            if at < range.end {
                take(wanted)?;
            } else if sha256.is_none_or(|sha256| sha256.finalize()[..] == self.content.sha256.0) {
                return take(wanted);
            } else {
                return Err(damaged(self.path, "it is not what was stored"));
            }
        }
    }
}

/// Makes a browser save the answer under `name`, and never show it.
fn attach(reply: &mut Reply, name: &[u8], media_type: &str) {
    let name = Text(name).to_string();
    let plain = |c: char| if c.is_ascii_alphanumeric() || " .-_+()".contains(c) { c } else { '_' };
    let plain: String = name.chars().map(plain).collect();
    let exact = utf8_percent_encode(&name, NON_ALPHANUMERIC);
    let disposition = format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{exact}");
    reply.header(header::CONTENT_DISPOSITION, disposition);
    reply.header(header::CONTENT_TYPE, media_type);
}

/// The one range that a `Range` header asks for, empty if it lies outside the file. Several ranges,
/// and a header that cannot be read, are ignored, as HTTP allows.
fn range_of(header: &str, size: u64) -> Option<Range<u64>> {
    let (first, last) = header.strip_prefix("bytes=")?.trim().split_once('-')?;
    match (first.parse::<u64>(), last.parse::<u64>()) {
        (Ok(first), Ok(last)) if first <= last => Some(first..size.min(last.saturating_add(1))),
        (Ok(first), _) if last.is_empty() => Some(first..size),
        (_, Ok(count)) if first.is_empty() => Some(size.saturating_sub(count)..size),
        _ => None,
    }
}

/// What a request's conditions and range ask for.
enum Wanted {
    Whole,
    Part(Range<u64>),
    /// A range that lies outside the file, by its start.
    Outside(u64),
    /// The client's copy is current.
    Nothing,
}

impl Wanted {
    fn of(request: &Parts, tag: &str, size: u64) -> Result<Wanted> {
        let asked =
            |name| request.headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let names_it = |tags: &str| tags.trim() == "*" || tags.contains(tag);
        if asked(header::IF_MATCH).is_some_and(|tags| !names_it(tags)) {
            let why = "the file has another ETag now";
            return Err(Failure::new(StatusCode::PRECONDITION_FAILED, why));
        } else if asked(header::IF_NONE_MATCH).is_some_and(names_it) {
            return Ok(Wanted::Nothing);
        }
        let unchanged = asked(header::IF_RANGE).is_none_or(|known| known == tag);
        Ok(match asked(header::RANGE).filter(|_| unchanged).and_then(|it| range_of(it, size)) {
            Some(range) if range.is_empty() => Wanted::Outside(range.start),
            Some(range) => Wanted::Part(range),
            None => Wanted::Whole,
        })
    }
}

fn require_file(Item { path, entry, .. }: &Item) -> Result<()> {
    Err(match entry.kind {
        Kind::File { .. } | Kind::Unhashed { .. } => return Ok(()),
        Kind::Dir => Failure::bad(format!("{path} is a directory, not a file")),
        Kind::Symlink { .. } => {
            Failure::not_found(format!("{path} is a link that is not followed"))
        }
        _ => Failure::not_found(format!("{path} has no content in the backup")),
    })
}

pub(super) fn file(view: &View, item: &Item, request: &Parts, reply: &mut Reply) -> Result<()> {
    let item = view.followed(item)?;
    require_file(&item)?;
    let stored = Opener::default().open(view, &item)?;
    let (size, tag) = (stored.content.size, format!("\"{}\"", stored.content.sha256));
    reply.header(header::ETAG, &tag);
    reply.header(header::ACCEPT_RANGES, "bytes");
    let range = match Wanted::of(request, &tag, size)? {
        Wanted::Whole => 0..size,
        Wanted::Part(Range { start, end }) => {
            reply.status(StatusCode::PARTIAL_CONTENT);
            reply.header(header::CONTENT_RANGE, format!("bytes {start}-{}/{size}", end - 1));
            start..end
        }
        Wanted::Outside(start) => {
            // To a client that resumes, this answer says that its copy is complete.
            if start == size {
                stored.read(size..size, |_| reply.is_awaited())?;
            }
            reply.status(StatusCode::RANGE_NOT_SATISFIABLE);
            reply.header(header::CONTENT_RANGE, format!("bytes */{size}"));
            reply.header(header::CONTENT_TYPE, "text/plain");
            return reply.write(format!("the range lies outside the {size} bytes\n").as_bytes());
        }
        Wanted::Nothing => {
            reply.status(StatusCode::NOT_MODIFIED);
            reply.header(header::CONTENT_LENGTH, size);
            return Ok(());
        }
    };
    let name = item.path.file_name();
    let media_type = mime_guess::from_path(&*String::from_utf8_lossy(name)).first_raw();
    attach(reply, name, media_type.unwrap_or("application/octet-stream"));
    reply.header(header::CONTENT_LENGTH, range.end - range.start);
    if request.method == Method::HEAD {
        return Ok(());
    } else if range.start > LONG_PREFIX {
        reply.flush()?;
    }
    stored.read(range, |piece| reply.is_awaited().and_then(|()| reply.write(piece)))
}

/// A zip of `tops` and all below them, each under its `path`. A link that is followed becomes what
/// is behind it, and one that could lead out of the unpacked folder is left out.
pub(super) fn zip(
    view: &View,
    mut tops: impl Iterator<Item = Result<Item>>,
    name: &[u8],
    reply: &mut Reply,
) -> Result<()> {
    attach(reply, &[name, b".zip"].concat(), "application/zip");
    let (mut zip, mut opener) = (Zip::new(reply)?, Opener::default());
    let mut add = |item: &Item, _| {
        let item = view.followed(item)?;
        let (path, meta) = (&item.path, &item.entry.meta);
        match &item.entry.kind {
            Kind::Dir if !path.is_root() => zip.directory(path, meta),
            Kind::Symlink { target } if leads_down(target) => zip.link(path, meta, target),
            Kind::File { .. } | Kind::Unhashed { .. } => {
                let stored = opener.open(view, &item)?;
                let size = stored.content.size;
                zip.file(path, meta, size, |take| stored.read(0..size, take))
            }
            _ => Ok(()),
        }
    };
    tops.try_for_each(|top| view.walk(&top?, usize::MAX, &mut add))?;
    zip.finish()
}
