//! Bytes as a field of a JSON object.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value};

/// Puts `bytes` into a JSON object as the string `key`. Where they are not UTF-8 that string is
/// approximate, and `<key>_b64` holds them exactly.
pub fn put_bytes(object: &mut Map<String, Value>, key: &str, bytes: &[u8]) {
    if str::from_utf8(bytes).is_err() {
        object.insert(format!("{key}_b64"), BASE64_STANDARD.encode(bytes).into());
    }
    object.insert(key.to_owned(), String::from_utf8_lossy(bytes).into());
}

/// Reads what `put_bytes` wrote.
pub fn get_bytes(object: &Map<String, Value>, key: &str) -> Option<Vec<u8>> {
    match object.get(&format!("{key}_b64")) {
        Some(exact) => BASE64_STANDARD.decode(exact.as_str()?).ok(),
        None => Some(object.get(key)?.as_str()?.into()),
    }
}
