//! Keeps one direction of a connection to its rate limit.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

/// Under a rate limit, bytes move in this many slices a second, so that they flow evenly.
const SLICES_A_SECOND: u32 = 20;

/// Makes its caller wait after each slice of bytes. Without a rate it does nothing.
pub(super) struct RateLimiter {
    /// The most bytes in a second.
    rate: Option<u64>,
    /// When the bytes so far will have had their time.
    due: Instant,
}

impl RateLimiter {
    pub(super) fn new(rate: Option<u64>) -> RateLimiter {
        RateLimiter {
            rate,
            due: Instant::now(),
        }
    }

    /// The most bytes to move at once.
    pub(super) fn largest_slice(&self) -> u64 {
        match self.rate {
            Some(rate) => (rate / u64::from(SLICES_A_SECOND)).max(1),
            None => u64::MAX,
        }
    }

    /// Waits for as long as the `bytes` that have just moved should have taken.
    pub(super) async fn wait_after(&mut self, bytes: usize) {
        let Some(rate) = self.rate else {
            return;
        };
        // A pause counts for no more than one slice, so that no burst follows it.
        let one_slice_ago = Instant::now() - Duration::from_secs(1) / SLICES_A_SECOND;
        self.due = self.due.max(one_slice_ago);
        self.due += Duration::from_secs_f64(bytes as f64 / rate as f64);
        sleep_until(self.due).await;
    }
}
