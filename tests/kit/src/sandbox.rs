//! A temporary directory with a HOME of its own, in which the real binaries run.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use nix::unistd::Uid;
use serde_json::Value;
use tempfile::TempDir;

use crate::{Ran, Running, wait_for};

const NOBODY: u32 = 65_534;

pub struct Sandbox {
    dir: TempDir,
    binaries: PathBuf,
    /// The user that commands run as, if not the test's own.
    user: Option<u32>,
    runs: AtomicU32,
}

/// Where cargo has put the binaries: beside the directory of the test's own executable.
/// `HBACKUP_TEST_BINARIES` names another directory, to see how an earlier release fares.
fn built() -> PathBuf {
    if let Some(dir) = std::env::var_os("HBACKUP_TEST_BINARIES") {
        return dir.into();
    }
    std::env::current_exe()
        .unwrap()
        .ancestors()
        .nth(2)
        .unwrap()
        .to_owned()
}

/// `TMPDIR`, unless that is a tmpfs, whose files the cache never believes.
fn temporary_dir() -> PathBuf {
    const TMPFS: u32 = 0x0102_1994;
    let usual = std::env::temp_dir();
    let is_memory = rustix::fs::statfs(&usual).is_ok_and(|found| found.f_type as u32 == TMPFS);
    if is_memory { "/var/tmp".into() } else { usual }
}

impl Default for Sandbox {
    fn default() -> Sandbox {
        Sandbox::new()
    }
}

impl Sandbox {
    pub fn new() -> Sandbox {
        let dir = tempfile::Builder::new()
            .prefix("hb-")
            .tempdir_in(temporary_dir())
            .unwrap();
        fs::set_permissions(dir.path(), Permissions::from_mode(0o755)).unwrap();
        let sandbox = Sandbox {
            dir,
            binaries: built(),
            user: None,
            runs: AtomicU32::new(0),
        };
        ["home", ".output"]
            .iter()
            .for_each(|name| fs::create_dir(sandbox.path(name)).unwrap());
        sandbox
    }

    /// A sandbox whose commands never run as root, whoever runs the test.
    pub fn unprivileged() -> Sandbox {
        let mut sandbox = Sandbox::new();
        if Uid::effective().is_root() {
            sandbox.user = Some(NOBODY);
            sandbox.expose_binaries();
            sandbox.give_away(".");
        }
        sandbox
    }

    /// Puts the binaries where any user can run them, and returns that directory.
    pub fn expose_binaries(&mut self) -> PathBuf {
        self.binaries = self.path(".bin");
        fs::create_dir(&self.binaries).unwrap();
        for name in ["hbackup", "hbackup-server", "hbackup-check", "hsync"] {
            let (from, to) = (built().join(name), self.binaries.join(name));
            // A copy made here could be held open by a fork of another test, and refuse to run.
            if fs::hard_link(&from, &to).is_err() {
                assert!(
                    Command::new("cp")
                        .args([&from, &to])
                        .status()
                        .unwrap()
                        .success()
                );
            }
        }
        self.binaries.clone()
    }

    /// Gives a tree that the test made to the user that commands run as.
    pub fn give_away(&self, path: &str) {
        let owned = crate::tree::paths(&self.path(path))
            .into_iter()
            .filter(|it| !it.starts_with(&self.binaries));
        owned
            .filter(|_| self.user.is_some())
            .for_each(|it| lchown(it, self.user, self.user).unwrap());
    }

    pub fn path(&self, path: impl AsRef<Path>) -> PathBuf {
        self.dir.path().join(path).components().collect()
    }

