//! Sends content: one file, with ranges and ETags, or folders as a zip. A file's last bytes leave
//! only after all of it has matched its digest.

use std::io;
use std::ops::Range;
use std::rc::Rc;

use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use hbackup_os_core::descriptors;
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Content, Kind, RelPath};
use hbackup_repo::{Backup, Contents, Digests, Error};
use hbackup_transfer::ContentSource;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use sha2::Digest;

use super::conditions::{Conditions, Outcome};
use super::range::Wanted;
use super::response::{PIECE, ResponseWriter};
use super::view::{View, ViewItem, leads_down};
use super::zip::Zip;
use super::{HttpError, Result};

/// With more than this to verify before a range, the head is sent first, to keep the client waiting.
const LONG_PREFIX: u64 = 64 << 20;

/// A file of a backup, and what it should hold.
struct Expected<'a> {
    /// As the visitor knows it.
    path: &'a RelPath,
    backup: &'a dyn Backup,
    /// Its path in `backup`.
    inside: &'a RelPath,
    content: Content,
}

impl Expected<'_> {
    /// Has the store confirm and mark the damage, so that the next backup repairs it.
    fn damaged(&self, why: &str) -> HttpError {
        let path = self.path;
        if let Err(error) = self.backup.confirm_damage(self.inside, &self.content) {
            tracing::warn!("the damage of {path} is not marked: {error}");
        }
        Error::Damaged(format!(
            "{path} is damaged: {why}; run hbackup-check on the store"
        ))
        .into()
    }

    fn unreadable(&self, error: io::Error) -> HttpError {
        if descriptors::is_no_damage(&error) {
            return Error::Io(hbackup_os_core::Error::new("read", self.path, error)).into();
        }
        self.damaged(&show::cause(&error))
    }
}

/// Such a file, opened.
struct Stored<'a> {
    expected: Expected<'a>,
    file: Box<dyn ContentSource>,
}

/// Opens files, keeping its way into the last backup.
#[derive(Default)]
struct Opener(Option<(Rc<dyn Backup>, Box<dyn Contents>)>);

impl Opener {
    fn open<'a>(&mut self, view: &View, item: &'a ViewItem) -> Result<Stored<'a>> {
        let (path, inside) = (&item.path, &item.entry.path);
        let backup = item
            .backup
            .as_ref()
            .ok_or_else(|| HttpError::no_path(path))?;
        let content = match item.entry.content() {
            Some(content) => *content,
            None => hash_unrecorded(view, backup.as_ref(), inside)?
                .ok_or_else(|| HttpError::no_path(path))?,
        };
        let contents = match self.0.take() {
            Some((last, contents)) if Rc::ptr_eq(&last, backup) => contents,
            _ => backup.open_contents()?,
        };
        let opened = self
            .0
            .insert((backup.clone(), contents))
            .1
            .open_content(inside, &content);
        let expected = Expected {
            path,
            backup: backup.as_ref(),
            inside,
            content,
        };
        match opened.and_then(|file| Ok((file.size()?, file))) {
            Ok((size, file)) if size == content.size => Ok(Stored { expected, file }),
            Ok(_) => Err(expected.damaged("it has the wrong size")),
            Err(error) => Err(expected.unreadable(error)),
        }
    }
}

/// Where no manifest says what a file should hold, the store judges it by its objects.
fn hash_unrecorded(view: &View, backup: &dyn Backup, inside: &RelPath) -> Result<Option<Content>> {
    let Ok(path) = backup.describe().tree.join(inside) else {
        return Ok(None);
    };
    let Some(file) = view.readers.data.open_tree(&path)? else {
        return Ok(None);
    };
    Ok(file
        .find_entry(&RelPath::root(), Digests::Required)?
        .and_then(|entry| entry.content().copied()))
}

impl Stored<'_> {
    /// Hands `range` to `take`. If it reaches the end, the whole file is hashed, and the last piece is
    /// handed over only if that is sound. `take` gets empty pieces while the part before is read.
    fn read(&self, range: Range<u64>, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let expected = &self.expected;
        let mut sha256 = (range.end == expected.content.size).then(sha2::Sha256::new);
        let mut at = if sha256.is_some() { 0 } else { range.start };
        let mut buffer = vec![0; (range.end - at).min(PIECE as u64) as usize];
        loop {
            let piece = &mut buffer[..(range.end - at).min(PIECE as u64) as usize];
            match self.file.fill_at(piece, at) {
                Ok(read) if read == piece.len() => {}
                Ok(_) => return Err(expected.damaged("it has the wrong size")),
                Err(error) => return Err(expected.unreadable(error)),
            }
            sha256.iter_mut().for_each(|sha256| sha256.update(&*piece));
            let wanted = &piece[range.start.saturating_sub(at).min(piece.len() as u64) as usize..];
            at += piece.len() as u64;
            if at < range.end {
                take(wanted)?;
            } else if sha256.is_none_or(|sha256| sha256.finalize()[..] == expected.content.sha256.0)
            {
                return take(wanted);
            } else {
                return Err(expected.damaged("it is not what was stored"));
            }
        }
    }
}

