//! Shows any bytes as text that is safe to print.

use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Bytes as text: control characters and invalid UTF-8 become `\xNN`.
pub struct Text<'a>(pub &'a [u8]);

impl<'a> Text<'a> {
    pub fn path(path: &'a Path) -> Text<'a> {
        Text(path.as_os_str().as_bytes())
    }
}

fn moves_text(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::with_capacity(self.0.len());
        let escape = |text: &mut String, bytes: &[u8]| {
            bytes
                .iter()
                .try_for_each(|byte| write!(text, "\\x{byte:02x}"))
        };
        for part in self.0.utf8_chunks() {
            for c in part.valid().chars() {
                if moves_text(c) {
                    escape(&mut text, c.encode_utf8(&mut [0; 4]).as_bytes())?;
                } else {
                    text.push(c);
                }
            }
            escape(&mut text, part.invalid())?;
        }
        f.pad(&text)
    }
}

/// As `Text`, for where the text is a key and two names must never read alike: a backslash that would
/// pass for the start of an escape becomes `\x5c`.
#[doc(hidden)]
pub fn distinctly(bytes: &[u8]) -> String {
    let mut escaped = Vec::with_capacity(bytes.len());
    for (at, &byte) in bytes.iter().enumerate() {
        match bytes[at..] {
            [
                b'\\',
                b'x',
                b'0'..=b'9' | b'a'..=b'f',
                b'0'..=b'9' | b'a'..=b'f',
                ..,
            ] => {
                escaped.extend_from_slice(br"\x5c");
            }
            _ => escaped.push(byte),
        }
    }
    Text(&escaped).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_cannot_drive_a_terminal() {
        let shown = Text(b"a\x1b[2J\n\xff\xc2\x9b\xe6\x96\x87").to_string();
        assert_eq!(shown, "a\\x1b[2J\\x0a\\xff\\xc2\\x9b\u{6587}");
    }

    #[test]
    fn names_that_read_alike_can_be_told_apart() {
        let names: [&[u8]; 5] = [b"\xff", br"\xff", br"\x5cxff", b"\\\xff", br"a\b"];
        assert_eq!(
            names.map(distinctly),
            [r"\xff", r"\x5cxff", r"\x5cx5cxff", r"\\xff", r"a\b"]
        );
    }
}