    /// Writes a file, and makes the directories above it.
    pub fn write(&self, path: impl AsRef<Path>, bytes: impl AsRef<[u8]>) {
        let path = self.path(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    #[track_caller]
    pub fn read(&self, path: impl AsRef<Path>) -> String {
        String::from_utf8_lossy(&fs::read(self.path(path)).unwrap()).into_owned()
    }

    pub fn exists(&self, path: impl AsRef<Path>) -> bool {
        self.path(path).symlink_metadata().is_ok()
    }

    /// Waits until the cache will believe a file's times.
    pub fn let_age(&self, path: impl AsRef<Path>) {
        let changed = self.path(path).metadata().unwrap().ctime();
        let now = || std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64;
        wait_for("the clock to pass the file", || {
            now() > changed * 1000 + 1100
        });
    }

    pub fn chmod(&self, path: impl AsRef<Path>, mode: u32) {
        fs::set_permissions(self.path(path), Permissions::from_mode(mode)).unwrap();
    }

    /// A command line, split as a shell would, with any `NAME=value` in front as its environment.
    pub fn command(&self, line: &str) -> Command {
        let words = shlex::split(line).unwrap();
        let settings = words.iter().take_while(|word| word.contains('=')).count();
        let mut command = Command::new(&words[settings]);
        command
            .args(&words[settings + 1..])
            .current_dir(self.dir.path())
            .stdin(Stdio::null())
            .env_clear();
        command.env(
            "PATH",
            format!(
                "{}:/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin",
                self.binaries.display()
            ),
        );
        command.env("HOME", self.path("home")).envs(
            words[..settings]
                .iter()
                .filter_map(|word| word.split_once('=')),
        );
        if let Some(user) = self.user {
            command.uid(user).gid(user);
        }
        command
    }

    pub fn spawn(&self, command: Command) -> Running {
        self.spawn_with(command, |_| {})
    }

    /// `redirect` may send the output elsewhere than to the files that `Running` reads.
    fn spawn_with(&self, mut command: Command, redirect: impl FnOnce(&mut Command)) -> Running {
        let number = self.runs.fetch_add(1, Ordering::Relaxed);
        let [out, err] =
            ["out", "err"].map(|stream| self.path(format!(".output/{number}.{stream}")));
        command
            .stdout(File::create(&out).unwrap())
            .stderr(File::create(&err).unwrap());
        redirect(&mut command);
        let line = format!(
            "{:?} {:?}",
            command.get_program(),
            command.get_args().collect::<Vec<_>>()
        );
        let child = command
            .spawn()
            .unwrap_or_else(|error| panic!("cannot run {line}: {error}"));
        Running {
            child,
            line,
            out,
            err,
        }
    }

    pub fn start(&self, line: &str) -> Running {
        self.spawn(self.command(line))
    }

    /// As `start`, for a command that is going to get SIGINT.
    pub fn start_in_foreground(&self, line: &str) -> Running {
        let mut command = self.command(line);
        crate::terminal::put_in_foreground(&mut command, false);
        self.spawn(command)
    }

    /// Starts a command that stops at its `point`th fault point. `None` if it has fewer.
    pub fn paused(&self, line: &str, point: usize) -> Option<Running> {
        let mut process = self.start_in_foreground(&format!("HBACKUP_FAULT=stop:{point} {line}"));
        let stat = format!("/proc/{}/stat", process.child.id());
        let is_stopped = || fs::read_to_string(&stat).is_ok_and(|stat| stat.contains(") T "));
        wait_for("the command to stop or end", || {
            is_stopped() || process.has_ended()
        });
        is_stopped().then_some(process)
    }

    /// Starts a command whose standard output, and with `errors_too` standard error, is a pipe that
    /// nobody reads any more.
    pub fn start_unheard(&self, line: &str, errors_too: bool) -> Running {
        let (reader, mut writer) = std::io::pipe().unwrap();
        drop(reader);
        // Another test's child may hold the other end, until it has become its command.
        rustix::io::ioctl_fionbio(&writer, true).unwrap();
        let is_broken = |error: std::io::Error| error.kind() == std::io::ErrorKind::BrokenPipe;
        wait_for("the pipe to break", || {
            writer.write(b"?").is_err_and(is_broken)
        });
        self.spawn_with(self.command(line), |command| {
            if errors_too {
                command.stderr(writer.try_clone().unwrap());
            }
            command.stdout(writer);
        })
    }

    #[track_caller]
    pub fn run(&self, line: &str) -> Ran {
        self.start(line).wait()
    }

    /// Runs a command that must exit 0.
    #[track_caller]
    pub fn ok(&self, line: &str) -> Ran {
        self.run(line).exits(0)
    }

    #[track_caller]
    pub fn shell(&self, script: &str) -> Ran {
        let mut command = self.command("sh -ec");
        command.arg(script);
        self.spawn(command).wait()
    }

    /// Runs a command that must exit 0, and returns how many bytes its calls have read.
    #[track_caller]
    pub fn bytes_read_by(&self, line: &str) -> u64 {
        // The counters of a process include those of the children that it has waited for.
        let script = format!("{line} >&2; sed -n 's/^rchar: //p' /proc/$$/io; true");
        self.shell(&script).exits(0).out.trim().parse().unwrap()
    }

    /// Runs `hbackup backup` with these arguments, and returns the record.
    #[track_caller]
    pub fn backup(&self, arguments: &str) -> Value {
        self.ok(&format!("hbackup backup --json {arguments}"))
            .json()
    }

    /// The records in the store that `remote` names.
    #[track_caller]
    pub fn list(&self, remote: &str) -> Vec<Value> {
        self.ok(&format!("hbackup list --json {remote}"))
            .json()
            .as_array()
            .unwrap()
            .clone()
    }

    /// Restores a backup to a new directory, and returns what that holds.
    #[track_caller]
    pub fn restored(&self, remote: &str, backup: &str) -> crate::tree::Snapshot {
        let dest = format!(".restored-{}", self.runs.fetch_add(1, Ordering::Relaxed));
        self.ok(&format!("hbackup restore {remote} {backup} {dest}"));
        let snapshot = crate::tree::snapshot(&self.path(&dest));
        crate::tree::remove(&self.path(dest));
        snapshot
    }

    /// Fails unless the backup restores to exactly what `source` holds now.
    #[track_caller]
    pub fn assert_restores(&self, remote: &str, backup: &str, source: &str) {
        crate::tree::assert_same(
            &self.restored(remote, backup),
            &crate::tree::snapshot(&self.path(source)),
        );
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        crate::tree::remove(self.dir.path());
    }
}
