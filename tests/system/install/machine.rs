//! A booted Debian machine in a container, on which a package can be installed and purged.

use std::fs;
use std::path::{Path, PathBuf};

use hbackup_testkit::{Ran, Running, Sandbox, wait_for};

pub(super) struct Machine<'a> {
    sandbox: &'a Sandbox,
    container: Option<Running>,
    /// The control group that was made for it, and that holds all of its own.
    group: PathBuf,
}

impl Machine<'_> {
    /// Its /home, /root and /srv are in the sandbox's `machine`.
    pub(super) fn boot(sandbox: &Sandbox) -> Machine<'_> {
        let groups = sandbox
            .ok("findmnt --first-only --noheadings -t cgroup2 -o TARGET")
            .out;
        let group = Path::new(groups.trim()).join(sandbox.path("").file_name().unwrap());
        fs::create_dir(&group).unwrap();
        sandbox.write("boot.sh", include_str!("boot.sh"));
        let container = sandbox.start(&format!(
            "sh -ec 'echo $$ > {}/cgroup.procs
            exec unshare --cgroup --mount --pid --fork --kill-child --mount-proc sh boot.sh'",
            group.display()
        ));
        let mut machine = Machine {
            sandbox,
            container: Some(container),
            group,
        };
        wait_for("the machine to boot", || {
            let container = machine.container.as_mut().unwrap();
            assert!(!container.has_ended(), "{}", container.err());
            machine.init().is_some()
                && machine.run("systemctl is-active multi-user.target").code == 0
        });
        machine
    }

    /// The process id of its systemd.
    fn init(&self) -> Option<u32> {
        let members =
            fs::read_to_string(self.group.join("payload/init.scope/cgroup.procs")).ok()?;
        let first_there = |pid: &&str| {
            let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
            status
                .lines()
                .any(|line| line.starts_with("NSpid:") && line.ends_with("\t1"))
        };
        members.lines().find(first_there)?.parse().ok()
    }

    /// Runs a script there, as root, in /root/work.
    #[track_caller]
    pub(super) fn run(&self, script: &str) -> Ran {
        let init = self.init().expect("the machine has stopped");
        let mut command = self.sandbox.command(&format!(
            "HOME=/root PATH=/usr/sbin:/usr/bin nsenter --all --root --wd --target {init} sh -ec"
        ));
        command.arg(format!("mkdir -p /root/work; cd /root/work\n{script}"));
        self.sandbox.spawn(command).wait()
    }

    /// Runs a script that must succeed, and returns its output.
    #[track_caller]
    pub(super) fn ok(&self, script: &str) -> String {
        let ran = self.run(script);
        assert!(
            ran.code == 0,
            "{ran}\n--- journal\n{}",
            self.run("journalctl -n 40").out
        );
        ran.out.trim_end().to_owned()
    }

    #[track_caller]
    pub(super) fn property(&self, unit: &str, property: &str) -> String {
        self.ok(&format!(
            "systemctl show --value --property {property} {unit}"
        ))
    }
}

impl Drop for Machine<'_> {
    fn drop(&mut self) {
        self.container = None;
        let remove = format!("find {} -depth -type d -delete", self.group.display());
        wait_for("the container's processes to end", || {
            self.sandbox.run(&remove).code == 0
        });
    }
}
