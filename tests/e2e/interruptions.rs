//! Lost connections, killed processes, and many clients at once.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::Duration;

use hbackup_testkit::{Ledger, Mischief, Proxy, Sandbox, noise, rounds, store, tree, wait_for};
use nix::sys::signal::Signal;

#[test]
fn a_connection_cut_at_random_bytes_loses_nothing() {
    let (sandbox, mut rng, mut ledger) = (
        Sandbox::new(),
        fastrand::Rng::with_seed(1),
        Ledger::default(),
    );
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    for round in 0..rounds(8, 40) {
        tree::mutate(&sandbox.path("src"), &mut rng, 10);
        sandbox.write("src/fresh", noise(100 + round, 600_000));
        let bits = rng.u32(8..20);
        proxy.plan(&[Mischief::Cut(rng.u64(1..1 << bits)), Mischief::None]);
        let ran = sandbox.run(&format!(
            "hbackup backup {} src --json",
            proxy.remote("writer")
        ));
        assert_eq!(proxy.struck(), round + 1);
        ledger.note(&sandbox, &ran.exits(0).json(), "src");
    }
    ledger.verify_and_carry_on(&sandbox, &daemon.remote("writer"), "src");
}

#[test]
fn many_short_runs_add_up_to_one_backup_within_a_large_file_too() {
    let sandbox = Sandbox::new();
    let mut daemon = sandbox.daemon();
    let (proxy, mut traffic) = (Proxy::to(daemon.port), 0);
    sandbox.write("src/large", noise(0, 16 << 20));
    (1..80).for_each(|number| sandbox.write(format!("src/small/{number}"), noise(number, 100_000)));
    proxy.plan(&[Mischief::Silence(6 << 20)]);
    for turn in 1.. {
        let mut run = sandbox.start(&format!("hbackup backup {} src", proxy.remote("writer")));
        wait_for("the run to end or stall", || {
            proxy.struck() == turn || run.has_ended()
        });
        let ran = run.kill();
        traffic += proxy.take_traffic();
        if ran.code == 0 {
            assert!(turn >= 4);
            break;
        }
        assert!(turn < 30, "the runs do not add up");
        if turn % 2 == 0 {
            daemon.process.kill();
            daemon = sandbox.daemon();
            proxy.retarget(daemon.port);
        }
        proxy.hang_up();
    }
    assert!(traffic < 120 << 20);
    sandbox.assert_restores("./store", "src", "src");
    assert_eq!(tree::paths(&sandbox.path("store/staging")).len(), 1);
    sandbox.ok("hbackup-check store");
}

#[test]
fn a_resumed_upload_whose_start_is_garbage_is_sent_again() {
    let sandbox = Sandbox::new();
    sandbox.write("src/large", noise(0, 6 << 20));
    let run = sandbox.start("hbackup backup ./store src --limit-rate 2M");
    let partial = || {
        tree::files(&sandbox.path("store/staging"))
            .into_iter()
            .find(|it| it.metadata().is_ok_and(|it| it.len() > 500_000))
    };
    wait_for("an upload", || partial().is_some());
    run.kill();
    store::flip_bit(&partial().unwrap());
    sandbox.backup("./store src");
    sandbox.assert_restores("./store", "src", "src");
    store::assert_truthful(&sandbox.path("store"));
}

#[test]
fn both_ends_give_up_on_a_silent_network() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    sandbox.write("src/large", noise(0, 8 << 20));
    proxy.plan(&[Mischief::Silence(2 << 20), Mischief::Silence(1)]);
    let ran = sandbox.run(&format!(
        "hbackup backup {} src --timeout 2",
        proxy.remote("writer")
    ));
    assert_eq!(
        ran.exits(1)
            .says("timed out")
            .err
            .matches("trying again")
            .count(),
        3
    );
    daemon.wait_for_log("failed: timed out");
}

#[test]
fn a_peer_that_is_only_busy_keeps_the_link_alive() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.ok(&format!(
        "hbackup backup {} --timeout 3 --name slow -- sh -c 'sleep 7; echo done'",
        daemon.remote("writer")
    ));
    assert_eq!(sandbox.read("store/data/slow"), "done\n");
}

