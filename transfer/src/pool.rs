//! A thread for each channel on which parcels arrive, started when the first does.

use std::thread::{Scope, ScopedJoinHandle};

use crossbeam_channel::{Sender, bounded};
use hbackup_proto_core::wire::{self, Frame};

use super::{Destination, FileReceiver};
use hbackup_os_core::pipeline;

type Lane<'scope, E> = (Sender<Frame>, ScopedJoinHandle<'scope, Result<(), E>>);

pub struct ReceiverPool<'scope, 'env, D: Destination, F> {
    scope: &'scope Scope<'scope, 'env>,
    destination: F,
    lanes: Vec<Option<Lane<'scope, D::Error>>>,
    on_failure: &'scope (dyn Fn() + Sync),
}

impl<'scope, 'env, D, F> ReceiverPool<'scope, 'env, D, F>
where
    D: Destination<Error: Send + 'scope> + Send + 'scope,
    F: Fn() -> D,
{
    /// A lane that fails calls `on_failure`, which must wake whoever waits for the next frame.
    pub fn new(
        scope: &'scope Scope<'scope, 'env>,
        channels: u8,
        destination: F,
        on_failure: &'scope (dyn Fn() + Sync),
    ) -> Self {
        ReceiverPool {
            scope,
            destination,
            lanes: (0..channels).map(|_| None).collect(),
            on_failure,
        }
    }

    /// Hands a parcel to its lane. If that has failed, `finish` says why.
    pub fn dispatch(&mut self, frame: Frame) -> Result<(), wire::Error> {
        let unknown = || wire::Error::malformed("a parcel is on an unknown channel");
        let lane = self
            .lanes
            .get_mut(usize::from(frame.channel))
            .ok_or_else(unknown)?;
        let (frames, _) = match lane {
            Some(lane) => lane,
            None => {
                let (frames, queue) = bounded(1);
                let destination = (self.destination)();
                let on_failure = self.on_failure;
                let receive = move || {
                    let mut receiver = FileReceiver::new(destination);
                    let unpacked = queue.iter().try_for_each(|frame| receiver.receive(frame));
                    let outcome = unpacked.and(receiver.finish().map(drop));
                    outcome.inspect_err(|_| on_failure())
                };
                lane.insert((frames, pipeline::spawn(self.scope, receive)?))
            }
        };
        frames.send(frame).map_err(|_| wire::Error::Closed)
    }

    /// Waits until every parcel is unpacked.
    pub fn finish(self) -> Result<(), D::Error> {
        let threads: Vec<_> = self
            .lanes
            .into_iter()
            .flatten()
            .map(|(_, thread)| thread)
            .collect();
        let outcomes: Vec<_> = threads.into_iter().map(pipeline::join).collect();
        outcomes.into_iter().collect()
    }
}
