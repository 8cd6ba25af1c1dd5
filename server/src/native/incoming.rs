//! What a client sends during a backup. Whatever may come at any point is dealt with here, so that
//! the steps of the backup need not think of it.

use hbackup_proto_core::wire::{Addition, ClientMessage, Frame, FrameKind, Parcel, Reply, Request};
use hbackup_repo::{Draft, Error, StreamInbox};
use hbackup_transfer::{FileReceiver, Receiver, Sender};

pub(super) struct Incoming<'a> {
    draft: &'a Draft,
    rx: &'a mut Receiver,
    tx: &'a Sender,
    streams: FileReceiver<StreamInbox<'a>>,
}

/// What the steps of a backup must handle themselves.
pub(super) enum Received {
    /// Content for a need.
    Parcel(Frame),
    /// Content of eager uploads. Its channel counts from the first of theirs.
    EagerParcel(Frame),
    Request(Request),
    Addition(Addition),
}

impl<'a> Incoming<'a> {
    pub(super) fn new(draft: &'a Draft, rx: &'a mut Receiver, tx: &'a Sender) -> Incoming<'a> {
        Incoming {
            draft,
            rx,
            tx,
            streams: FileReceiver::new(draft.stream_inbox()),
        }
    }

    /// Stores streams, and tells the draft what is said about uploads, until something else comes.
    pub(super) fn next(&mut self) -> Result<Received, Error> {
        loop {
            let frame = self.rx.receive()?;
            let received = if frame.kind == FrameKind::Parcel {
                self.take_parcel(frame)?
            } else {
                match ClientMessage::decode(frame)? {
                    ClientMessage::Request(request) => Some(Received::Request(request)),
                    ClientMessage::Addition(addition) => self.take_addition(addition)?,
                }
            };
            if let Some(received) = received {
                return Ok(received);
            }
        }
    }

    /// Drops a stream that has not ended, and returns the inbox that has had the others.
    pub(super) fn finish(self) -> Result<StreamInbox<'a>, Error> {
        self.streams.finish()
    }

    fn take_parcel(&mut self, mut frame: Frame) -> Result<Option<Received>, Error> {
        if frame.channel == Parcel::STREAM {
            self.streams.receive(frame)?;
            Ok(None)
        } else if frame.channel >= Parcel::FIRST_EAGER {
            frame.channel -= Parcel::FIRST_EAGER;
            Ok(Some(Received::EagerParcel(frame)))
        } else {
            Ok(Some(Received::Parcel(frame)))
        }
    }

    fn take_addition(&mut self, addition: Addition) -> Result<Option<Received>, Error> {
        match addition {
            Addition::Hashed(digests) => self.draft.note_digests(digests)?,
            Addition::EarlierVersion { index, path } => {
                self.draft.choose_earlier_version(index, &path)?;
            }
            Addition::StreamBase(chunks) => {
                let has_client_gone = || self.tx.is_closed();
                let is_agreed = self.draft.agree_on_stream_base(chunks, has_client_gone)?;
                self.tx.send(&Reply::Known(vec![is_agreed]))?;
            }
            addition => return Ok(Some(Received::Addition(addition))),
        }
        Ok(None)
    }
}
