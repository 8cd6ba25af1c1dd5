//! Small files travel many to a request, as a zip that is called a bundle.
//!
//! That is only a short cut, so nothing here reports an error. A file that does not come out of its
//! bundle whole is asked for by itself, which also shows what is wrong with it.

use std::io::{Cursor, Read};
use std::mem;

use hbackup_proto_core::RelPath;
use zip::ZipArchive;

use crate::download::Download;
use crate::http::{HsyncCall, HttpConnection};

/// The size of the largest file that is worth bundling.
const LARGEST_FILE: u64 = 64 << 10;
/// A bundle is full at this many files.
const MOST_FILES: usize = 100;
/// A bundle is also full at this many bytes of content and paths.
const MOST_BYTES: u64 = 512 << 10;
/// The last files of a pull are as quickly fetched side by side, if they are fewer than this.
const FEWEST_FILES: usize = 16;
/// The size of the largest zip, which is held in memory. It has ample room for the headers.
const LARGEST_ZIP: u64 = 4 * MOST_BYTES;

/// Sorts downloads into groups, each of which takes one request. A group is either a single file,
/// or the files of a bundle.
pub(crate) struct Bundler {
    /// Whether the server can send bundles at all.
    is_enabled: bool,
    /// The files of the next bundle.
    waiting: Vec<Download>,
    /// The bytes of their content and their paths.
    waiting_bytes: u64,
}

impl Bundler {
    pub(crate) fn new(is_enabled: bool) -> Bundler {
        Bundler {
            is_enabled,
            waiting: Vec::new(),
            waiting_bytes: 0,
        }
    }

    /// Takes a download, and returns a group if one is ready.
    pub(crate) fn push(&mut self, download: Download) -> Option<Vec<Download>> {
        let size = match download.remote.size {
            Some(size) if self.is_enabled && size <= LARGEST_FILE => size,
            _ => return Some(vec![download]),
        };
        self.waiting_bytes += size + download.path.as_bytes().len() as u64;
        self.waiting.push(download);
        if self.waiting.len() < MOST_FILES && self.waiting_bytes < MOST_BYTES {
            return None;
        }
        self.waiting_bytes = 0;
        Some(mem::take(&mut self.waiting))
    }

    /// Returns the groups for the files that are still waiting.
    pub(crate) fn finish(self) -> Vec<Vec<Download>> {
        if self.waiting.len() >= FEWEST_FILES {
            return vec![self.waiting];
        }
        let downloads = self.waiting.into_iter();
        downloads.map(|download| vec![download]).collect()
    }
}

/// A zip that has arrived. The names in it are only looked up, and never become paths.
pub(crate) struct Bundle {
    zip: ZipArchive<Cursor<Vec<u8>>>,
}

impl Bundle {
    /// Asks for the files at these paths in the repository. It returns `None` for any failure.
    pub(crate) fn fetch(connection: &HttpConnection<'_>, paths: &[RelPath]) -> Option<Bundle> {
        let body = connection.call(&HsyncCall::files(paths)).ok()?;
        let mut bytes = Vec::new();
        body.take(LARGEST_ZIP).read_to_end(&mut bytes).ok()?;
        let zip = ZipArchive::new(Cursor::new(bytes)).ok()?;
        Some(Bundle { zip })
    }

    /// The file at `path` in the repository, if it is there with that size and a matching CRC.
    pub(crate) fn content(&mut self, path: &RelPath, size: u64) -> Option<Vec<u8>> {
        let name = str::from_utf8(path.as_bytes()).ok()?;
        let member = self.zip.by_name(name).ok()?;
        if !member.is_file() {
            return None;
        }
        // Asking for one more byte reaches the end, where the CRC is checked, or shows an excess.
        let mut content = Vec::with_capacity(size as usize + 1);
        member.take(size + 1).read_to_end(&mut content).ok()?;
        if content.len() as u64 != size {
            return None;
        }
        Some(content)
    }
}
