//! A record as it is stored: JSON with a checksum, in a file that is named by the backup's id.
//! Markers and spares hold their copies of a record in the same form.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;

use hbackup_os_core::lock;
use hbackup_proto_core::{BackupId, Record, Sha256, show};
use hbackup_repo::series_key;
use serde_json::{Map, Value};

/// The most bytes that are read of a file that holds a record.
pub(super) const LARGEST_RECORD: u64 = 1 << 20;
const CHECKSUM: &str = "checksum";

/// Why a record cannot be read.
#[derive(Debug, thiserror::Error)]
pub(super) enum RecordFault {
    #[error("it is missing")]
    Missing,
    #[error("{}", show::cause(.0))]
    Io(io::Error),
    #[error("it is empty or garbled")]
    Garbled,
    #[error("it is no JSON object")]
    NoObject,
    #[error("its checksum is wrong")]
    WrongChecksum,
    /// It holds what `Record::from_json` has to say about the field.
    #[error("{0}")]
    InvalidField(String),
    #[error("it is the record of another backup")]
    Misplaced,
}

pub(super) fn file_name(id: &BackupId) -> Vec<u8> {
    format!("{id}.json").into_bytes()
}

/// Returns the id of the record whose file has this name, if it is such a name.
pub(super) fn id_in_file_name(file_name: &[u8]) -> Option<BackupId> {
    let id = str::from_utf8(file_name.strip_suffix(b".json")?).ok()?;
    BackupId::try_from(id.to_owned()).ok()
}

/// Reads a file that holds a record, and that has just been opened.
pub(super) fn read_file(file: &File) -> io::Result<Vec<u8>> {
    lock::read_when_free(file, LARGEST_RECORD)
}

/// Returns a record's fields, with their checksum.
pub(super) fn to_json(record: &Record) -> Value {
    let mut fields = record.to_json();
    fields.insert(CHECKSUM.to_owned(), checksum(&fields));
    fields.into()
}

/// Undoes `to_json`, if the checksum is right.
pub(super) fn from_json(value: Value) -> Result<Record, RecordFault> {
    let Value::Object(mut fields) = value else {
        return Err(RecordFault::NoObject);
    };
    let stated = fields.remove(CHECKSUM);
    if stated != Some(checksum(&fields)) {
        return Err(RecordFault::WrongChecksum);
    }
    Record::from_json(&fields).map_err(RecordFault::InvalidField)
}

/// Parses a file, which must hold the record `id` of the series whose directory is called `series`.
pub(super) fn parse(bytes: &[u8], series: &str, id: &BackupId) -> Result<Record, RecordFault> {
    let value = serde_json::from_slice(bytes).map_err(|_| RecordFault::Garbled)?;
    let record = from_json(value)?;
    if record.id != *id || series_key(&record.series()) != series {
        return Err(RecordFault::Misplaced);
    }
    Ok(record)
}

/// Returns the SHA-256 of the fields, written as compact JSON with sorted keys.
fn checksum(fields: &Map<String, Value>) -> Value {
    let sorted: BTreeMap<_, _> = fields.iter().collect();
    let json = serde_json::to_vec(&sorted).expect("it is JSON");
    Sha256::of(&json).to_string().into()
}
