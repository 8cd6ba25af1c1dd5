//! Small files travel many to a request, as a zip from `files`. That is only a short cut: a file
//! that does not come out of the zip whole is asked for by itself, which also names what is wrong.

use std::io::{Cursor, Read};

use hbackup_proto_core::RelPath;
use zip::ZipArchive;

use super::downloader::Download;
use super::http::{self, HttpConnection};

/// Bytes in a file that is worth bundling.
const SMALL: u64 = 64 << 10;
/// A bundle is full at this many files, or bytes of content and paths.
const FILES: usize = 100;
const BYTES: u64 = 512 << 10;
/// Fewer files than this are as quickly fetched side by side.
const FEWEST: usize = 16;
/// Bytes in a zip, which is held in memory: a full bundle with ample room for its headers.
const ZIP: u64 = 4 * BYTES;

/// Groups downloads into requests.
pub(super) struct Bundler {
    enabled: bool,
    waiting: Vec<Download>,
    bytes: u64,
}

impl Bundler {
    pub(super) fn new(enabled: bool) -> Bundler {
        Bundler {
            enabled,
            waiting: Vec::new(),
            bytes: 0,
        }
    }

    /// The next request, if one is ready.
    pub(super) fn push(&mut self, job: Download) -> Option<Vec<Download>> {
        let Some(size) = job.facts.size.filter(|&size| self.enabled && size <= SMALL) else {
            return Some(vec![job]);
        };
        self.bytes += size + job.path.as_bytes().len() as u64;
        self.waiting.push(job);
        (self.waiting.len() == FILES || self.bytes >= BYTES).then(|| {
            self.bytes = 0;
            std::mem::take(&mut self.waiting)
        })
    }

    pub(super) fn finish(self) -> Vec<Vec<Download>> {
        match self.waiting.len() {
            ..FEWEST => self.waiting.into_iter().map(|job| vec![job]).collect(),
            _ => vec![self.waiting],
        }
    }
}

/// A zip that has arrived. Its names are only looked up, and never become paths.
pub(super) struct Bundle(ZipArchive<Cursor<Vec<u8>>>);

impl Bundle {
    pub(super) fn fetch(connection: &HttpConnection<'_>, paths: &[RelPath]) -> Option<Bundle> {
        let numbered = |(number, path)| (format!("path{number}"), http::absolute(path));
        let fields: Vec<_> = paths.iter().enumerate().map(numbered).collect();
        let fields: Vec<_> = fields
            .iter()
            .map(|(key, path)| (&key[..], &path[..]))
            .collect();
        let mut zip = Vec::new();
        connection
            .call("files", &fields)
            .ok()?
            .take(ZIP)
            .read_to_end(&mut zip)
            .ok()?;
        ZipArchive::new(Cursor::new(zip)).ok().map(Bundle)
    }

    /// The file at `path` in the repository, if it is there with that size and a matching CRC.
    pub(super) fn content(&mut self, path: &RelPath, size: u64) -> Option<Vec<u8>> {
        let member = self.0.by_name(str::from_utf8(path.as_bytes()).ok()?).ok();
        let mut content = Vec::with_capacity(size as usize + 1);
        member
            .filter(|it| it.is_file())?
            .take(size + 1)
            .read_to_end(&mut content)
            .ok()?;
        (content.len() as u64 == size).then_some(content)
    }
}
