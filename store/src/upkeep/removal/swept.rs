//! The result of a sweep.

use hbackup_repo::Error;

use crate::Result;

/// What a sweep has removed, or would remove.
#[derive(Debug, Default)]
pub struct Swept {
    /// How many trees went that a crash had left. Those of the backups just removed do not count.
    pub trees: u64,
    /// How many interrupted backups went that nobody had taken up for a week.
    pub stagings: u64,
    /// How many objects went.
    pub objects: u64,
    /// The size of those objects together.
    pub bytes: u64,
    /// The damage that kept objects from being removed, if there was any.
    pub stopped: Option<String>,
}

impl Swept {
    /// Returns the result for the objects alone. An error that is damage becomes a part of it, and
    /// any other stays an error.
    pub(super) fn of_objects(freed: Result<FreedObjects>) -> Result<Swept> {
        match freed {
            Ok(freed) => Ok(Swept {
                objects: freed.count,
                bytes: freed.bytes,
                ..Swept::default()
            }),
            Err(damage @ (Error::Damaged(_) | Error::Manifest { .. })) => Ok(Swept {
                stopped: Some(damage.to_string()),
                ..Swept::default()
            }),
            Err(error) => Err(error),
        }
    }
}

/// Counts the objects that go.
#[derive(Default)]
pub(super) struct FreedObjects {
    count: u64,
    bytes: u64,
}

impl FreedObjects {
    pub(super) fn add(&mut self, size: u64) {
        self.count += 1;
        self.bytes += size;
    }
}
