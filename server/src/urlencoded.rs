//! The encoding of HTML forms, which the text protocol uses for names too.

/// Turns each `+` into a space and each `%XX` into its byte. The result need not be UTF-8, since a
/// file's name need not be.
pub(crate) fn decode(field: &[u8]) -> Vec<u8> {
    let with_spaces: Vec<u8> = field
        .iter()
        .map(|&byte| if byte == b'+' { b' ' } else { byte })
        .collect();
    percent_encoding::percent_decode(&with_spaces).collect()
}
