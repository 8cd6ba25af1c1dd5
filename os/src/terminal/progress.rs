//! The progress bar.

use std::fmt::Write;
use std::io::{self, IsTerminal};
use std::time::Duration;

use hbackup_proto::show;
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

/// With sizes as every command shows them.
fn style() -> ProgressStyle {
    let sizes = |state: &ProgressState, out: &mut dyn Write| {
        let numbers = [state.pos(), state.len().unwrap_or(0), state.per_sec() as u64];
        let [done, all, rate] = numbers.map(show::size);
        write!(out, "{done} of {all}, {rate}/s").ok();
    };
    let style = ProgressStyle::with_template("{prefix} [{wide_bar}] {sizes} {msg}");
    style.expect("the template is valid").with_key("sizes", sizes).progress_chars("=> ")
}

/// A bar of bytes on standard error, if that is a terminal. It goes when it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn start(doing: &'static str, wanted: bool) -> Progress {
        let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
        if wanted && io::stderr().is_terminal() {
            bar.set_style(style());
            bar.set_prefix(doing);
            bar.set_draw_target(ProgressDrawTarget::stderr());
            bar.enable_steady_tick(Duration::from_millis(200));
            bar.force_draw();
            *BAR.lock() = Some(bar.clone());
        }
        Progress(bar)
    }

    /// More work has come into view.
    pub fn expect(&self, bytes: u64) {
        self.0.inc_length(bytes);
    }

    /// Sets the total to a guess.
    pub fn estimate(&self, bytes: f64) {
        self.0.set_length(bytes as u64);
    }

    pub fn advance(&self, bytes: u64) {
        self.0.inc(bytes);
    }

    pub fn describe(&self, text: String) {
        self.0.set_message(text);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
        *BAR.lock() = None;
    }
}
