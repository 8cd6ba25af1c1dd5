//! A throwaway machine for one page's examples: `machine.sh` in namespaces of its own.

use hbackup_testkit::{Running, Sandbox, wait_for};

use super::checkout;

pub(super) struct Machine {
    /// Every process and mount of the machine goes with this one.
    init: Running,
    sandbox: Sandbox,
}

impl Machine {
    pub(super) fn boot() -> Machine {
        let sandbox = Sandbox::new();
        let mut command = sandbox
            .command("unshare --net --mount --uts --pid --fork --kill-child --mount-proc bash");
        command
            .arg(checkout().join("tests/system/manual/machine.sh"))
            .arg(checkout());
        let mut init = sandbox.spawn(command);
        wait_for("the machine", || {
            init.err().ends_with("booted\n") || init.has_ended()
        });
        assert!(!init.has_ended(), "{}", init.err());
        Machine { init, sandbox }
    }

    /// Makes `text` the example that the functions of the machine work on.
    pub(super) fn load(&self, text: &str) {
        // A new file, since a shell may still be reading the last one.
        self.sandbox.write("shared/next", text);
        self.sandbox.chmod("shared/next", 0o644);
        std::fs::rename(
            self.sandbox.path("shared/next"),
            self.sandbox.path("shared/example"),
        )
        .unwrap();
    }

    /// Starts a function of `scenes.sh` or `languages.sh`. All its output is on standard error.
    pub(super) fn start(&self, function: &str, user: &str) -> Running {
        let pid = self.init.child.id();
        self.sandbox.start(&format!(
            "nsenter -t {pid} --net --mount --uts --pid=/proc/{pid}/ns/pid_for_children \
             env -i user={user} bash /checkout/tests/system/manual/scenes.sh {function}"
        ))
    }
}
