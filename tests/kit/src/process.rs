//! A command that is running, and one that has run.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;
use std::process::{Child, ExitStatus};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::wait_for;

/// As a shell reports it.
pub(crate) fn code_of(status: ExitStatus) -> i32 {
    status
        .code()
        .unwrap_or_else(|| 128 + status.signal().unwrap())
}

/// A process, which is killed when this is dropped.
pub struct Running {
    pub child: Child,
    pub(crate) line: String,
    pub(crate) out: PathBuf,
    pub(crate) err: PathBuf,
}

impl Running {
    /// What it has written to standard error so far.
    pub fn err(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.err).unwrap()).into_owned()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Stops the process for a while, as a slow disk would.
    pub fn hold_up(&self, time: std::time::Duration) {
        self.signal(Signal::SIGSTOP);
        std::thread::sleep(time);
        self.signal(Signal::SIGCONT);
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn wait(mut self) -> Ran {
        wait_for(&self.line.clone(), || self.has_ended());
        let (status, bytes) = (self.child.wait().unwrap(), fs::read(&self.out).unwrap());
        Ran {
            line: self.line.clone(),
            code: code_of(status),
            out: String::from_utf8_lossy(&bytes).into_owned(),
            bytes,
            err: self.err(),
        }
    }

    /// Sends SIGKILL, unless it has ended.
    pub fn kill(mut self) -> Ran {
        self.child.kill().unwrap();
        self.wait()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}

pub struct Ran {
    line: String,
    /// 128 and the signal's number, if one ended it.
    pub code: i32,
    pub out: String,
    /// Standard output as it was.
    pub bytes: Vec<u8>,
    pub err: String,
}

impl std::fmt::Display for Ran {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{} exited {}\n--- out\n{:.3000}\n--- err\n{:.3000}",
            self.line, self.code, self.out, self.err
        )
    }
}

impl Ran {
    #[track_caller]
    pub fn exits(self, code: i32) -> Ran {
        assert!(self.code == code, "expected {code}: {self}");
        self
    }

    /// On either stream.
    #[track_caller]
    pub fn says(self, text: &str) -> Ran {
        assert!(
            self.out.contains(text) || self.err.contains(text),
            "expected {text:?}: {self}"
        );
        self
    }

    #[track_caller]
    pub fn never_says(self, text: &str) -> Ran {
        assert!(
            !self.out.contains(text) && !self.err.contains(text),
            "did not expect {text:?}: {self}"
        );
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|error| panic!("{error}: {self}"))
    }
}
