//! Shows any bytes as text that is safe to print.
//!
//! Whoever can make a file chooses its name. Printed as it is, a name could send commands to a
//! terminal, or start a forged line in a log.

use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Displays bytes as text, in which control characters and invalid UTF-8 become `\xNN`.
pub struct Text<'a>(pub &'a [u8]);

impl<'a> Text<'a> {
    pub fn path(path: &'a Path) -> Text<'a> {
        Text(path.as_os_str().as_bytes())
    }
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The text is put together first, so that it can be padded to a width as a whole.
        let mut text = String::with_capacity(self.0.len());
        for part in self.0.utf8_chunks() {
            for character in part.valid().chars() {
                if is_unsafe_to_print(character) {
                    let mut buffer = [0; 4];
                    push_escaped(&mut text, character.encode_utf8(&mut buffer).as_bytes())?;
                } else {
                    text.push(character);
                }
            }
            push_escaped(&mut text, part.invalid())?;
        }
        f.pad(&text)
    }
}

/// Whether it is a control character, or one of Unicode's own that end a line or change the
/// direction of writing.
fn is_unsafe_to_print(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn push_escaped(text: &mut String, bytes: &[u8]) -> fmt::Result {
    for byte in bytes {
        write!(text, "\\x{byte:02x}")?;
    }
    Ok(())
}

/// Shows bytes as [`Text`] does, but so that two names never read alike, as a key requires. For
/// that, a backslash which would pass for the start of an escape becomes `\x5c`.
#[doc(hidden)]
pub fn distinctly(bytes: &[u8]) -> String {
    let mut escaped = Vec::with_capacity(bytes.len());
    for (position, &byte) in bytes.iter().enumerate() {
        if starts_with_escape(&bytes[position..]) {
            escaped.extend_from_slice(br"\x5c");
        } else {
            escaped.push(byte);
        }
    }
    Text(&escaped).to_string()
}

/// Whether `bytes` start with `\xNN`, as `Text` would write it.
fn starts_with_escape(bytes: &[u8]) -> bool {
    let is_digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
    matches!(*bytes, [b'\\', b'x', high, low, ..] if is_digit(high) && is_digit(low))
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
