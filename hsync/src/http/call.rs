//! The four functions of the hsync protocol that a client needs, each as the form that calls it.

use hbackup_proto_core::RelPath;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

/// The bytes that are percent-encoded in a form.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// A function and its parameters.
pub(crate) struct HsyncCall {
    /// The encoded fields, each after a `&`.
    fields: String,
}

impl HsyncCall {
    /// Asks for the description of the repository, as JSON.
    pub(crate) fn metadata() -> HsyncCall {
        HsyncCall::of("metadata")
    }

    /// Asks for the entry at `path` and for `depth` levels below it, as JSON.
    pub(crate) fn structure(path: &RelPath, depth: usize) -> HsyncCall {
        let mut call = HsyncCall::of("structure");
        call.add("depth", depth.to_string().as_bytes());
        if !path.is_root() {
            call.add_path("path", path);
        }
        call
    }

    /// Asks for the content of one file.
    pub(crate) fn file(path: &RelPath) -> HsyncCall {
        let mut call = HsyncCall::of("file");
        call.add_path("path", path);
        call
    }

    /// Asks for several files, as a zip.
    pub(crate) fn files(paths: &[RelPath]) -> HsyncCall {
        let mut call = HsyncCall::of("files");
        for (number, path) in paths.iter().enumerate() {
            call.add_path(&format!("path{number}"), path);
        }
        call
    }

    /// The body of the request.
    pub(super) fn to_form(&self, repository: &str) -> String {
        let repository = percent_encode(repository.as_bytes(), ESCAPED);
        format!("repository={repository}{}", self.fields)
    }

    fn of(function: &str) -> HsyncCall {
        HsyncCall {
            fields: format!("&function={function}"),
        }
    }

    /// Servers take a path with a leading slash.
    fn add_path(&mut self, key: &str, path: &RelPath) {
        self.add(key, &[b"/", path.as_bytes()].concat());
    }

    fn add(&mut self, key: &str, value: &[u8]) {
        self.fields += &format!("&{key}={}", percent_encode(value, ESCAPED));
    }
}
