//! The one way to print: messages, reports and the progress bar.

use std::fmt::Display;
use std::io::{self, BufWriter, IsTerminal, Stdout, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use hbackup_proto::show::Text;
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use parking_lot::Mutex;
use serde_json::Value;

use crate::syslog::{self, Severity};
use crate::{Context, Error};

/// The bar that lines must not be written across.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);
static PROGRAM: OnceLock<&str> = OnceLock::new();
static SYSLOG: AtomicBool = AtomicBool::new(false);

/// Sets the name with which messages start.
pub(crate) fn name_program(name: &'static str) {
    PROGRAM.get_or_init(|| name);
}

/// Sends all later messages to the system's log as well.
pub fn copy_to_syslog() {
    SYSLOG.store(true, Relaxed);
}

fn log(severity: Severity, line: impl Display) {
    if SYSLOG.load(Relaxed) {
        syslog::send(PROGRAM.get().unwrap_or(&"hbackup"), severity, &line.to_string());
    }
}

/// A failure to print must not stop a backup, so it is ignored here.
fn emit(mut stream: impl Write, line: &str) {
    let bar = BAR.lock().clone();
    let mut write = || drop(stream.write_all(line.as_bytes()));
    match bar {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

/// A line about work that has been done, on standard output.
pub fn say(line: impl Display) {
    log(Severity::Info, &line);
    emit(io::stdout(), &format!("{line}\n"));
}

/// As `say`, on standard error.
pub fn note(line: impl Display) {
    emit(io::stderr(), &format!("{line}\n"));
}

/// A message on standard error. Lines after its first are indented, so none can pass for another.
pub fn warn(message: impl Display) {
    let message = message.to_string();
    let lines: Vec<String> =
        message.split('\n').map(|line| Text(line.as_bytes()).to_string()).collect();
    log(Severity::Warning, lines.join("; "));
    emit(
        io::stderr(),
        &format!("{}: {}\n", PROGRAM.get().unwrap_or(&"hbackup"), lines.join("\n  ")),
    );
}

/// Standard output, for a command whose whole work is what it prints.
pub struct Report {
    out: BufWriter<Stdout>,
    items: usize,
}

impl Default for Report {
    fn default() -> Report {
        Report { out: BufWriter::with_capacity(64 << 10, io::stdout()), items: 0 }
    }
}

/// When the reader has gone, as `head` does, the process ends quietly with the status of `SIGPIPE`.
fn checked(result: io::Result<()>) -> Result<(), Error> {
    if result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        std::process::exit(128 + libc::SIGPIPE);
    }
    result.doing("write to", "standard output")
}

impl Report {
    pub fn bytes(&mut self, bytes: &[u8]) -> Result<(), Error> {
        checked(self.out.write_all(bytes))
    }

    pub fn line(&mut self, line: impl Display) -> Result<(), Error> {
        checked(writeln!(self.out, "{line}"))
    }

    /// The next element of a JSON array, which `end_array` closes.
    pub fn item(&mut self, item: impl Into<Value>) -> Result<(), Error> {
        self.items += 1;
        let before = if self.items == 1 { "[" } else { "," };
        checked(write!(self.out, "{before}\n{}", json(&item.into())))
    }

    pub fn end_array(&mut self) -> Result<(), Error> {
        self.line(if self.items == 0 { "[]" } else { "\n]" })
    }

    pub fn finish(mut self) -> Result<(), Error> {
        checked(self.out.flush())
    }
}

/// JSON in which the control characters that JSON allows are escaped too.
pub fn json(value: &Value) -> String {
    let text = value.to_string();
    if !text.contains(char::is_control) {
        return text;
    }
    let escape = |c: char| if c.is_control() { format!("\\u{:04x}", c as u32) } else { c.into() };
    text.chars().map(escape).collect()
}

/// A bar of bytes on standard error, if that is a terminal. It goes when it is dropped.
pub struct Progress(ProgressBar);

impl Progress {
    pub fn start(doing: &'static str, wanted: bool) -> Progress {
        let bar = ProgressBar::with_draw_target(Some(0), ProgressDrawTarget::hidden());
        if wanted && io::stderr().is_terminal() {
            let template = "{prefix} [{wide_bar}] {bytes}/{total_bytes} {bytes_per_sec} {msg}";
            let style = ProgressStyle::with_template(template).expect("the template is valid");
            bar.set_style(style.progress_chars("=> "));
            bar.set_prefix(doing);
            bar.set_draw_target(ProgressDrawTarget::stderr());
            bar.enable_steady_tick(Duration::from_millis(200));
            bar.tick();
            *BAR.lock() = Some(bar.clone());
        }
        Progress(bar)
    }

    /// More work has come into view.
    pub fn expect(&self, bytes: u64) {
        self.0.inc_length(bytes);
    }

    /// The work so far is about this fraction of all.
    pub fn estimate(&self, fraction: f64) {
        self.0.set_length((self.0.position() as f64 / fraction) as u64);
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
