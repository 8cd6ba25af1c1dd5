//! Slows the guessing of passwords. After a few failures, a network gets one attempt a second. The
//! wait comes before the check, so hanging up early on a slow answer gains nothing.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

const COST: Duration = Duration::from_secs(1);
/// Failures that go unslowed.
const FREE: Duration = Duration::from_secs(10);
const LONGEST_WAIT: Duration = Duration::from_secs(5);
const NETWORKS: usize = 65_536;

/// One machine can have a whole IPv6 /64.
pub(super) fn network_of(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => address,
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("too many failed logins from this address; try again in a few seconds")]
pub(crate) struct Throttled;

/// For each network, the time until which its failures are paid for.
#[derive(Default)]
pub(crate) struct Throttle(Mutex<HashMap<IpAddr, Instant>>);

impl Throttle {
    /// Charges for an attempt, and returns how long it must wait.
    fn charge(&self, network: IpAddr, now: Instant) -> Result<Duration, Throttled> {
        let mut debts = self.0.lock();
        if debts.len() >= NETWORKS {
            debts.retain(|_, until| *until > now + FREE);
        }
        let until = debts.get(&network).map_or(now, |until| now.max(*until));
        let wait = (until - now).saturating_sub(FREE);
        if wait > LONGEST_WAIT {
            return Err(Throttled);
        }
        debts.insert(network, until + COST);
        Ok(wait)
    }

    /// Runs `check` when its turn comes. One that succeeds costs nothing.
    pub(crate) async fn attempt<T>(
        &self,
        address: IpAddr,
        check: impl FnOnce() -> Option<T>,
    ) -> Result<Option<T>, Throttled> {
        let network = network_of(address);
        let wait = self.charge(network, Instant::now())?;
        if !wait.is_zero() {
            tokio::time::sleep(wait).await;
        }
        Ok(check().inspect(|_| {
            self.0
                .lock()
                .entry(network)
                .and_modify(|until| *until -= COST);
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failures_slow_only_their_own_network_and_are_forgotten() {
        let (throttle, now, guesser) = (Throttle::default(), Instant::now(), [127, 0, 0, 2].into());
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
