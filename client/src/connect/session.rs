//! A connection that has logged in: requests, replies, and the end of what serves it.

use std::sync::Arc;
use std::time::Duration;

use hbackup_proto_core::wire::{self, Addition, Feature, Frame, Reply, Request, Welcome};
use hbackup_terminal as terminal;
use hbackup_transfer::{Connection, Sender};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use crate::{Error, Result};

/// How long a closed connection waits for the far end to finish.
const CLOSING: Duration = Duration::from_secs(5);

/// What serves a connection. Dropping it waits for that to end.
struct Tasks {
    runtime: Arc<Runtime>,
    running: Vec<JoinHandle<()>>,
    patience: Duration,
}

impl Drop for Tasks {
    fn drop(&mut self) {
        for mut task in self.running.drain(..) {
            self.runtime
                .block_on(async { tokio::time::timeout(self.patience, &mut task).await.ok() });
            task.abort();
        }
    }
}

pub(crate) struct Session {
    connection: Connection,
    pub(crate) welcome: Welcome,
    debug: bool,
    /// Last, so that the link closes first.
    tasks: Tasks,
}

/// What a server sends while content is moving.
pub(crate) enum Incoming {
    Parcel(Frame),
    Reply(Reply),
}

impl Session {
    pub(super) fn new(
        connection: Connection,
        welcome: Welcome,
        debug: bool,
        runtime: Arc<Runtime>,
    ) -> Session {
        let tasks = Tasks {
            runtime,
            running: Vec::new(),
            patience: CLOSING,
        };
        Session {
            connection,
            welcome,
            debug,
            tasks,
        }
    }

    /// Has the drop of this connection wait for `task`.
    pub(super) fn outlast(&mut self, task: JoinHandle<()>) {
        self.tasks.running.push(task);
    }

    /// How long that drop waits for each task.
    pub(super) fn set_patience(&mut self, patience: Duration) {
        self.tasks.patience = patience;
    }

    /// The device and inode of the store's directory, if that is on this machine.
    pub(crate) fn store_here(&self) -> Option<(u64, u64)> {
        let store = self.welcome.store;
        (store.boot == hbackup_os_core::process::boot_digest())
            .then_some((store.device, store.inode))
    }

    pub(crate) fn sender(&self) -> Sender {
        self.connection.tx.clone()
    }

    /// If the server has ended the connection, the error is its reason.
    pub(crate) fn send(&mut self, request: &Request) -> Result<()> {
        self.trace("->", request);
        self.connection
            .tx
            .send(request)
            .map_err(|error| self.last_word(error))
    }

    /// Whether the server knows this addition to the protocol.
    pub(crate) fn has(&self, feature: Feature) -> bool {
        feature.is_agreed(&self.welcome)
    }

    /// As `send`. The login must have agreed on the addition's feature.
    pub(crate) fn send_addition(&mut self, addition: &Addition) -> Result<()> {
        self.trace("->", addition);
        self.connection
            .tx
            .send(&addition.tagged())
            .map_err(|error| self.last_word(error))
    }

    /// The server's reason for ending the connection, if it gave one, and otherwise `error`.
    pub(crate) fn last_word(&mut self, error: wire::Error) -> Error {
        std::iter::repeat_with(|| self.incoming())
            .find_map(Result::err)
            .unwrap_or(error.into())
    }

    pub(crate) fn incoming(&mut self) -> Result<Incoming> {
        let frame = self.connection.rx.receive()?;
        if frame.kind == wire::FrameKind::Parcel {
            return Ok(Incoming::Parcel(frame));
        }
        let reply = frame.into_message()?;
        self.trace("<-", &reply);
        match reply {
            Reply::Refused(refusal) => Err(Error::Refused(refusal)),
            reply => Ok(Incoming::Reply(reply)),
        }
    }

    pub(crate) fn receive(&mut self) -> Result<Reply> {
        match self.incoming()? {
            Incoming::Reply(reply) => Ok(reply),
            Incoming::Parcel(_) => Err(Error::out_of_turn()),
        }
    }

    fn trace(&self, direction: &str, message: &impl std::fmt::Debug) {
        if self.debug {
            terminal::warn(format_args!("{direction} {message:?}"));
        }
    }
}

impl Drop for Session {
    /// Nothing that is still queued matters: every exchange ends with the server's answer.
    fn drop(&mut self) {
        self.connection.tx.abort();
    }
}
