//! The content that a series already holds, as a sorted file of digests that is searched in place.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use hbackup_os_core::{Dir, Scratch, Sorter};
use hbackup_proto_core::Sha256;

use super::Earlier;
use crate::{Error, Result};

pub(super) struct OwnContent {
    file: File,
    count: u64,
}

impl OwnContent {
    pub(super) fn of<'a>(
        backups: impl Iterator<Item = &'a Earlier>,
        staging: &Arc<Dir>,
    ) -> Result<OwnContent> {
        let mut digests = Sorter::new(Scratch::In(staging.clone()));
        for entry in backups.flat_map(Earlier::entries) {
            let pushed = entry?
                .content()
                .map_or(Ok(()), |content| digests.push(content.sha256));
            pushed?;
        }
        let write = || -> std::result::Result<OwnContent, hbackup_os_core::SpoolError> {
            let mut file = BufWriter::new(staging.create(&Dir::temporary_name(), 0o600)?);
            let mut count = 0;
            for digest in digests.finish()? {
                file.write_all(&digest?.0)?;
                count += 1;
            }
            Ok(OwnContent {
                file: file.into_inner().map_err(io::Error::from)?,
                count,
            })
        };
        write().map_err(Error::from)
    }

    pub(super) fn contains(&self, wanted: &Sha256) -> io::Result<bool> {
        let (mut range, mut digest) = (0..self.count, [0; 32]);
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            self.file.read_exact_at(&mut digest, middle * 32)?;
            match digest.cmp(&wanted.0) {
                std::cmp::Ordering::Equal => return Ok(true),
                std::cmp::Ordering::Less => range.start = middle + 1,
                std::cmp::Ordering::Greater => range.end = middle,
            }
        }
        Ok(false)
    }
}
