//! Two daemons on two mounts of one GlusterFS volume. Each mount keeps names, attributes and small
//! files for a second, so the tests have one mount change what the other has just looked at.

use std::collections::HashSet;
use std::path::PathBuf;

use hbackup_testkit::{Daemon, Ran, Running, Sandbox, noise, rounds, tree, wait_for};
use nix::sys::signal::Signal;
use serde_json::Value;

/// The daemons on the mounts `store` and `other`.
const ONE: &str = "127.0.0.1:7001";
const TWO: &str = "127.0.0.1:7002";
const EITHER: &str = "127.0.0.1:7001,127.0.0.1:7002";

struct Cluster {
    daemons: Vec<Daemon>,
    volume: Running,
    /// Each backup that exited 0, and what its source held.
    acknowledged: Vec<(Value, tree::Snapshot)>,
    sandbox: Sandbox,
}

fn id(record: &Value) -> &str {
    record["id"].as_str().unwrap()
}

impl Cluster {
    fn new() -> Cluster {
        let sandbox = Sandbox::new();
        sandbox.write("cluster.sh", include_str!("cluster.sh"));
        let namespaces = "--net --mount --uts --pid --fork --kill-child --mount-proc";
        let mut volume = sandbox.start(&format!("unshare {namespaces} sh cluster.sh"));
        wait_for("the volume", || {
            volume.err().contains("ready") || volume.has_ended()
        });
        assert!(!volume.has_ended(), "{}", volume.err());
        let mut cluster = Cluster {
            daemons: Vec::new(),
            volume,
            acknowledged: Vec::new(),
            sandbox,
        };
        cluster.ok("hbackup-server init store/s");
        cluster.daemons = vec![cluster.daemon("store", 7001), cluster.daemon("other", 7002)];
        cluster
    }

    /// Starts a command line inside the cluster's network and mounts.
    fn start(&self, line: &str) -> Running {
        let (pid, top) = (self.volume.child.id(), self.sandbox.path(""));
        self.sandbox.start(&format!(
            "nsenter -t {pid} --net --mount --uts env -C {} {line}",
            top.display()
        ))
    }

    #[track_caller]
    fn ok(&self, line: &str) -> Ran {
        self.start(line).wait().exits(0)
    }

    fn daemon(&self, mount: &str, port: u16) -> Daemon {
        self.sandbox
            .write(format!("{mount}.conf"), format!("pw {mount}/s\n"));
        Daemon::listening(self.start(&format!(
            "hbackup-server --bind 127.0.0.1 -p {port} -f {mount}.conf --state-dir state"
        )))
    }

    fn backup(&self, remote: &str, rest: &str) -> Running {
        self.start(&format!(
            "HBACKUP_PASSWORD=pw hbackup backup {remote} {rest} --json"
        ))
    }

    /// Waits for a backup of `source`, which must succeed, and restore at the end of the test.
    #[track_caller]
    fn finish(&mut self, run: Running, source: &str) -> Value {
        let record = run.wait().exits(0).json();
        self.acknowledged
            .push((record.clone(), tree::snapshot(&self.sandbox.path(source))));
        record
    }

    #[track_caller]
    fn uploaded_by(&mut self, remote: &str, source: &str, name: &str) -> u64 {
        let run = self.backup(remote, &format!("{source} --name {name}"));
        self.finish(run, source)["uploaded_bytes"].as_u64().unwrap()
    }

    /// Waits until a brick holds a good part of the run's upload, unless the run ends unseen.
    fn wait_for_upload(&self, run: &mut Running) {
        let large = |path: &PathBuf| path.metadata().is_ok_and(|it| it.len() > 2 << 20);
        let staging = self.sandbox.path("brick1/s/staging");
        wait_for("an upload", || {
            tree::files(&staging).iter().any(large) || run.has_ended()
        });
    }

    fn assert_nothing_is_lost(&self) {
        let restored = self.sandbox.path("restored");
        for (record, expected) in &self.acknowledged {
            self.ok(&format!("hbackup restore other/s {} restored", id(record)));
            tree::assert_same(&tree::snapshot(&restored), expected);
            tree::remove(&restored);
        }
        self.ok("hbackup-check store/s");
    }
}

#[test]
fn two_daemons_share_content_and_draw_distinct_ids() {
    let mut cluster = Cluster::new();
    for number in 0..40 {
        cluster
            .sandbox
            .write(format!("src/{}/{number}", number % 4), noise(number, 3000));
    }
    assert_eq!(cluster.uploaded_by(ONE, "src", "one"), 120_000);
    assert_eq!(cluster.uploaded_by(TWO, "src", "two"), 0);

    cluster.sandbox.write("small", "small");
    let start = |at: usize| cluster.backup([ONE, TWO][at % 2], &format!("small --name small{at}"));
    let runs: Vec<_> = (0..12).map(start).collect();
    let suffix = |run| {
        id(&cluster.finish(run, "small"))
            .rsplit_once('-')
            .unwrap()
            .1
            .to_owned()
    };
    assert_eq!(
        runs.into_iter().map(suffix).collect::<HashSet<_>>().len(),
        12
    );
    cluster.assert_nothing_is_lost();
}