/// Makes a browser save the answer under `name`, and never show it.
fn attach(response: &mut ResponseWriter, name: &[u8], media_type: &str) {
    let name = Text(name).to_string();
    let plain = |c: char| {
        if c.is_ascii_alphanumeric() || " .-_+()".contains(c) {
            c
        } else {
            '_'
        }
    };
    let plain: String = name.chars().map(plain).collect();
    let exact = utf8_percent_encode(&name, NON_ALPHANUMERIC);
    let disposition = format!("attachment; filename=\"{plain}\"; filename*=UTF-8''{exact}");
    response.header(header::CONTENT_DISPOSITION, disposition);
    response.header(header::CONTENT_TYPE, media_type);
}

fn require_file(ViewItem { path, entry, .. }: &ViewItem) -> Result<()> {
    Err(match entry.kind {
        Kind::File { .. } | Kind::Unhashed { .. } => return Ok(()),
        Kind::Dir => HttpError::bad_request(format!("{path} is a directory, not a file")),
        Kind::Symlink { .. } => {
            HttpError::not_found(format!("{path} is a link that is not followed"))
        }
        _ => HttpError::not_found(format!("{path} has no content in the backup")),
    })
}

pub(super) fn file(
    view: &View,
    item: &ViewItem,
    request: &Parts,
    response: &mut ResponseWriter,
) -> Result<()> {
    let item = view.followed(item)?;
    require_file(&item)?;
    let stored = Opener::default().open(view, &item)?;
    let Content { size, sha256, .. } = stored.expected.content;
    let tag = format!("\"{sha256}\"");
    response.header(header::ETAG, &tag);
    response.header(header::ACCEPT_RANGES, "bytes");
    match Conditions::of(&request.method, &request.headers).judge(Some(&tag)) {
        Outcome::Proceed => {}
        Outcome::NotModified => {
            response.status(StatusCode::NOT_MODIFIED);
            response.header(header::CONTENT_LENGTH, size);
            return Ok(());
        }
        Outcome::Failed(failure) => return Err(failure),
    }
    let range = match Wanted::of(request, &tag, size) {
        Wanted::Whole => 0..size,
        Wanted::Part(Range { start, end }) => {
            response.status(StatusCode::PARTIAL_CONTENT);
            response.header(
                header::CONTENT_RANGE,
                format!("bytes {start}-{}/{size}", end - 1),
            );
            start..end
        }
        Wanted::Outside(start) => {
            // To a client that resumes, this answer says that its copy is complete.
            if start == size {
                stored.read(size..size, |_| response.check_connected())?;
            }
            response.status(StatusCode::RANGE_NOT_SATISFIABLE);
            response.header(header::CONTENT_RANGE, format!("bytes */{size}"));
            response.header(header::CONTENT_TYPE, "text/plain");
            return response.write(format!("the range lies outside the {size} bytes\n").as_bytes());
        }
    };
    let name = item.path.file_name();
    let media_type = mime_guess::from_path(&*String::from_utf8_lossy(name)).first_raw();
    attach(
        response,
        name,
        media_type.unwrap_or("application/octet-stream"),
    );
    response.header(header::CONTENT_LENGTH, range.end - range.start);
    if request.method == Method::HEAD {
        return Ok(());
    } else if range.start > LONG_PREFIX {
        response.flush()?;
    }
    stored.read(range, |piece| {
        response
            .check_connected()
            .and_then(|()| response.write(piece))
    })
}

/// A zip of `tops` and all below them, each under its `path`. A link that is followed becomes what
/// is behind it, and one that could lead out of the unpacked folder is left out.
pub(super) fn zip(
    view: &View,
    mut tops: impl Iterator<Item = Result<ViewItem>>,
    name: &[u8],
    response: &mut ResponseWriter,
) -> Result<()> {
    attach(response, &[name, b".zip"].concat(), "application/zip");
    let (mut zip, mut opener) = (Zip::new(response)?, Opener::default());
    let mut add = |item: &ViewItem, _| {
        let item = view.followed(item)?;
        let (path, meta) = (&item.path, &item.entry.meta);
        match &item.entry.kind {
            Kind::Dir if !path.is_root() => zip.directory(path, meta),
            Kind::Symlink { target } if leads_down(target) => zip.link(path, meta, target),
            Kind::File { .. } | Kind::Unhashed { .. } => {
                let stored = opener.open(view, &item)?;
                let size = stored.expected.content.size;
                zip.file(path, meta, size, |take| stored.read(0..size, take))
            }
            _ => Ok(()),
        }
    };
    tops.try_for_each(|top| view.walk(&top?, usize::MAX, &mut add))?;
    zip.finish()
}
