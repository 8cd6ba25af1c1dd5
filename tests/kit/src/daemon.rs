//! A real daemon on a loopback port of its own.

use nix::sys::signal::Signal;

use crate::{Ran, Running, Sandbox, wait_for};

/// The store `store`, and a user for each set of rights. Each password is its user's name and
/// `-pw`, and is in the file `<user>.pw`.
pub const CONFIG: &str = r#"
[store.main]
path = "store"

[user.writer]
store = "main"
password = "writer-pw"
legacy = true

[user.reader]
store = "main"
password = "reader-pw"
can = ["read"]

[user.admin]
store = "main"
password = "admin-pw"
can = ["append", "read"]

[user.mirror]
store = "main"
password = "mirror-pw"
can = ["replicate"]
"#;

pub struct Daemon {
    pub process: Running,
    pub port: u16,
}

impl Sandbox {
    /// Writes `CONFIG` as `server.toml` and its password files, and makes the store's directory.
    pub fn configure(&self) {
        std::fs::create_dir_all(self.path("store")).unwrap();
        self.write("server.toml", CONFIG);
        for user in ["writer", "reader", "admin", "mirror"] {
            self.write(format!("{user}.pw"), format!("{user}-pw\n"));
        }
    }

    /// A daemon with `CONFIG`. A later one leaves the files alone, since clients may be reading
    /// them.
    pub fn daemon(&self) -> Daemon {
        if !self.exists("server.toml") {
            self.configure();
        }
        self.daemon_with("-p 0 -f server.toml")
    }

    /// A daemon on 127.0.0.1 with these arguments, which must include `-p` and `-f`.
    #[track_caller]
    pub fn daemon_with(&self, arguments: &str) -> Daemon {
        Daemon::listening(self.start(&format!(
            "hbackup-server --bind 127.0.0.1 --state-dir state {arguments}"
        )))
    }
}

impl Daemon {
    /// Waits for a daemon to log its port.
    #[track_caller]
    pub fn listening(mut process: Running) -> Daemon {
        let port = |log: &str| {
            log.split_once("listening on ")?
                .1
                .split_once(',')?
                .0
                .rsplit_once(':')?
                .1
                .parse()
                .ok()
        };
        wait_for("the daemon to listen", || {
            port(&process.err()).is_some() || process.has_ended()
        });
        Daemon {
            port: port(&process.err())
                .unwrap_or_else(|| panic!("the daemon ended: {}", process.err())),
            process,
        }
    }

    /// REMOTE, and the option that logs in as `user`.
    pub fn remote(&self, user: &str) -> String {
        format!("127.0.0.1:{} --password-file {user}.pw", self.port)
    }

    pub fn log(&self) -> String {
        self.process.err()
    }

    #[track_caller]
    pub fn wait_for_log(&self, text: &str) {
        wait_for(&format!("the daemon to log {text:?}"), || {
            self.log().contains(text)
        });
    }

    /// Sends SIGTERM, and waits.
    pub fn stop(self) -> Ran {
        self.process.signal(Signal::SIGTERM);
        self.process.wait()
    }
}
