//! Bounds the connections. Those that have not logged in are counted apart, have a deadline, and
//! are evicted when room is needed, so they can never keep a real client out.
//!
//! A connection gets a [`Ticket`] when it arrives. It is waiting until the ticket is admitted, and
//! a session from then until the ticket is dropped.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use hbackup_proto_core::wire::{Advice, Refusal};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::throttle::network_of;

/// How long a connection may take from its arrival to its login.
const LONGEST_LOGIN: Duration = Duration::from_secs(30);

const MOST_WAITING_FOR_BACKUPS: u64 = 1024;
const MOST_BACKUP_SESSIONS: u64 = 512;
/// The open files that a busy backup session needs.
const FILES_PER_SESSION: u64 = 64;

const MOST_WAITING_FOR_HTTP: u64 = 512;
const MOST_HTTP_SESSIONS: u64 = 256;

/// How many connections a gate lets in.
pub(crate) struct GateLimits {
    waiting: u64,
    sessions: u64,
}

impl GateLimits {
    /// For the port that takes backups, in a process that may have `open_files`, and has enough
    /// threads for `sessions_with_threads`.
    pub(crate) fn for_backups(open_files: u64, sessions_with_threads: u64) -> GateLimits {
        let sessions_with_files = open_files / FILES_PER_SESSION;
        let sessions_that_fit = sessions_with_files.min(sessions_with_threads);
        GateLimits {
            waiting: MOST_WAITING_FOR_BACKUPS.min(open_files / 4),
            sessions: sessions_that_fit.clamp(1, MOST_BACKUP_SESSIONS),
        }
    }

    /// For all HTTP ports together. They have a gate of their own, so that no crowd there keeps a
    /// backup out, and they get only a small part of the open files.
    pub(crate) fn for_http(open_files: u64) -> GateLimits {
        GateLimits {
            waiting: MOST_WAITING_FOR_HTTP.min(open_files / 8),
            sessions: MOST_HTTP_SESSIONS.min(open_files / 16),
        }
    }
}

pub(crate) struct Gate {
    limits: GateLimits,
    state: Mutex<GateState>,
}

#[derive(Default)]
struct GateState {
    /// Connections are numbered as they arrive, so the lowest number is the oldest.
    last_number: u64,
    /// By network, the numbers of the connections that are waiting. No set is empty.
    waiting: HashMap<IpAddr, BTreeSet<u64>>,
    /// For each connection that is waiting, the token that evicts it.
    evictions: HashMap<u64, CancellationToken>,
    sessions: u64,
}

impl Gate {
    pub(crate) fn new(limits: GateLimits) -> Arc<Gate> {
        Arc::new(Gate {
            limits,
            state: Mutex::default(),
        })
    }

    /// Lets a new connection wait. It always succeeds: if too many are waiting, one of those goes.
    pub(crate) fn arrive(
        self: &Arc<Self>,
        address: IpAddr,
        stopping: &CancellationToken,
    ) -> Ticket {
        let mut state = self.state.lock();
        if state.evictions.len() as u64 >= self.limits.waiting {
            state.evict_one();
        }
        let evicted = stopping.child_token();
        let number = state.start_waiting(network_of(address), evicted.clone());
        Ticket {
            address,
            gate: self.clone(),
            number,
            deadline: Instant::now() + LONGEST_LOGIN,
            evicted,
            is_admitted: false,
        }
    }
}

impl GateState {
    /// Returns the new connection's number.
    fn start_waiting(&mut self, network: IpAddr, eviction: CancellationToken) -> u64 {
        self.last_number += 1;
        let number = self.last_number;
        self.waiting.entry(network).or_default().insert(number);
        self.evictions.insert(number, eviction);
        number
    }

    /// Returns the token that evicts the connection, or `None` if it was not waiting.
    fn stop_waiting(&mut self, network: IpAddr, number: u64) -> Option<CancellationToken> {
        if let Some(numbers) = self.waiting.get_mut(&network) {
            numbers.remove(&number);
            if numbers.is_empty() {
                self.waiting.remove(&network);
            }
        }
        self.evictions.remove(&number)
    }

    /// Evicts the oldest connection of the network that has the most, so that a flood pushes out
    /// only itself. Between equal networks, the older connection goes.
    fn evict_one(&mut self) {
        let networks = self.waiting.iter();
        let busiest = networks.max_by_key(|(_, numbers)| (numbers.len(), Reverse(numbers.first())));
        if let Some((&network, numbers)) = busiest
            && let Some(&oldest) = numbers.first()
            && let Some(eviction) = self.stop_waiting(network, oldest)
        {
            eviction.cancel();
        }
    }
}

/// A connection's place at a gate. Dropping it gives the place up.
pub(crate) struct Ticket {
    /// Where the connection comes from.
    pub(crate) address: IpAddr,
    gate: Arc<Gate>,
    number: u64,
    /// When its time to log in is up.
    deadline: Instant,
    evicted: CancellationToken,
    is_admitted: bool,
}

impl Ticket {
    /// Runs a step that comes before the login. It returns `None` if the time to log in is up, the
    /// place is needed, or the daemon stops.
    pub(crate) async fn before_login<T>(&self, step: impl Future<Output = T>) -> Option<T> {
        let unless_evicted = self.evicted.run_until_cancelled(step);
        timeout_at(self.deadline, unless_evicted).await.ok()?
    }

    /// A token that is cancelled when the place is needed, or the daemon stops.
    pub(crate) fn eviction(&self) -> CancellationToken {
        self.evicted.clone()
    }

    /// Makes the connection a session, which is never evicted to make room. It fails if there are
    /// too many sessions. A second call does nothing.
    pub(crate) fn admit(&mut self) -> Result<(), Refusal> {
        if self.is_admitted {
            return Ok(());
        }
        let most_sessions = self.gate.limits.sessions;
        let mut state = self.gate.state.lock();
        if state.sessions >= most_sessions {
            let message = format!("the server is at its limit of {most_sessions} clients");
            tracing::warn!("{message}");
            return Err(Refusal::failed(message).with(Advice::Reconnect));
        }
        state.stop_waiting(network_of(self.address), self.number);
        state.sessions += 1;
        self.is_admitted = true;
        Ok(())
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut state = self.gate.state.lock();
        state.stop_waiting(network_of(self.address), self.number);
        if self.is_admitted {
            state.sessions -= 1;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// It has room for 16 connections that wait, and for one session.
    fn small_gate() -> Arc<Gate> {
        Gate::new(GateLimits::for_backups(64, MOST_BACKUP_SESSIONS))
    }

    #[test]
    fn a_flood_turns_out_its_own_connections() {
        let gate = small_gate();
        let stopping = CancellationToken::new();
        let real = gate.arrive([127, 0, 0, 2].into(), &stopping);
        let flood: Vec<_> = (0..100)
            .map(|_| gate.arrive([127, 0, 0, 3].into(), &stopping))
            .collect();
        assert!(!real.evicted.is_cancelled());
        let still_waiting = flood.iter().filter(|ticket| !ticket.evicted.is_cancelled());
        assert_eq!(still_waiting.count(), 15);
    }

    #[test]
    fn a_session_that_ends_makes_room() {
        let gate = small_gate();
        let stopping = CancellationToken::new();
        let mut first = gate.arrive([127, 0, 0, 1].into(), &stopping);
        let mut second = gate.arrive([127, 0, 0, 1].into(), &stopping);
        assert!(first.admit().is_ok() && second.admit().is_err());
        drop(first);
        assert!(second.admit().is_ok());
    }
}
