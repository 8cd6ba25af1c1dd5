//! A disk that is really full.

use hbackup_testkit::{Ledger, Sandbox, noise, tree};

use crate::disk::Disk;

/// With nothing free, everything but a backup works, and a backup works again after a forget.
fn recover(sandbox: &Sandbox, mut ledger: Ledger, fill: &str, ran_out: &str) {
    sandbox.write("doomed/f", noise(7, 3 << 20));
    (0..80).for_each(|number| sandbox.write(format!("doomed/{number}"), noise(1000 + number, 10)));
    let doomed = sandbox.backup("./store doomed");
    sandbox.shell(fill);
    sandbox.write("src/one more", "x");
    sandbox
        .run("hbackup backup ./store src")
        .exits(1)
        .says(ran_out);
    ledger.verify(sandbox, "./store");
    sandbox.ok("hbackup-check store");
    sandbox.ok("hbackup-server prune store --keep-daily 7");
    sandbox.ok(&format!(
        "hbackup-server forget store {}",
        doomed["id"].as_str().unwrap()
    ));
    ledger.verify_and_carry_on(sandbox, "./store", "src");
}

fn first_backup(sandbox: &Sandbox) -> Ledger {
    let mut ledger = Ledger::default();
    sandbox.write("src/a", "first");
    ledger.note(sandbox, &sandbox.backup("./store src"), "src");
    ledger
}

#[test]
fn out_of_bytes() {
    let sandbox = Sandbox::new();
    let disk = Disk::ext4(&sandbox, "32M");
    let (ledger, used) = (first_backup(&sandbox), disk.used_bytes());
    sandbox.write("huge/f", noise(1, 40 << 20));
    sandbox.configure();
    sandbox.write(
        "server.toml",
        hbackup_testkit::CONFIG.replace("\"store\"\n", "\"store\"\nmin_free = 0\n"),
    );
    let daemon = sandbox.daemon_with("-p 0 -f server.toml");
    sandbox
        .run(&format!("hbackup backup {} huge", daemon.remote("writer")))
        .exits(1)
        .says("no bytes");
    sandbox
        .run("hbackup backup ./store huge")
        .exits(1)
        .says("min_free");
    assert!(disk.used_bytes() < used + 100_000 && sandbox.list("./store").len() == 1);
    let fill = "cd store/lost+found; cat /dev/zero > a || sync -f .; for i in $(seq 400); do echo > $i; done";
    recover(&sandbox, ledger, fill, "space");
}

#[test]
fn out_of_inodes() {
    let sandbox = Sandbox::new();
    let _disk = Disk::new(&sandbox, "store", "64M", "mkfs.ext4 -q -b 4096 -N 512");
    let ledger = first_backup(&sandbox);
    (0..900).for_each(|number| sandbox.write(format!("many/{number}"), noise(number, 10)));
    sandbox
        .run("hbackup backup ./store many")
        .exits(1)
        .says("no inodes");
    assert_eq!(
        (
            sandbox.list("./store").len(),
            tree::paths(&sandbox.path("store/staging")).len()
        ),
        (1, 1)
    );
    recover(
        &sandbox,
        ledger,
        "cd store/lost+found; for i in $(seq 600); do echo > $i; done",
        "no inodes",
    );
}

#[test]
fn a_full_client_still_backs_up_and_a_full_target_fails_the_restore() {
    let sandbox = Sandbox::new();
    let _disk = Disk::new(&sandbox, "home", "8M", "mkfs.ext4 -q -m 0");
    let mut ledger = first_backup(&sandbox);
    sandbox.write("src/large", noise(1, 12 << 20));
    sandbox.shell(
        "cat /dev/zero > home/filler || sync -f home; for i in $(seq 400); do echo > home/$i; done",
    );
    let ran = sandbox
        .ok("TMPDIR=home hbackup backup ./store src --json")
        .says("cannot write the cache");
    ledger.note(&sandbox, &ran.json(), "src");
    ledger.verify(&sandbox, "./store");
    tree::remove(&sandbox.path("home/filler"));
    sandbox
        .run("hbackup restore ./store src home/out")
        .exits(1)
        .says("No space left");
    assert!(
        tree::files(&sandbox.path("home/out"))
            .iter()
            .all(|path| path.ends_with("a"))
    );
}
