//! Hands each parcel to the thread of its channel, so that the channels are hashed and written side
//! by side. A channel's thread is started when its first parcel arrives.

use std::thread::{Scope, ScopedJoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};
use hbackup_os_core::pipeline;
use hbackup_proto_core::wire::{self, Frame};

use crate::destination::Destination;
use crate::receive::FileReceiver;

/// How many parcels can wait for a channel's thread while it works on another.
const QUEUE_LEN: usize = 1;

/// The receiving threads of one transfer. Each has a `FileReceiver` and a destination of its own.
pub struct ReceiverPool<'scope, 'env, D: Destination, F> {
    scope: &'scope Scope<'scope, 'env>,
    new_destination: F,
    /// Indexed by the channel's number. Each is `None` until its first parcel.
    channels: Vec<Option<ChannelThread<'scope, D::Error>>>,
    on_failure: &'scope (dyn Fn() + Sync),
}

struct ChannelThread<'scope, E> {
    /// Dropping this tells the thread that no more parcels will come.
    queue: Sender<ChannelTask>,
    /// The answers to `Report`. The thread holds the other end, so this closes when it has failed.
    /// An end that travelled with the task would stay open, in a queue that nobody reads any more.
    reports: Receiver<()>,
    /// Whether it has had a parcel since the pool last waited for it.
    may_be_busy: bool,
    thread: ScopedJoinHandle<'scope, Result<(), E>>,
}

enum ChannelTask {
    Receive(Frame),
    /// Says that all earlier parcels have been handled.
    Report,
}

impl<'scope, 'env, D, F> ReceiverPool<'scope, 'env, D, F>
where
    D: Destination<Error: Send + 'scope> + Send + 'scope,
    F: Fn() -> D,
{
    /// A pool for the channels that are numbered below `channels`. `new_destination` is called once
    /// for each that is used.
    ///
    /// A thread that fails calls `on_failure`, which must wake whoever waits for the next frame.
    pub fn new(
        scope: &'scope Scope<'scope, 'env>,
        channels: u8,
        new_destination: F,
        on_failure: &'scope (dyn Fn() + Sync),
    ) -> Self {
        ReceiverPool {
            scope,
            new_destination,
            channels: (0..channels).map(|_| None).collect(),
            on_failure,
        }
    }

    /// Hands a parcel to the thread of its channel, and waits if that is behind. If the thread has
    /// failed, the error here is only `Closed`, and `finish` says why.
    pub fn dispatch(&mut self, frame: Frame) -> Result<(), wire::Error> {
        let Some(slot) = self.channels.get_mut(usize::from(frame.channel)) else {
            return Err(wire::Error::malformed("a parcel is on an unknown channel"));
        };
        let channel = match slot {
            Some(channel) => channel,
            None => {
                let destination = (self.new_destination)();
                slot.insert(start_thread(self.scope, destination, self.on_failure)?)
            }
        };
        channel.may_be_busy = true;
        let sent = channel.queue.send(ChannelTask::Receive(frame));
        sent.map_err(|_| wire::Error::Closed)
    }

    /// Waits until every parcel so far has been handled. It fails as `dispatch` does.
    #[doc(hidden)]
    pub fn wait_until_idle(&mut self) -> Result<(), wire::Error> {
        for channel in self.channels.iter_mut().flatten() {
            if !std::mem::take(&mut channel.may_be_busy) {
                continue;
            }
            let sent = channel.queue.send(ChannelTask::Report);
            if sent.is_err() || channel.reports.recv().is_err() {
                return Err(wire::Error::Closed);
            }
        }
        Ok(())
    }

    /// Waits until every parcel has been written, and every thread has ended. If several have
    /// failed, it returns the error of the lowest channel.
    pub fn finish(self) -> Result<(), D::Error> {
        // All the queues are closed first, so that the threads end side by side.
        let mut threads = Vec::new();
        for channel in self.channels.into_iter().flatten() {
            drop(channel.queue);
            threads.push(channel.thread);
        }
        let mut first_error = None;
        for thread in threads {
            if let Err(error) = pipeline::join(thread) {
                first_error.get_or_insert(error);
            }
        }
        match first_error {
            Some(error) => Err(error),
            None => Ok(()),
        }
    }
}

fn start_thread<'scope, D: Destination<Error: Send + 'scope> + Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    destination: D,
    on_failure: &'scope (dyn Fn() + Sync),
) -> Result<ChannelThread<'scope, D::Error>, wire::Error> {
    let (queue, tasks) = bounded(QUEUE_LEN);
    let (report, reports) = bounded(1);
    let thread = pipeline::spawn(scope, move || {
        let result = receive_all(tasks, &report, destination);
        if result.is_err() {
            on_failure();
        }
        result
    })?;
    Ok(ChannelThread {
        queue,
        reports,
        may_be_busy: false,
        thread,
    })
}

/// Receives the parcels of one channel, until its queue closes or one of them fails.
fn receive_all<D: Destination>(
    tasks: Receiver<ChannelTask>,
    report: &Sender<()>,
    destination: D,
) -> Result<(), D::Error> {
    let mut receiver = FileReceiver::new(destination);
    for task in tasks {
        let frame = match task {
            ChannelTask::Receive(frame) => frame,
            ChannelTask::Report => {
                report.send(()).ok();
                continue;
            }
        };
        if let Err(error) = receiver.receive(frame) {
            // The destination must still hear of the files that are open.
            receiver.finish().ok();
            return Err(error);
        }
    }
    receiver.finish()?;
    Ok(())
}
