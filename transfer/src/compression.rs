//! Decides which parcels to compress.
//!
//! Compression pays when the network is the bottleneck. It costs time when the content cannot be
//! compressed, or when the network is faster than zstd. Neither is known beforehand and both can
//! change, so each is found out by trying, and tried again now and then.

use std::time::Instant;

use hbackup_proto_core::wire::Frame;

/// Over how many bytes a rate is measured. In a smaller transfer, speed so plays no part.
const INTERVAL_BYTES: usize = 16 << 20;
/// Below this many bytes a second on one channel, the network is too slow for a trial without
/// compression.
const FAST_RATE: f64 = 16e6;
/// While compression is the faster way, a trial without it comes at least once in so many
/// intervals.
const INTERVALS_BETWEEN_TRIALS: u32 = 16;
/// While compression is the slower way, it is tried again once in so many intervals.
const INTERVALS_BETWEEN_RETRIES: u32 = 64;

/// If a smaller parcel does not compress, that says nothing about those that follow.
const SMALLEST_SAMPLE: usize = 64 << 10;
/// The most parcels that are sent untried after one that did not compress.
const LONGEST_PAUSE: u32 = 32;

/// Decides for the parcels of one channel.
pub struct CompressionPolicy {
    /// It is `None` if the speed of the network plays no part.
    speed: Option<SpeedTrials>,
    /// How many of the coming parcels are sent without trying to compress them.
    pause_left: u32,
    /// How long the pause will be if the next parcel that is tried does not compress.
    next_pause: u32,
}

impl CompressionPolicy {
    /// Compresses whatever can be compressed. It is for a connection with a rate limit, where the
    /// network is always the bottleneck.
    pub(crate) fn by_content() -> CompressionPolicy {
        CompressionPolicy {
            speed: None,
            pause_left: 0,
            next_pause: 0,
        }
    }

    /// As `by_content`, but it stops compressing while the network is faster without.
    pub(crate) fn by_content_and_speed() -> CompressionPolicy {
        CompressionPolicy {
            speed: Some(SpeedTrials::start()),
            ..CompressionPolicy::by_content()
        }
    }

    /// Compresses the channel's next parcel, if that is likely to pay.
    pub(crate) fn apply(&mut self, frame: &mut Frame) {
        if let Some(speed) = &mut self.speed {
            speed.count(frame.body_len());
        }
        // Zeros compress so quickly and so well that it always pays.
        if frame.has_holes() {
            frame.compress();
            return;
        }
        if self.speed.as_ref().is_some_and(|speed| speed.sends_plain) {
            return;
        }
        if self.pause_left > 0 {
            self.pause_left -= 1;
            return;
        }
        if frame.compress() {
            self.next_pause = 0;
        } else if frame.body_len() >= SMALLEST_SAMPLE {
            self.pause_left = self.next_pause;
            self.next_pause = (2 * self.next_pause + 1).min(LONGEST_PAUSE);
        }
    }
}

/// Measures how fast content leaves with and without compression. It keeps to the faster way, and
/// now and then spends an interval on the other.
struct SpeedTrials {
    /// Whether the current interval is sent without compression.
    sends_plain: bool,
    interval_started: Instant,
    interval_bytes: usize,
    /// How many intervals have ended.
    intervals: u32,
    /// Bytes of content a second, with compression. It is `None` until that has been measured.
    compressed_rate: Option<f64>,
    /// The same without compression.
    plain_rate: Option<f64>,
}

impl SpeedTrials {
    fn start() -> SpeedTrials {
        SpeedTrials {
            sends_plain: false,
            interval_started: Instant::now(),
            interval_bytes: 0,
            intervals: 0,
            compressed_rate: None,
            plain_rate: None,
        }
    }

    /// Counts a parcel of `bytes`, as it is before compression.
    fn count(&mut self, bytes: usize) {
        self.interval_bytes += bytes;
        if self.interval_bytes < INTERVAL_BYTES {
            return;
        }
        let seconds = self.interval_started.elapsed().as_secs_f64();
        self.end_interval(self.interval_bytes as f64 / seconds);
        self.interval_started = Instant::now();
        self.interval_bytes = 0;
    }

    /// Takes the `rate` of the interval that has ended, and chooses the way for the next.
    fn end_interval(&mut self, rate: f64) {
        let average = if self.sends_plain {
            &mut self.plain_rate
        } else {
            &mut self.compressed_rate
        };
        *average = match *average {
            Some(earlier) => Some((earlier + rate) / 2.0),
            None => Some(rate),
        };
        self.intervals += 1;
        self.sends_plain = self.should_send_plain();
    }

    fn should_send_plain(&self) -> bool {
        let compressed = self.compressed_rate.unwrap_or(0.0);
        let plain = self.plain_rate.unwrap_or(0.0);
        // Rates swing with the content, and compression takes cores from hashing. So on a fast
        // network it must win clearly, by being more than twice as fast.
        let is_plain_better = plain >= FAST_RATE / 2.0 && plain >= compressed / 2.0;
        if is_plain_better {
            return !self.intervals.is_multiple_of(INTERVALS_BETWEEN_RETRIES);
        }
        // The first trials come sooner. Each lasts for one interval.
        let is_trial_due = self.intervals.is_power_of_two()
            || self.intervals.is_multiple_of(INTERVALS_BETWEEN_TRIALS);
        is_trial_due && !self.sends_plain && compressed >= FAST_RATE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 100 intervals go uncompressed, on a network with these rates.
    fn plain_intervals(compressed: f64, plain: f64) -> usize {
        let mut speed = SpeedTrials::start();
        let mut count = 0;
        for _ in 0..100 {
            speed.end_interval(if speed.sends_plain { plain } else { compressed });
            if speed.sends_plain {
                count += 1;
            }
        }
        count
    }

    #[test]
    fn the_faster_way_is_kept() {
        assert_eq!(plain_intervals(10e6, 2e6), 0);
        assert!(plain_intervals(300e6, 60e6) < 12);
        assert!(plain_intervals(300e6, 900e6) > 90);
    }
}
