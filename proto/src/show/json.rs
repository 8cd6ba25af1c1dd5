//! Bytes as a field of a JSON object.
//!
//! A name can be any bytes, but a JSON string must be Unicode. So a field is always a string that
//! people can read, and where that loses something, a second field has the bytes in base64.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value};

/// Puts `bytes` into a JSON object as the string `key`. Where they are not UTF-8, that string is
/// approximate, and `<key>_b64` holds them exactly.
pub fn put_bytes(object: &mut Map<String, Value>, key: &str, bytes: &[u8]) {
    if str::from_utf8(bytes).is_err() {
        object.insert(base64_key(key), BASE64_STANDARD.encode(bytes).into());
    }
    object.insert(key.to_owned(), String::from_utf8_lossy(bytes).into());
}

/// Reads what [`put_bytes`] wrote. It returns `None` if the field is missing or malformed.
pub fn get_bytes(object: &Map<String, Value>, key: &str) -> Option<Vec<u8>> {
    if let Some(exact) = object.get(&base64_key(key)) {
        return BASE64_STANDARD.decode(exact.as_str()?).ok();
    }
    let text = object.get(key)?.as_str()?;
    Some(text.into())
}

fn base64_key(key: &str) -> String {
    format!("{key}_b64")
}
