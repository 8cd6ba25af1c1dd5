//! Reads one file of the open backup from start to end, for a destination from which nothing can be
//! taken back: a pipe or a device.

use std::mem;

use hbackup_hash::Hasher;
use hbackup_proto_core::wire::{Batch, Parcel, Piece, Reply, Request, Want};
use hbackup_proto_core::{Content, RelPath};

use super::suspects::confirm_damage;
use crate::connect::{Received, Session};
use crate::error::CommandError;
use crate::{Error, Result};

/// The most zeros that one piece may stand for. They are written out in memory.
const MOST_ZEROS: u32 = 1 << 20;

/// Hands `write` the file at `path`, part by part. The last part is held back until the whole has
/// been verified, so damaged content never looks complete.
pub(crate) fn stream_file(
    session: &mut Session,
    path: &RelPath,
    content: &Content,
    mut write: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let want = Want {
        id: 0,
        path: path.clone(),
        content: *content,
        offset: 0,
    };
    session.send(&Request::Want(Batch::from_iter([want.clone()])))?;
    session.send(&Request::WantsDone)?;

    let mut hasher = Hasher::default();
    let mut held_back = Vec::new();
    // The server's reason, if it has given up on the file.
    let mut abandoned = None;
    while let Some(parcel) = next_parcel(session)? {
        for (piece, bytes) in parcel.pieces() {
            let part = match piece {
                Piece::Whole { .. } | Piece::Data { .. } => bytes.to_vec(),
                Piece::Zeros { len, .. } if *len <= MOST_ZEROS => vec![0; *len as usize],
                Piece::End { .. } => continue,
                Piece::Abandon { reason, .. } => {
                    abandoned = Some(reason.clone());
                    continue;
                }
                _ => return Err(Error::out_of_turn()),
            };
            hasher.update(&part);
            if hasher.size() > content.size {
                return Err(Error::out_of_turn());
            }
            let previous = mem::replace(&mut held_back, part);
            write(&previous)?;
        }
    }
    if abandoned.is_none() && hasher.finish() == *content {
        return write(&held_back);
    }

    // The server is asked in any case, since that is how it comes to mark the damage.
    let is_damaged = confirm_damage(session, &[want])? == [true];
    let path = path.clone();
    let error = match abandoned {
        Some(reason) if is_damaged => CommandError::DamagedContent { path, reason },
        Some(reason) => CommandError::UnreadableContent { path, reason },
        None => CommandError::WrongContent(path),
    };
    Err(error.into())
}

/// The next parcel, or `None` once the server has sent all.
fn next_parcel(session: &mut Session) -> Result<Option<Parcel>> {
    match session.incoming()? {
        Received::Parcel(frame) => Ok(Some(Parcel::decode(frame)?)),
        Received::Reply(Reply::End) => Ok(None),
        Received::Reply(_) => Err(Error::out_of_turn()),
    }
}