#[test]
fn a_daemon_stops_cleanly_and_its_client_carries_on_with_the_next() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    sandbox.write("src/large", noise(0, 6 << 20));
    let run = sandbox.start(&format!(
        "hbackup backup {} src --limit-rate 3M",
        proxy.remote("writer")
    ));
    wait_for("an upload", || {
        tree::files(&sandbox.path("store/staging"))
            .iter()
            .any(|it| it.parent().unwrap().ends_with("partial"))
    });
    run.signal(Signal::SIGSTOP);
    let next = sandbox.daemon();
    proxy.retarget(next.port);
    daemon.stop().exits(0);
    run.signal(Signal::SIGCONT);
    run.wait().exits(0).says("trying again");
    sandbox.assert_restores("./store", "src", "src");
}

/// Kills `line` after a random time, and returns how it ended.
fn run_briefly(
    sandbox: &Sandbox,
    line: &str,
    rng: &mut fastrand::Rng,
    kills: &AtomicU64,
) -> hbackup_testkit::Ran {
    let mut run = sandbox.start(line);
    if rng.bool() {
        let bits = rng.u32(3..11);
        thread::sleep(Duration::from_millis(rng.u64(..1 << bits)));
        if !run.has_ended() {
            kills.fetch_add(1, SeqCst);
            return run.kill();
        }
    }
    run.wait()
}

#[test]
fn sixty_four_clients_beside_prune_and_check_survive_random_kills() {
    let (sandbox, ledger) = (Sandbox::new(), Mutex::new(Ledger::default()));
    let (kills, done, goal) = (AtomicU64::new(0), AtomicBool::new(false), rounds(60, 1000));
    let daemon = Mutex::new(Some(sandbox.daemon()));
    let proxy = Proxy::to(daemon.lock().unwrap().as_ref().unwrap().port);
    sandbox.ok("hbackup-server init store");
    let client = |number: u64| {
        let (source, mut rng) = (format!("src{number}"), fastrand::Rng::with_seed(number));
        while kills.load(SeqCst) < goal && !done.load(SeqCst) {
            (0..6).for_each(|file| {
                sandbox.write(
                    format!("{source}/{}/{file}", file % 2),
                    noise(rng.u64(..400), 1 + 30_000 * file),
                )
            });
            let ran = run_briefly(
                &sandbox,
                &format!("hbackup backup {} {source} --json", proxy.remote("writer")),
                &mut rng,
                &kills,
            );
            match ran.code {
                0 => ledger.lock().unwrap().note(&sandbox, &ran.json(), &source),
                1 => assert!(
                    ran.err.contains("connection") || ran.err.contains("TLS"),
                    "{ran}"
                ),
                _ => drop(ran.exits(137)),
            }
        }
    };
    let chore = |line: &str, seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        while !done.load(SeqCst) {
            let ran = run_briefly(&sandbox, line, &mut rng, &kills);
            assert!([0, 137].contains(&ran.code), "{ran}");
        }
    };
    thread::scope(|scope| {
        let clients: Vec<_> = (0..64)
            .map(|number| scope.spawn(move || client(number)))
            .collect();
        let chores = [
            scope.spawn(|| chore("hbackup-server prune store --keep-yearly 2", 1)),
            scope.spawn(|| chore("hbackup-check store", 2)),
        ];
        let mut next_kill = 25;
        while !clients.iter().all(|client| client.is_finished()) {
            done.fetch_or(chores.iter().any(|chore| chore.is_finished()), SeqCst);
            if kills.load(SeqCst) >= next_kill {
                next_kill += 100;
                let mut daemon = daemon.lock().unwrap();
                daemon.take().unwrap().process.kill();
                proxy.retarget(daemon.insert(sandbox.daemon()).port);
            }
            thread::sleep(Duration::from_millis(20));
        }
        done.store(true, SeqCst);
    });
    let mut ledger = ledger.into_inner().unwrap();
    println!(
        "{} kills, {} acknowledged backups",
        kills.load(SeqCst),
        ledger.count()
    );
    ledger.allow_pruning(&sandbox, "./store");
    assert!(ledger.count() >= 16);
    ledger.verify_and_carry_on(&sandbox, &proxy.remote("writer"), "src0");
}