#[test]
fn one_mount_removes_the_only_backup_of_content_that_the_other_is_backing_up() {
    let mut cluster = Cluster::new();
    for round in 1..=rounds(3, 60) {
        for number in 0..20 {
            cluster
                .sandbox
                .write(format!("raced/{number}"), noise(1000 * round + number, 100));
        }
        let doomed = cluster
            .backup(ONE, "raced --name doomed")
            .wait()
            .exits(0)
            .json();
        let run = cluster.backup(TWO, &format!("raced --name raced{round}"));
        cluster.ok(&format!("hbackup-server forget store/s {}", id(&doomed)));
        cluster.ok("hbackup-server prune store/s");
        cluster.finish(run, "raced");
    }
    cluster.assert_nothing_is_lost();
}

#[test]
fn a_check_takes_nothing_that_the_other_mount_removes_for_damage() {
    let cluster = Cluster::new();
    for round in 1..=rounds(6, 60) {
        for number in 0..10 {
            cluster
                .sandbox
                .write(format!("src/{number}"), noise(1000 * round + number, 100));
        }
        let doomed = cluster.backup(ONE, "src").wait().exits(0).json();
        let mut forget = cluster.start(&format!("hbackup-server forget store/s {}", id(&doomed)));
        wait_for("the forget", || {
            cluster.ok("hbackup-check other/s --read-only");
            cluster.ok("hbackup list other/s");
            forget.has_ended()
        });
        forget.wait().exits(0);
    }
}

/// A script stands in for the prune, which holds its lock too briefly to be caught at it.
#[test]
fn a_backup_does_not_count_on_a_manifest_that_the_other_mount_has_just_removed() {
    let mut cluster = Cluster::new();
    cluster.sandbox.write("src/file", "content");
    let first = cluster
        .backup(ONE, "src --name first")
        .wait()
        .exits(0)
        .json();
    let manifest = format!(
        "s/manifests/{}.jsonl.zst",
        first["manifest"].as_str().unwrap()
    );
    // As a crash leaves it: no record names it, and it has a second name.
    cluster.ok(&format!("ln store/{manifest} store/second"));
    cluster.ok(&format!("hbackup-server forget store/s {}", id(&first)));
    cluster.ok(&format!("ln store/second store/{manifest}"));
    let script = format!(
        "exec 9<>store/{manifest}; flock 9; echo locked >&2
         until [ -e go ]; do sleep 0.01; done
         stat other/{manifest}; rm store/{manifest}"
    );
    let prune = cluster.start(&format!("sh -ec '{script}'"));
    wait_for("the lock", || prune.err().contains("locked"));
    let run = cluster.backup(TWO, "src --name second");
    let handles = PathBuf::from(format!(
        "/proc/{}/fd",
        cluster.daemons[1].process.child.id()
    ));
    let is_manifest = |handle: &PathBuf| handle.read_link().is_ok_and(|it| it.ends_with(&manifest));
    wait_for("the daemon to open it", || {
        tree::paths(&handles).iter().any(is_manifest)
    });
    cluster.sandbox.write("go", "");
    cluster.finish(run, "src");
    prune.wait().exits(0);
    cluster
        .ok("ls store/s/manifests")
        .says(first["manifest"].as_str().unwrap());
    cluster.assert_nothing_is_lost();
}

#[test]
fn a_backup_outlives_a_daemon_and_a_brick() {
    let mut cluster = Cluster::new();
    cluster.sandbox.write("big/file", noise(1, 10 << 20));
    let mut run = cluster.backup(EITHER, "big --limit-rate 2M");
    cluster.wait_for_upload(&mut run);
    // Stopped, so that it is the next run that fails over.
    if !run.has_ended() {
        run.signal(Signal::SIGSTOP);
    }
    cluster.daemons.remove(0).process.kill();
    run.kill();
    // The dead daemon's lock goes when its mount has told the bricks.
    cluster.ok("find other/s/staging -name lock -exec flock {} true ;");
    assert!(cluster.uploaded_by(EITHER, "big", "big") <= 8 << 20);

    cluster.sandbox.write("big/file", noise(2, 10 << 20));
    let mut run = cluster.backup(EITHER, "big --limit-rate 4M");
    cluster.wait_for_upload(&mut run);
    let pid = cluster.volume.child.id();
    let kill_brick = "kill -9 $(cat /run/gluster/vols/backups/*brick3.pid)";
    cluster.sandbox.ok(&format!(
        "nsenter -t {pid} --mount --pid=/proc/{pid}/ns/pid_for_children sh -ec '{kill_brick}'"
    ));
    let ran = run.wait();
    assert!([0, 1].contains(&ran.code), "{ran}");
    cluster.uploaded_by(EITHER, "big", "big");
    cluster.assert_nothing_is_lost();
}
