//! The encoding of HTML forms, which the text protocol uses for names too. Values are bytes.

pub(crate) fn decode(field: &[u8]) -> Vec<u8> {
    let spaced: Vec<u8> = field
        .iter()
        .map(|&byte| if byte == b'+' { b' ' } else { byte })
        .collect();
    percent_encoding::percent_decode(&spaced).collect()
}
