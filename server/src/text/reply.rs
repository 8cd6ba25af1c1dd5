//! The replies of the text protocol. The original's clients must understand them, so their words
//! are fixed, a misspelling included.

use hbackup_proto_core::show::Text;
use hbackup_store::Added;

/// The most bytes in a reply, with its newline. The original's Python client reads a reply with one
/// `recv(100)`.
const LONGEST_REPLY: usize = 100;

pub(super) struct TextReply {
    /// It ends in a newline.
    pub(super) line: String,
    /// Whether the server closes the connection after it.
    pub(super) is_last: bool,
}

impl TextReply {
    /// The session goes on after this reply.
    pub(super) fn new(line: impl Into<String>) -> TextReply {
        TextReply {
            line: line.into(),
            is_last: false,
        }
    }

    /// The session ends with this reply.
    pub(super) fn last(line: impl Into<String>) -> TextReply {
        TextReply {
            line: line.into(),
            is_last: true,
        }
    }

    pub(super) fn for_file(added: Added) -> TextReply {
        TextReply::new(match added {
            Added::New => "OK file in server\n",
            Added::Same => "OK same file in server\n",
            Added::Reserved => "ERROR file exists: the name is in a recorded backup\n",
            Added::Garbled => {
                "ERROR upload file md5sum error, maybe file changed during uploading\n"
            }
            Added::Taken | Added::Unknown => "ERROR file exists, with other content\n",
        })
    }

    pub(super) fn for_make_dir(added: Added) -> TextReply {
        match added {
            Added::New => TextReply::new("OK mkdir\n"),
            Added::Same => TextReply::new("OK mkdir, dir in server\n"),
            Added::Reserved => {
                TextReply::last("ERROR mkdir, the name is in a recorded backup, exit\n")
            }
            _ => TextReply::last("ERROR mkdir, name exists, exit\n"),
        }
    }

    pub(super) fn for_make_link(added: Added) -> TextReply {
        match added {
            Added::New => TextReply::new("OK mklink\n"),
            Added::Same => TextReply::new("OK mklink, link in server\n"),
            Added::Reserved => {
                TextReply::last("ERROR mklink, the name is in a recorded backup, exit\n")
            }
            _ => TextReply::last("ERROR mklink, name exists, exit\n"),
        }
    }

    pub(super) fn for_unknown_request() -> TextReply {
        TextReply::last("ERROR unknow cmd, exit\n")
    }
}

/// `ERROR` and the reason, which is escaped so that it stays one line.
pub(super) fn error_line(why: &str) -> String {
    fitted_line(format!("ERROR {}", Text(why.as_bytes())))
}

/// Cuts `text` to the length of a reply, and ends it with a newline.
pub(super) fn fitted_line(mut text: String) -> String {
    text.truncate(text.floor_char_boundary(LONGEST_REPLY - 1));
    text.push('\n');
    text
}
