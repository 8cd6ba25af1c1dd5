//! Slows the guessing of passwords. After a few failures, a network gets one attempt a second.
//!
//! Each attempt puts its network a second into debt, and a success takes that back. A debt runs
//! out as time passes, and an attempt waits until the debt is small. The wait comes before the
//! check, so hanging up early on a slow answer gains nothing.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const COST_OF_ATTEMPT: Duration = Duration::from_secs(1);
/// A debt of up to this much slows nobody.
const FREE_DEBT: Duration = Duration::from_secs(10);
/// An attempt that would wait longer is refused.
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// When this many networks are known, those that are not being slowed are forgotten.
const MOST_NETWORKS: usize = 65_536;

/// The addresses that count as one client. One machine can have a whole IPv6 /64.
pub(super) fn network_of(address: IpAddr) -> IpAddr {
    const PREFIX: u128 = u128::MAX << 64;
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() & PREFIX).into(),
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("too many failed logins from this address; try again in a few seconds")]
pub(crate) struct Throttled;

#[derive(Default)]
pub(crate) struct LoginThrottle {
    /// For each network, the time at which its debt runs out.
    debts: Mutex<HashMap<IpAddr, Instant>>,
}

impl LoginThrottle {
    /// Runs `check` when its turn comes. If that returns something, the attempt costs nothing.
    pub(super) async fn attempt<T>(
        &self,
        address: IpAddr,
        check: impl FnOnce() -> Option<T>,
    ) -> Result<Option<T>, Throttled> {
        let network = network_of(address);
        let wait = self.charge(network, Instant::now())?;
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        let found = check();
        if found.is_some() {
            self.refund(network);
        }
        Ok(found)
    }

    /// Charges for an attempt, and returns how long it must wait. One that is refused is free.
    fn charge(&self, network: IpAddr, now: Instant) -> Result<Duration, Throttled> {
        let mut debts = self.debts.lock();
        if debts.len() >= MOST_NETWORKS {
            debts.retain(|_, until| *until > now + FREE_DEBT);
        }
        let until = debts.get(&network).copied().unwrap_or(now).max(now);
        let wait = (until - now).saturating_sub(FREE_DEBT);
        if wait > LONGEST_WAIT {
            return Err(Throttled);
        }
        debts.insert(network, until + COST_OF_ATTEMPT);
        Ok(wait)
    }

    fn refund(&self, network: IpAddr) {
        if let Some(until) = self.debts.lock().get_mut(&network) {
            *until -= COST_OF_ATTEMPT;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_slow_only_their_own_network_and_are_forgotten() {
        let throttle = LoginThrottle::default();
        let now = Instant::now();
        let guesser = [127, 0, 0, 2].into();
        let waits: Vec<_> = (0..17)
            .map(|_| throttle.charge(guesser, now).map(|wait| wait.as_secs()))
            .collect();
        assert_eq!(
            waits[9..],
            [
                Ok(0),
                Ok(0),
                Ok(1),
                Ok(2),
                Ok(3),
                Ok(4),
                Ok(5),
                Err(Throttled)
            ]
        );
        assert_eq!(
            throttle.charge([127, 0, 0, 3].into(), now),
            Ok(Duration::ZERO)
        );
        assert_eq!(
            throttle.charge(guesser, now + Duration::from_secs(20)),
            Ok(Duration::ZERO)
        );
    }
}
