//! The progress bar.
//!
//! It counts bytes. A backup makes two passes over them: it reads every changed file to hash it,
//! and then sends those that the server lacks. The bar's length is the sum of both passes, and the
//! text beside it shows them apart.

use std::fmt::Write;
use std::io::{self, IsTerminal};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use hbackup_proto_core::show;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressState, ProgressStyle};
use parking_lot::Mutex;

/// A bar of no length would be drawn full, so each starts with this length.
const INITIAL_LENGTH: u64 = 1;
const REDRAW_INTERVAL: Duration = Duration::from_millis(200);
/// A rate says little until it has been measured for this long.
const SHORTEST_MEASUREMENT: Duration = Duration::from_secs(1);

/// The bar that is on the screen, if there is one.
static VISIBLE_BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Takes the bar off the screen while `write` prints, so that no line is written across it.
pub(crate) fn with_bar_hidden(write: impl FnOnce()) {
    let bar = VISIBLE_BAR.lock().clone();
    match bar {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// A bar of bytes on standard error. It leaves the screen when it is dropped. There should be only
/// one at a time.
pub struct Progress {
    bar: ProgressBar,
    sending: Arc<SendingPass>,
}

/// The part of a bar's counts that belongs to the second pass.
#[derive(Default)]
struct SendingPass {
    done: AtomicU64,
    total: AtomicU64,
    /// When there was first something to send.
    started: OnceLock<Instant>,
}

impl Progress {
    /// Starts a bar with the label `doing`. It is drawn only if it is `wanted` and standard error
    /// is a terminal, but its methods can be called either way.
    pub fn start(doing: &'static str, wanted: bool) -> Progress {
        let progress = Progress {
            bar: ProgressBar::with_draw_target(Some(INITIAL_LENGTH), ProgressDrawTarget::hidden()),
            sending: Arc::default(),
        };
        if wanted && io::stderr().is_terminal() {
            progress.make_visible(doing);
        }
        progress
    }

    fn make_visible(&self, label: &'static str) {
        let sending = self.sending.clone();
        let write_sizes = move |state: &ProgressState, out: &mut dyn Write| {
            let _ = out.write_str(&show_sizes(state, &sending));
        };
        let style = ProgressStyle::with_template("{prefix} [{wide_bar}] {sizes} {msg}")
            .expect("the template is valid")
            .with_key("sizes", write_sizes)
            .progress_chars("=> ");
        self.bar.set_style(style);
        self.bar.set_prefix(label);
        self.bar.set_draw_target(ProgressDrawTarget::stderr());
        self.bar.enable_steady_tick(REDRAW_INTERVAL);
        self.bar.force_draw();
        *VISIBLE_BAR.lock() = Some(self.bar.clone());
    }

    /// Adds to the total, as more work comes into view.
    pub fn expect(&self, bytes: u64) {
        self.bar.inc_length(bytes);
    }

    /// Replaces the total by a guess.
    pub fn estimate(&self, bytes: f64) {
        let length = (bytes as u64).saturating_add(INITIAL_LENGTH);
        self.bar.set_length(length);
    }

    /// Counts bytes as done.
    pub fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
    }

    /// Adds to the total of the second pass: these bytes have been read, and must be sent too.
    pub fn expect_to_send(&self, bytes: u64) {
        self.sending.started.get_or_init(Instant::now);
        self.sending.total.fetch_add(bytes, Relaxed);
        self.expect(bytes);
    }

    /// Counts bytes of the second pass as done.
    pub fn sent(&self, bytes: u64) {
        self.sending.done.fetch_add(bytes, Relaxed);
        self.advance(bytes);
    }

    /// Sets the text at the end of the line.
    pub fn describe(&self, text: String) {
        self.bar.set_message(text);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        *VISIBLE_BAR.lock() = None;
    }
}

/// The text beside the bar: how far each pass has come, and how long the rest will take.
fn show_sizes(state: &ProgressState, sending: &SendingPass) -> String {
    let sent = sending.done.load(Relaxed);
    let to_send = sending.total.load(Relaxed);
    let read = state.pos().saturating_sub(sent);
    let length = state.len().unwrap_or(0);
    let to_read = length.saturating_sub(to_send + INITIAL_LENGTH);

    let sending_time = match sending.started.get() {
        Some(started) => started.elapsed(),
        None => Duration::ZERO,
    };
    let left = show_time_left(
        time_left(read, to_read, state.elapsed()),
        time_left(sent, to_send, sending_time),
    );

    let read_part = show_part(read, to_read);
    if to_send > 0 {
        let sent_part = show_part(sent, to_send);
        return format!("{read_part} read, {sent_part} sent{left}");
    }
    let seconds = state.elapsed().max(SHORTEST_MEASUREMENT).as_secs_f64();
    let rate = show::size((read as f64 / seconds) as u64);
    format!("{read_part}, {rate}/s{left}")
}

fn show_part(done: u64, total: u64) -> String {
    format!("{} of {}", show::size(done), show::size(total))
}

/// How long the rest of a pass will take at its rate so far, or `None` while it has no rate.
fn time_left(done: u64, total: u64, elapsed: Duration) -> Option<Duration> {
    if done >= total {
        return Some(Duration::ZERO);
    }
    if done == 0 || elapsed < SHORTEST_MEASUREMENT {
        return None;
    }
    let seconds = elapsed.as_secs_f64() * (total - done) as f64 / done as f64;
    Duration::try_from_secs_f64(seconds.ceil()).ok()
}

/// The passes go on at once, so the slower one decides. The text is empty if either's time is
/// unknown, or if nothing is left.
fn show_time_left(reading: Option<Duration>, sending: Option<Duration>) -> String {
    let (Some(reading), Some(sending)) = (reading, sending) else {
        return String::new();
    };
    let left = reading.max(sending);
    match left.as_secs() {
        0 => String::new(),
        seconds @ 1..60 => format!(", {seconds}s left"),
        _ => format!(", {} left", show::duration(left)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_is_that_of_the_slower_pass() {
        let elapsed = Duration::from_secs(30);
        let reading = time_left(50, 100, elapsed);
        assert_eq!(
            show_time_left(reading, time_left(0, 0, elapsed)),
            ", 30s left"
        );
        assert_eq!(
            show_time_left(reading, time_left(10, 50, elapsed)),
            ", 2m 0s left"
        );
    }

    #[test]
    fn no_time_is_shown_without_a_rate_or_with_nothing_left() {
        let elapsed = Duration::from_secs(30);
        let finished = time_left(100, 100, elapsed);
        assert_eq!(show_time_left(finished, time_left(0, 50, elapsed)), "");
        assert_eq!(
            show_time_left(time_left(1, 50, Duration::from_millis(5)), finished),
            ""
        );
        assert_eq!(show_time_left(finished, finished), "");
    }
}
