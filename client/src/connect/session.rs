//! A connection that has logged in. Its calls block, so they belong on threads outside the runtime.

use hbackup_proto_core::wire::{ServerAddition, ServerMessage};
use std::fmt::Debug;
use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::process;
use hbackup_proto_core::wire::{Addition, Feature, Frame, FrameKind, Reply, Request, Welcome};
use hbackup_terminal as terminal;
use hbackup_transfer::{Connection, Sender};
use serde::Serialize;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use crate::{Error, Result};

/// How long a session that is dropped waits for each of its tasks, unless it is told otherwise.
const CLOSING_TIMEOUT: Duration = Duration::from_secs(5);

/// Dropping a session ends its connection at once, and then waits for what has served it.
pub(crate) struct Session {
    connection: Connection,
    /// What the server has said of itself and of this login.
    pub(crate) welcome: Welcome,
    /// The bytes of eager uploads that the server has reported keeping, until they are taken.
    kept_eagerly: u64,
    /// Whether to print each request and reply.
    debug: bool,
    /// It is the last field, so that the connection is dropped before the tasks are waited for.
    tasks: SessionTasks,
}

/// What a server sends while content is moving.
pub(crate) enum Received {
    Parcel(Frame),
    Reply(Reply),
}

/// The tasks that serve a session: the one that moves its bytes, and any `ssh` or local server.
struct SessionTasks {
    runtime: Arc<Runtime>,
    running: Vec<JoinHandle<()>>,
    /// How long each may take to end, before it is aborted.
    timeout: Duration,
}

impl Session {
    pub(super) fn new(
        connection: Connection,
        welcome: Welcome,
        debug: bool,
        runtime: Arc<Runtime>,
    ) -> Session {
        let tasks = SessionTasks {
            runtime,
            running: Vec::new(),
            timeout: CLOSING_TIMEOUT,
        };
        Session {
            connection,
            welcome,
            kept_eagerly: 0,
            debug,
            tasks,
        }
    }

    /// Has the drop of this session wait for `task` to end.
    pub(super) fn wait_on_drop(&mut self, task: JoinHandle<()>) {
        self.tasks.running.push(task);
    }

    /// Sets how long the drop waits for each task.
    pub(super) fn set_closing_timeout(&mut self, timeout: Duration) {
        self.tasks.timeout = timeout;
    }

    /// The device and inode of the store's directory, if that is on this machine.
    pub(crate) fn local_store_identity(&self) -> Option<(u64, u64)> {
        let store = self.welcome.store;
        if store.boot != process::boot_digest() {
            return None;
        }
        Some((store.device, store.inode))
    }

    /// Whether the server knows this addition to the protocol.
    pub(crate) fn has(&self, feature: Feature) -> bool {
        feature.is_agreed(&self.welcome)
    }

    /// A handle with which other threads can send, or end the connection.
    pub(crate) fn sender(&self) -> Sender {
        self.connection.tx.clone()
    }

    /// Queues a request. If the server has ended the connection, the error is its reason.
    pub(crate) fn send(&mut self, request: &Request) -> Result<()> {
        self.trace("->", request);
        self.send_message(request)
    }

    /// As `send`. The login must have agreed on the addition's feature.
    pub(crate) fn send_addition(&mut self, addition: &Addition) -> Result<()> {
        self.trace("->", addition);
        self.send_message(&addition.tagged())
    }

    /// Waits for the next parcel or reply. A refusal, which ends the connection, is an error.
    pub(crate) fn incoming(&mut self) -> Result<Received> {
        loop {
            let frame = self.connection.rx.receive()?;
            if frame.kind == FrameKind::Parcel {
                return Ok(Received::Parcel(frame));
            }
            let reply = match ServerMessage::decode(frame)? {
                ServerMessage::Reply(reply) => reply,
                ServerMessage::Addition(ServerAddition::KeptEagerly(bytes)) => {
                    self.kept_eagerly = bytes;
                    continue;
                }
            };
            self.trace("<-", &reply);
            return match reply {
                Reply::Refused(refusal) => Err(Error::Refused(refusal)),
                reply => Ok(Received::Reply(reply)),
            };
        }
    }

    /// How many bytes of the last eager uploads the server has kept. They are reported only once.
    pub(crate) fn take_kept_eagerly(&mut self) -> u64 {
        std::mem::take(&mut self.kept_eagerly)
    }

    /// Whether it pays to cut large files into chunks. Within one process, naming a chunk saves no
    /// traffic, and costs a second hashing. It can still save space in the store.
    pub(crate) fn gains_from_chunks(&self) -> bool {
        !self.connection.tx.has_bypass() || self.has(Feature::SharesBlocks)
    }

    /// As `incoming`, when no content is due.
    pub(crate) fn receive(&mut self) -> Result<Reply> {
        match self.incoming()? {
            Received::Reply(reply) => Ok(reply),
            Received::Parcel(_) => Err(Error::out_of_turn()),
        }
    }

    /// Finds out why sending has failed, which the error of sending does not tell. It reads on to
    /// the end, and returns the server's reason if it has given one, or else how the connection
    /// ended.
    pub(crate) fn closing_reason(&mut self) -> Error {
        loop {
            if let Err(error) = self.incoming() {
                return error;
            }
        }
    }

    fn send_message(&mut self, message: &impl Serialize) -> Result<()> {
        let sent = self.connection.tx.send(message);
        sent.map_err(|_| self.closing_reason())
    }

    fn trace(&self, direction: &str, message: &impl Debug) {
        if self.debug {
            terminal::warn(format_args!("{direction} {message:?}"));
        }
    }
}

impl Drop for Session {
    /// Nothing that is still queued matters, since every exchange ends with the server's answer.
    fn drop(&mut self) {
        self.connection.tx.abort();
    }
}

impl Drop for SessionTasks {
    fn drop(&mut self) {
        for mut task in self.running.drain(..) {
            let ended = async { tokio::time::timeout(self.timeout, &mut task).await };
            self.runtime.block_on(ended).ok();
            task.abort();
        }
    }
}
