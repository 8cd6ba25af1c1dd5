//! Reads one file of the open backup from start to end, for what cannot take it back: a pipe or a
//! device.

use hbackup_hash::Hasher;
use hbackup_proto_core::wire::{Parcel, Piece, Reply, Request, Want};
use hbackup_proto_core::{Content, RelPath};

use super::confirm_damage;
use crate::connect::{Incoming, Session};
use crate::{Error, Result};

/// Hands `write` the file at `path`, part by part. The last part is held back until the whole has
/// verified, so damaged content never looks complete.
pub(crate) fn stream(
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
    session.send(&Request::Want([want.clone()].into_iter().collect()))?;
    session.send(&Request::WantsDone)?;
    let mut hasher = Hasher::default();
    let mut held = Vec::new();
    let mut abandoned = None;
    loop {
        let parcel = match session.incoming()? {
            Incoming::Parcel(frame) => Parcel::decode(frame)?,
            Incoming::Reply(Reply::End) => break,
            Incoming::Reply(_) => return Err(Error::out_of_turn()),
        };
        for (piece, bytes) in parcel.pieces() {
            let next = match piece {
                Piece::Whole { .. } | Piece::Data { .. } => bytes.to_vec(),
                Piece::Zeros {
                    len: len @ ..=0x10_0000,
                    ..
                } => vec![0; *len as usize],
                Piece::End { .. } => continue,
                Piece::Abandon { reason, .. } => {
                    abandoned = Some(reason.clone());
                    continue;
                }
                _ => return Err(Error::out_of_turn()),
            };
            hasher.update(&next);
            if hasher.size() > content.size {
                return Err(Error::out_of_turn());
            }
            write(&std::mem::replace(&mut held, next))?;
        }
    }
    if abandoned.is_none() && hasher.finish() == *content {
        return write(&held);
    }
    let is_confirmed = confirm_damage(session, &[want])? == [true];
    Err(match abandoned {
        Some(why) if is_confirmed => Error::Damage(format!("{path} is damaged: {why}")),
        Some(why) => Error::Failed(format!("{path} cannot be read from the store: {why}")),
        None => Error::Damage(format!(
            "{path} is damaged: its content does not match its digests"
        )),
    })
}
