//! Looks at a store, and damages it, from the outside.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::{Path, PathBuf};

use serde_json::Value;

use crate::{md5, sha256, tree};

/// Where `content` belongs in the store at `store`.
pub fn object(store: &Path, content: &[u8]) -> PathBuf {
    let md5 = md5(content);
    store.join(format!(
        "hashed_file/{}/{}/{md5}_{}",
        &md5[..2],
        &md5[2..4],
        content.len()
    ))
}

pub fn objects(store: &Path) -> Vec<PathBuf> {
    tree::files(&store.join("hashed_file"))
}

/// Fails if a name in `hashed_file/` lies.
#[track_caller]
pub fn assert_truthful(store: &Path) {
    for path in objects(store) {
        assert_eq!(object(store, &fs::read(&path).unwrap()), path);
    }
}

/// Changes a field of a record and its checksum, as someone who can write to the store could.
pub fn edit_record(store: &Path, record: &Value, key: &str, value: Value) {
    let name = format!("{}.json", record["id"].as_str().unwrap());
    let path = tree::files(&store.join("backups"))
        .into_iter()
        .find(|path| path.ends_with(&name))
        .unwrap();
    let mut fields: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    fields.as_object_mut().unwrap().remove("checksum");
    fields[key] = value;
    fields["checksum"] = sha256(fields.to_string().as_bytes()).into();
    fs::write(path, fields.to_string()).unwrap();
}

/// Opens a file of the store for writing, though it may be read-only.
pub fn force_open(path: &Path) -> File {
    let mode = path.metadata().unwrap().permissions();
    fs::set_permissions(path, Permissions::from_mode(0o644)).unwrap();
    let file = File::options().read(true).write(true).open(path).unwrap();
    fs::set_permissions(path, mode).unwrap();
    file
}

/// Flips one bit, a third of the way into the file.
pub fn flip_bit(path: &Path) {
    let (file, mut byte) = (force_open(path), [0]);
    let at = file.metadata().unwrap().len() / 3;
    file.read_exact_at(&mut byte, at).unwrap();
    file.write_all_at(&[byte[0] ^ 1], at).unwrap();
}

/// Cuts the file to half its length.
pub fn truncate(path: &Path) {
    let file = force_open(path);
    file.set_len(file.metadata().unwrap().len() / 2).unwrap();
}

/// Damages every record.
pub fn truncate_records(store: &Path) {
    let files = tree::files(&store.join("backups"));
    let records = files
        .iter()
        .filter(|path| path.extension().is_some_and(|it| it == "json"));
    records.for_each(|record| truncate(record));
}
