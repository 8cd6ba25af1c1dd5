//! A daemon that may have only a few threads.

use hbackup_testkit::{Daemon, Sandbox, noise};

/// `ulimit -u` counts all the threads of a user, so each daemon gets one that nothing else uses.
fn serve_twenty_slow_clients(uid: u32, others: &str) {
    let mut sandbox = Sandbox::new();
    sandbox.expose_binaries();
    sandbox.configure();
    sandbox
        .shell(&format!("mkdir state; chown -R {uid} store state"))
        .exits(0);
    let as_user = format!("setpriv --reuid {uid} --regid {uid} --clear-groups");
    let server = "hbackup-server --bind 127.0.0.1 --state-dir state -p 0 -f server.toml";
    let mut daemon =
        Daemon::listening(sandbox.start(&format!("prlimit --nproc=64 {as_user} {server}")));
    let _others: Vec<_> = others
        .lines()
        .map(|line| sandbox.start(&format!("{as_user} {line}")))
        .collect();
    let mut clients = Vec::new();
    for number in 0..20 {
        sandbox.write(format!("src{number}/a"), noise(number, 600_000));
        let remote = daemon.remote("writer");
        clients.push(sandbox.start(&format!(
            "hbackup backup {remote} src{number} --limit-rate 300K"
        )));
    }
    let mut waited = 0;
    for client in clients {
        waited += usize::from(client.wait().exits(0).err.contains("trying again"));
    }
    assert!(waited > 0);
    assert!(!daemon.process.has_ended());
    assert_eq!(sandbox.list("./store").len(), 20);
    sandbox.ok("hbackup-check store");
}

#[test]
fn clients_that_do_not_fit_are_told_to_come_back_and_do() {
    serve_twenty_slow_clients(61_064, "");
}

#[test]
fn so_they_are_when_other_processes_have_taken_half_of_the_threads() {
    serve_twenty_slow_clients(61_065, &"sleep 600\n".repeat(36));
}
