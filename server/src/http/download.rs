//! Sends content: one file, with ranges and an ETag, or files and folders as a zip.

use std::ops::Range;

use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Kind, Sha256};
use headers::{AcceptRanges, ContentRange, ETag};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::conditions::{ConditionalAnswer, Conditions};
use super::range::RequestedBytes;
use super::response::ResponseWriter;
use super::stored_file::{StoredFile, StoredFileOpener};
use super::view::{ALL_LEVELS, View, ViewItem, leads_down};
use super::zip::ZipWriter;
use super::{HttpError, Result};

/// With more bytes than this to verify before a range, the head is sent first, so that the client
/// does not give up waiting for it.
const LONG_PREFIX: u64 = 64 << 20;

/// Sends one file, or the part of it that `request` asks for.
pub(super) fn file(
    view: &View,
    item: &ViewItem,
    request: &Parts,
    response: &mut ResponseWriter,
) -> Result<()> {
    let item = view.followed(item)?;
    require_file(&item)?;
    let stored = StoredFileOpener::default().open(view, &item)?;
    let size = stored.content().size;
    let tag = tag_for(&stored.content().sha256);
    response.typed_header(tag.clone());
    response.typed_header(AcceptRanges::bytes());

    let conditions = Conditions::of(&request.method, &request.headers);
    if conditions.evaluate(Some(&tag))? == ConditionalAnswer::NotModified {
        response.status(StatusCode::NOT_MODIFIED);
        response.header(header::CONTENT_LENGTH, size);
        return Ok(());
    }
    let range = match RequestedBytes::of(request, &tag, size) {
        RequestedBytes::Whole => 0..size,
        RequestedBytes::Part(range) => {
            response.status(StatusCode::PARTIAL_CONTENT);
            response.typed_header(content_range(&range, size));
            range
        }
        RequestedBytes::Outside { start } => return refuse_range(&stored, start, response),
    };

    let name = item.path.file_name();
    send_as_attachment(response, name, media_type_of(name));
    response.header(header::CONTENT_LENGTH, range.end - range.start);
    if request.method == Method::HEAD {
        return Ok(());
    }
    if range.start > LONG_PREFIX {
        response.flush()?;
    }
    stored.read(range, |piece| {
        response.check_connected()?;
        response.write(piece)
    })
}

/// Answers 416 to a range from `start`, which lies outside the file.
fn refuse_range(stored: &StoredFile<'_>, start: u64, response: &mut ResponseWriter) -> Result<()> {
    let size = stored.content().size;
    // To a client that resumes at the very end, this answer says that its copy is complete. So the
    // file is verified first.
    if start == size {
        stored.read(size..size, |_| response.check_connected())?;
    }
    response.status(StatusCode::RANGE_NOT_SATISFIABLE);
    response.typed_header(ContentRange::unsatisfied_bytes(size));
    response.header(header::CONTENT_TYPE, "text/plain");
    response.write(format!("the range lies outside the {size} bytes\n").as_bytes())
}

fn require_file(item: &ViewItem) -> Result<()> {
    let path = &item.path;
    match item.entry.kind {
        Kind::File { .. } | Kind::Unhashed { .. } => Ok(()),
        Kind::Dir => Err(HttpError::bad_request(format!(
            "{path} is a directory, not a file"
        ))),
        Kind::Symlink { .. } => Err(HttpError::not_found(format!(
            "{path} is a link that is not followed"
        ))),
        _ => Err(HttpError::not_found(format!(
            "{path} has no content in the backup"
        ))),
    }
}

/// A file's tag is its digest, so it is the same in every backup that has that content.
fn tag_for(sha256: &Sha256) -> ETag {
    let quoted = format!("\"{sha256}\"");
    quoted
        .parse()
        .expect("hexadecimal digits in quotes are a tag")
}

/// `range` must not be empty.
fn content_range(range: &Range<u64>, size: u64) -> ContentRange {
    ContentRange::bytes(range.clone(), size).expect("the range has an end")
}

fn media_type_of(name: &[u8]) -> &'static str {
    let guess = mime_guess::from_path(&*String::from_utf8_lossy(name));
    guess.first_raw().unwrap_or("application/octet-stream")
}

/// Sends `NAME.zip`, which holds `tops` and all below them, each under its `path`.
pub(super) fn zip(
    view: &View,
    tops: impl Iterator<Item = Result<ViewItem>>,
    name: &[u8],
    response: &mut ResponseWriter,
) -> Result<()> {
    send_as_attachment(response, &[name, b".zip"].concat(), "application/zip");
    let mut zip = ZipWriter::new(response);
    let mut opener = StoredFileOpener::default();
    for top in tops {
        view.walk(&top?, ALL_LEVELS, &mut |item, _| {
            add_to_zip(&mut zip, &mut opener, view, item)
        })?;
    }
    zip.finish()
}

/// A link that is followed becomes what is behind it. One that could lead out of the unpacked
/// folder is left out, and so are FIFOs and devices.
fn add_to_zip(
    zip: &mut ZipWriter<'_>,
    opener: &mut StoredFileOpener,
    view: &View,
    item: &ViewItem,
) -> Result<()> {
    let item = view.followed(item)?;
    let path = &item.path;
    let meta = &item.entry.meta;
    match &item.entry.kind {
        Kind::Dir if !path.is_root() => zip.add_directory(path, meta),
        Kind::Symlink { target } if leads_down(target) => zip.add_link(path, meta, target),
        Kind::File { .. } | Kind::Unhashed { .. } => {
            let stored = opener.open(view, &item)?;
            let size = stored.content().size;
            zip.add_file(path, meta, size, |take| stored.read(0..size, take))
        }
        _ => Ok(()),
    }
}

/// Makes a browser save the answer under `name`, and never show or run it. The name is given both
/// exactly and in harmless ASCII, for clients that cannot read the exact form.
fn send_as_attachment(response: &mut ResponseWriter, name: &[u8], media_type: &str) {
    let name = Text(name).to_string();
    let is_harmless = |letter: char| letter.is_ascii_alphanumeric() || " .-_+()".contains(letter);
    let ascii = name.replace(|letter| !is_harmless(letter), "_");
    let exact = utf8_percent_encode(&name, NON_ALPHANUMERIC);
    let disposition = format!("attachment; filename=\"{ascii}\"; filename*=UTF-8''{exact}");
    response.header(header::CONTENT_DISPOSITION, disposition);
    response.header(header::CONTENT_TYPE, media_type);
}
