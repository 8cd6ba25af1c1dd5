//! The progress bar.

use std::fmt::Write;
use std::io::{self, IsTerminal};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use hbackup_proto_core::show;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressState, ProgressStyle};
use parking_lot::Mutex;

/// The bar that lines must not be written across.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

pub(super) fn hidden_during(write: impl FnOnce()) {
    let bar = BAR.lock().clone();
    match bar {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// A bar of no length is drawn full, so each starts with this much.
const EMPTY: u64 = 1;

/// The part of a bar that is a second pass over bytes which it has already counted.
#[derive(Default)]
struct Sending {
    done: AtomicU64,
    all: AtomicU64,
    started: OnceLock<Instant>,
}

/// A rate says little until it has been measured for this long.
const SETTLING: Duration = Duration::from_secs(1);

/// How long the rest of `all` takes at the rate so far. `None` while there is no rate.
fn time_left(done: u64, all: u64, elapsed: Duration) -> Option<Duration> {
    if done >= all {
        return Some(Duration::ZERO);
    }
    if done == 0 || elapsed < SETTLING {
        return None;
    }
    let seconds = elapsed.as_secs_f64() * (all - done) as f64 / done as f64;
    Duration::try_from_secs_f64(seconds.ceil()).ok()
}

/// Reading and sending go on at once, so the slower one decides. Empty if either is unknown.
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

fn sizes(state: &ProgressState, sending: &Sending) -> String {
    let (sent, to_send) = (sending.done.load(Relaxed), sending.all.load(Relaxed));
    let done = state.pos().saturating_sub(sent);
    let all = state.len().unwrap_or(0).saturating_sub(to_send + EMPTY);
    let part = |done, all| format!("{} of {}", show::size(done), show::size(all));
    let rate = |bytes| show::size((bytes as f64 / state.elapsed().as_secs_f64().max(1.0)) as u64);
    let sending_for = sending
        .started
        .get()
        .map(Instant::elapsed)
        .unwrap_or_default();
    let left = show_time_left(
        time_left(done, all, state.elapsed()),
        time_left(sent, to_send, sending_for),
    );
    match to_send {
        0 => format!("{}, {}/s{left}", part(done, all), rate(done)),
        _ => format!(
            "{} read, {} sent{left}",
            part(done, all),
            part(sent, to_send)
        ),
    }
}

/// A bar of bytes on standard error, if that is a terminal. It goes when it is dropped.
pub struct Progress {
    bar: ProgressBar,
    sending: Arc<Sending>,
}

impl Progress {
    pub fn start(doing: &'static str, wanted: bool) -> Progress {
        let bar = ProgressBar::with_draw_target(Some(EMPTY), ProgressDrawTarget::hidden());
        let sending = Arc::<Sending>::default();
        if wanted && io::stderr().is_terminal() {
            let shared = sending.clone();
            let write = move |state: &ProgressState, out: &mut dyn Write| {
                out.write_str(&sizes(state, &shared)).ok();
            };
            let style = ProgressStyle::with_template("{prefix} [{wide_bar}] {sizes} {msg}");
            let style = style.expect("the template is valid");
            bar.set_style(style.with_key("sizes", write).progress_chars("=> "));
            bar.set_prefix(doing);
            bar.set_draw_target(ProgressDrawTarget::stderr());
            bar.enable_steady_tick(Duration::from_millis(200));
            bar.force_draw();
            *BAR.lock() = Some(bar.clone());
        }
        Progress { bar, sending }
    }

    /// More work has come into view.
    pub fn expect(&self, bytes: u64) {
        self.bar.inc_length(bytes);
    }

    /// Sets the total to a guess.
    pub fn estimate(&self, bytes: f64) {
        self.bar.set_length((bytes as u64).saturating_add(EMPTY));
    }

    pub fn advance(&self, bytes: u64) {
        self.bar.inc(bytes);
    }

    /// As `expect`, for bytes that have been read and must be sent too.
    pub fn expect_to_send(&self, bytes: u64) {
        self.sending.started.get_or_init(Instant::now);
        self.sending.all.fetch_add(bytes, Relaxed);
        self.expect(bytes);
    }

    pub fn sent(&self, bytes: u64) {
        self.sending.done.fetch_add(bytes, Relaxed);
        self.advance(bytes);
    }

    pub fn describe(&self, text: String) {
        self.bar.set_message(text);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        *BAR.lock() = None;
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
