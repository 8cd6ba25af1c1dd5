//! Decides which parcels to compress. Compression pays when the link is the bottleneck; it costs
//! when the data is incompressible or the link is faster than zstd.

use std::time::Instant;

use hbackup_proto_core::wire::Frame;

/// Bytes over which a rate is measured. Smaller transfers are always compressed.
const WINDOW: usize = 16 << 20;
/// Bytes a second on one channel below which the link is too slow for a trial without compression.
const FAST: f64 = 16e6;
/// A smaller parcel says nothing about those that follow.
const SMALLEST_SAMPLE: usize = 64 << 10;
/// The most parcels that pass untried after incompressible ones.
const LONGEST_PAUSE: u32 = 32;

/// The policy for one channel.
pub struct CompressionPolicy {
    pace: Option<Pace>,
    pause: u32,
    untried: u32,
    window: (Instant, usize),
}

impl CompressionPolicy {
    /// With `adaptive` off, as under a rate limit, the link's speed plays no part.
    pub(super) fn new(adaptive: bool) -> CompressionPolicy {
        let pace = adaptive.then(Pace::default);
        CompressionPolicy {
            pace,
            pause: 0,
            untried: 0,
            window: (Instant::now(), 0),
        }
    }

    pub(super) fn apply(&mut self, frame: &mut Frame) {
        self.window.1 += frame.body_len();
        if let Some(pace) = self.pace.as_mut().filter(|_| self.window.1 >= WINDOW) {
            pace.measured(self.window.1 as f64 / self.window.0.elapsed().as_secs_f64());
            self.window = (Instant::now(), 0);
        }
        if frame.has_holes() {
            frame.compress();
        } else if self.pace.as_ref().is_some_and(|pace| pace.plain) {
            // The link is faster than zstd.
        } else if self.untried > 0 {
            self.untried -= 1;
        } else if frame.compress() {
            self.pause = 0;
        } else if frame.body_len() >= SMALLEST_SAMPLE {
            self.untried = self.pause;
            self.pause = (2 * self.pause + 1).min(LONGEST_PAUSE);
        }
    }
}

/// Tries both ways, keeps to the faster, and tries the other again now and then.
#[derive(Default)]
struct Pace {
    plain: bool,
    /// Content bytes a second, compressed and plain.
    rates: [Option<f64>; 2],
    windows: u32,
}

impl Pace {
    fn measured(&mut self, rate: f64) {
        let smoothed = &mut self.rates[usize::from(self.plain)];
        *smoothed = Some(smoothed.map_or(rate, |old| (old + rate) / 2.0));
        self.windows += 1;
        let [compressed, plain] = self.rates.map(|rate| rate.unwrap_or(0.0));
        // Rates swing with the content, and compression takes cores from hashing, so it must win clearly.
        let best = plain >= FAST / 2.0 && plain >= 0.5 * compressed;
        let due = self.windows.is_power_of_two() || self.windows.is_multiple_of(16);
        let trial = due && !best && !self.plain;
        let recheck = best && self.windows.is_multiple_of(64);
        self.plain = if trial {
            compressed >= FAST
        } else {
            best && !recheck
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 100 windows, how many go uncompressed.
    fn plain_windows(compressed: f64, plain: f64) -> usize {
        let mut pace = Pace::default();
        let window = |_: &u32| {
            pace.measured(if pace.plain { plain } else { compressed });
            pace.plain
        };
        (0..100).filter(window).count()
    }

    #[test]
    fn the_faster_way_is_kept() {
        assert_eq!(plain_windows(10e6, 2e6), 0);
        assert!(plain_windows(300e6, 60e6) < 12);
        assert!(plain_windows(300e6, 900e6) > 90);
    }
}
