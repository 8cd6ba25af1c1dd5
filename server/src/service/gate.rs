//! Bounds the connections. Those that have not logged in are counted apart, have a deadline, and are
//! turned out when room is needed, so they can never keep a real client out.

use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use hbackup_proto_core::wire::{Advice, Refusal};
use parking_lot::Mutex;
use tokio::time::{Instant, timeout_at};
use tokio_util::sync::CancellationToken;

use super::throttle::network_of;

const LOGIN_TIME: Duration = Duration::from_secs(30);
const WAITING: u64 = 1024;
const SESSIONS: u64 = 512;
/// Open files that a busy session needs.
const FILES_PER_SESSION: u64 = 64;

#[derive(Default)]
struct State {
    next: u64,
    /// By network, the numbers of the connections that have not logged in.
    waiting: HashMap<IpAddr, BTreeSet<u64>>,
    evictions: HashMap<u64, CancellationToken>,
    sessions: u64,
}

impl State {
    fn stop_waiting(&mut self, network: IpAddr, number: u64) -> Option<CancellationToken> {
        if self
            .waiting
            .get_mut(&network)
            .is_some_and(|numbers| numbers.remove(&number) && numbers.is_empty())
        {
            self.waiting.remove(&network);
        }
        self.evictions.remove(&number)
    }
}

pub(crate) struct Gate {
    most_waiting: u64,
    most_sessions: u64,
    state: Mutex<State>,
}

/// A connection's place, from its arrival to its end.
pub(crate) struct Ticket {
    pub(crate) address: IpAddr,
    gate: Arc<Gate>,
    number: u64,
    deadline: Instant,
    evicted: CancellationToken,
    admitted: bool,
}

impl Gate {
    pub(super) fn new(open_files: u64, sessions_with_threads: u64) -> Arc<Gate> {
        let sessions_with_files = open_files / FILES_PER_SESSION;
        let most_sessions = SESSIONS
            .min(sessions_with_files)
            .min(sessions_with_threads)
            .max(1);
        Gate::with_limits(WAITING.min(open_files / 4), most_sessions)
    }

    pub(crate) fn with_limits(most_waiting: u64, most_sessions: u64) -> Arc<Gate> {
        Arc::new(Gate {
            most_waiting,
            most_sessions,
            state: Mutex::default(),
        })
    }

    pub(super) fn arrive(
        self: &Arc<Self>,
        address: IpAddr,
        stopping: &CancellationToken,
    ) -> Ticket {
        let mut state = self.state.lock();
        if state.evictions.len() as u64 >= self.most_waiting {
            // The oldest connection of the network that has the most.
            let firsts = state
                .waiting
                .iter()
                .filter_map(|(network, all)| Some((all.len(), *all.first()?, *network)));
            let victim =
                firsts.max_by_key(|&(count, number, _)| (count, std::cmp::Reverse(number)));
            victim
                .and_then(|(_, number, network)| state.stop_waiting(network, number))
                .inspect(|it| it.cancel());
        }
        state.next += 1;
        let (number, evicted) = (state.next, stopping.child_token());
        state
            .waiting
            .entry(network_of(address))
            .or_default()
            .insert(number);
        state.evictions.insert(number, evicted.clone());
        let deadline = Instant::now() + LOGIN_TIME;
        Ticket {
            address,
            gate: self.clone(),
            number,
            deadline,
            evicted,
            admitted: false,
        }
    }
}

impl Ticket {
    /// Runs a step before the login. `None` if its time is up, or its place is needed.
    pub(crate) async fn before_login<T>(&self, step: impl Future<Output = T>) -> Option<T> {
        timeout_at(self.deadline, self.evicted.run_until_cancelled(step))
            .await
            .ok()
            .flatten()
    }

    /// Is cancelled when its place is needed, or the daemon stops.
    pub(crate) fn eviction(&self) -> CancellationToken {
        self.evicted.clone()
    }

    /// Makes it a session, unless it is one.
    pub(crate) fn admit(&mut self) -> Result<(), Refusal> {
        if self.admitted {
            return Ok(());
        }
        let mut state = self.gate.state.lock();
        if state.sessions >= self.gate.most_sessions {
            let message = format!(
                "the server is at its limit of {} clients",
                self.gate.most_sessions
            );
            tracing::warn!("{message}");
            return Err(Refusal::failed(message).with(Advice::Reconnect));
        }
        state.stop_waiting(network_of(self.address), self.number);
        state.sessions += 1;
        self.admitted = true;
        Ok(())
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut state = self.gate.state.lock();
        state.stop_waiting(network_of(self.address), self.number);
        state.sessions -= u64::from(self.admitted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_turns_out_its_own_connections() {
        let (gate, stopping) = (Gate::new(64, SESSIONS), CancellationToken::new());
        let real = gate.arrive([127, 0, 0, 2].into(), &stopping);
        let flood: Vec<_> = (0..100)
            .map(|_| gate.arrive([127, 0, 0, 3].into(), &stopping))
            .collect();
        assert!(!real.evicted.is_cancelled());
        assert_eq!(
            flood
                .iter()
                .filter(|ticket| !ticket.evicted.is_cancelled())
                .count(),
            15
        );
    }

    #[test]
    fn a_session_that_ends_makes_room() {
        let (gate, stopping) = (Gate::new(64, SESSIONS), CancellationToken::new());
        let [mut first, mut second] =
            [(); 2].map(|()| gate.arrive([127, 0, 0, 1].into(), &stopping));
        assert!(first.admit().is_ok() && second.admit().is_err());
        drop(first);
        assert!(second.admit().is_ok());
    }
}
