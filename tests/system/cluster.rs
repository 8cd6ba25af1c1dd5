//! Two daemons on two mounts of one GlusterFS volume.

use hbackup_testkit::{Daemon, Ran, Running, Sandbox, noise, tree, wait_for};
use serde_json::Value;

struct Cluster<'a> {
    sandbox: &'a Sandbox,
    volume: Running,
}

impl Cluster<'_> {
    /// Starts a command line inside the cluster's network and mounts.
    fn start(&self, line: &str) -> Running {
        let (pid, top) = (self.volume.child.id(), self.sandbox.path(""));
        self.sandbox
            .start(&format!("nsenter -t {pid} --net --mount --uts env -C {} {line}", top.display()))
    }

    fn ok(&self, line: &str) -> Ran {
        self.start(line).wait().exits(0)
    }

    fn daemon(&self, mount: &str, port: u16) -> Daemon {
        self.sandbox.write(format!("{mount}.conf"), format!("pw {mount}/s\n"));
        Daemon::listening(self.start(&format!(
            "hbackup-server --bind 127.0.0.1 -p {port} -f {mount}.conf --state-dir state"
        )))
    }

    fn backup(&self, remote: &str, rest: &str) -> Running {
        self.start(&format!("HBACKUP_PASSWORD=pw hbackup backup {remote} {rest} --json"))
    }

    fn assert_restores(&self, record: &Value, expected: &tree::Snapshot) {
        self.ok(&format!("hbackup restore other/s {} restored", record["id"].as_str().unwrap()));
        tree::assert_same(&tree::snapshot(&self.sandbox.path("restored")), expected);
        tree::remove(&self.sandbox.path("restored"));
    }

    /// Waits until a brick holds a good part of an upload.
    fn wait_for_upload(&self) {
        let large = |path: &std::path::PathBuf| path.metadata().is_ok_and(|it| it.len() > 2 << 20);
        wait_for("an upload", || {
            tree::files(&self.sandbox.path("brick1/s/staging")).iter().any(large)
        });
    }
}

const ONE: &str = "127.0.0.1:7001";
const TWO: &str = "127.0.0.1:7002";
const EITHER: &str = "127.0.0.1:7001,127.0.0.1:7002";

#[test]
fn two_daemons_share_a_store_through_prunes_and_kills() {
    let sandbox = Sandbox::new();
    sandbox.write("cluster.sh", include_str!("cluster.sh"));
    let mut volume = sandbox
        .start("unshare --net --mount --uts --pid --fork --kill-child --mount-proc sh cluster.sh");
    wait_for("the volume", || volume.err().contains("ready") || volume.has_ended());
    assert!(!volume.has_ended(), "{}", volume.err());
    let cluster = Cluster { sandbox: &sandbox, volume };
    cluster.ok("hbackup-server init store/s");
    let (first, _second) = (cluster.daemon("store", 7001), cluster.daemon("other", 7002));
    let mut acknowledged = Vec::new();
    let mut finish = |run: Running, source: &str| {
        let record = run.wait().exits(0).json();
        acknowledged.push((record.clone(), tree::snapshot(&sandbox.path(source))));
        record
    };

    (0..40).for_each(|number| {
        sandbox.write(format!("src/{}/{number}", number % 4), noise(number, 3000))
    });
    assert_eq!(finish(cluster.backup(ONE, "src --name one"), "src")["uploaded_bytes"], 120_000);
    assert_eq!(finish(cluster.backup(TWO, "src --name two"), "src")["uploaded_bytes"], 0);

    // One mount removes the only backup of some content, while the other backs that content up.
    for round in 0..3 {
        (0..20).for_each(|number| {
            sandbox.write(format!("raced/{number}"), noise(1000 * (round + 1) + number, 100))
        });
        let doomed = cluster.backup(ONE, "raced --name doomed").wait().exits(0).json();
        let run = cluster.backup(TWO, &format!("raced --name raced{round}"));
        cluster.ok(&format!("hbackup-server forget store/s {}", doomed["id"].as_str().unwrap()));
        cluster.ok("hbackup-server prune store/s");
        finish(run, "raced");
    }

    sandbox.write("big/file", noise(1, 10 << 20));
    let run = cluster.backup(EITHER, "big --limit-rate 2M");
    cluster.wait_for_upload();
    first.process.kill();
    run.kill();
    assert!(
        finish(cluster.backup(EITHER, "big"), "big")["uploaded_bytes"].as_u64().unwrap() <= 8 << 20
    );

    sandbox.write("big/file", noise(2, 10 << 20));
    let run = cluster.backup(EITHER, "big --limit-rate 4M");
    cluster.wait_for_upload();
    let pid = cluster.volume.child.id();
    let kill_brick = "kill -9 $(cat /run/gluster/vols/backups/*brick3.pid)";
    sandbox.ok(&format!(
        "nsenter -t {pid} --mount --pid=/proc/{pid}/ns/pid_for_children sh -ec '{kill_brick}'"
    ));
    let ran = run.wait();
    assert!([0, 1].contains(&ran.code), "{ran}");
    finish(cluster.backup(EITHER, "big"), "big");

    acknowledged.iter().for_each(|(record, expected)| cluster.assert_restores(record, expected));
    cluster.ok("hbackup-check store/s");
}
