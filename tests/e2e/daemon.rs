//! The daemon: logins, rights, keys, settings, and its start and stop.

use std::fs;
use std::net::{TcpListener, TcpStream};

use hbackup_testkit::{CONFIG, Sandbox, TextClient, noise, tree, wait_for};

#[test]
fn a_password_without_a_right_gets_nothing_of_it() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/secret-name", "secret content");
    let (writer, reader) = (daemon.remote("writer"), daemon.remote("reader"));
    sandbox.backup(&format!("{writer} src"));
    daemon.wait_for_log("of src (user writer");
    for (command, rest) in [
        ("list", ""),
        ("ls", "src"),
        ("cat", "src secret-name"),
        ("diff", "src src"),
        ("find", "'*'"),
        ("restore", "src out"),
    ] {
        for remote in [&writer, &daemon.remote("mirror")] {
            sandbox
                .run(&format!("hbackup {command} {remote} {rest}"))
                .exits(1)
                .says("right `read`")
                .never_says("secret");
        }
    }
    sandbox
        .run(&format!("hbackup backup {reader} src"))
        .exits(1)
        .says("right `append`");
    sandbox.assert_restores(&reader, "src", "src");
}

#[test]
fn a_wrong_password_and_an_unreachable_host_get_one_message_without_the_password() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon_with({
        sandbox.configure();
        "-p 0 -f server.toml -d"
    });
    sandbox.write("src/a", "x");
    let ran = sandbox
        .run(&format!("hbackup -q 127.0.0.1 {} hunter2 src", daemon.port))
        .exits(1)
        .says("refused the password");
    assert_eq!(ran.never_says("hunter2").err.lines().count(), 1);
    sandbox
        .ok(&format!(
            "hbackup -d 127.0.0.1 {} writer-pw src",
            daemon.port
        ))
        .says("Committed")
        .never_says("writer-pw");
    sandbox.ok(&format!(
        "HBACKUP_PASSWORD=writer-pw hbackup 127.0.0.1 {} - src",
        daemon.port
    ));
    sandbox
        .run(&format!("hbackup list 127.0.0.1:{}", daemon.port))
        .exits(2)
        .says("--password-file");
    sandbox
        .run("hbackup 127.0.0.1 1 hunter2 src --nonsense")
        .exits(2)
        .never_says("hunter2");
    sandbox
        .run("hbackup 127.0.0.1 1 hunter2 src")
        .exits(1)
        .says("cannot connect to 127.0.0.1:1");
    daemon
        .stop()
        .exits(0)
        .never_says("hunter2")
        .never_says("writer-pw");
}

#[test]
fn a_changed_key_is_refused_with_the_command_that_accepts_it() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = hbackup_testkit::Proxy::to(daemon.port);
    let list = format!("hbackup list {}", proxy.remote("reader"));
    let old_key = sandbox
        .ok(&list)
        .says("first contact")
        .err
        .split(' ')
        .find(|word| word.starts_with("sha256:"))
        .unwrap()
        .to_owned();
    daemon.stop().says(&old_key);
    let daemon = sandbox.daemon();
    proxy.retarget(daemon.port);
    sandbox.ok(&list).never_says("first contact");
    daemon.stop();
    tree::remove(&sandbox.path("state"));
    let daemon = sandbox.daemon();
    proxy.retarget(daemon.port);
    sandbox
        .run(&format!("{list} --fingerprint {old_key}"))
        .exits(1)
        .says("--fingerprint");
    let refused = sandbox.run(&list).exits(1).says("has changed");
    sandbox.ok(refused.err.rsplit_once("with: ").unwrap().1);
    sandbox.ok(&list);
}

#[test]
fn an_operators_certificate_is_checked_against_its_authority_and_its_name() {
    let sandbox = Sandbox::new();
    // The certificate that a daemon makes for itself is for `localhost`, and is its own authority.
    sandbox.daemon().stop();
    fs::rename(sandbox.path("state/server.pem"), sandbox.path("own.pem")).unwrap();
    sandbox.daemon().stop();
    sandbox.write(
        "tls.toml",
        "[tls]\ncertificate = 'own.pem'\nkey = 'own.pem'\n",
    );
    let daemon = sandbox.daemon_with("-p 0 -f server.toml -f tls.toml");
    let list = |host: &str, ca: &str| {
        sandbox.run(&format!(
            "hbackup list {host}:{} --password-file reader.pw --ca {ca}",
            daemon.port
        ))
    };
    list("localhost", "own.pem").exits(0);
    list("127.0.0.1", "own.pem").exits(1).says("not trusted");
    list("localhost", "state/server.pem")
        .exits(1)
        .says("not trusted");
}

#[test]
fn typed_files_work_as_editors_save_them() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    sandbox.write("src/a", "x");
    fs::create_dir(sandbox.path("my store")).unwrap();
    let utf16 = |text: &str| {
        format!("\u{feff}{text}")
            .replace('\n', "\r\n")
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect::<Vec<_>>()
    };
    sandbox.write("server.toml", utf16(CONFIG));
    sandbox.write("p.conf", "\u{feff}# note\r\n\r\npässword\tmy store ");
    sandbox.write("plain.pw", utf16("pässword\n"));
    let daemon = sandbox.daemon_with("-p 0 -f server.toml -f p.conf");
    ["plain", "writer"]
        .iter()
        .for_each(|user| drop(sandbox.backup(&format!("{} src", daemon.remote(user)))));
    assert!(sandbox.exists("my store/data/src/a") && sandbox.exists("store/data/src/a"));
}

#[test]
fn bad_settings_and_a_taken_port_stop_the_start() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    sandbox.write("bad.toml", "[store.a]\npath = 'store'\nkepe = 3\n");
    sandbox.write("gone.conf", "pw nowhere\n");
    std::os::unix::fs::symlink(
        env!("CARGO_BIN_EXE_hbackup-server"),
        sandbox.path("hbackup_server"),
    )
    .unwrap();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    for program in [
        "hbackup-server",
        "hbackup-server --daemon",
        "./hbackup_server",
    ] {
        let start = |rest: &str| {
            sandbox.run(&format!(
                "{program} --bind 127.0.0.1 --state-dir state {rest}"
            ))
        };
        start("-p 0 -f bad.toml")
            .exits(2)
            .says("bad.toml, line 3")
            .says("kepe");
        start("-p 0 -f missing.conf").exits(2).says("missing.conf");
        start("-p 0 -f gone.conf")
            .exits(2)
            .says("hbackup-server init nowhere")
            .says("no store is usable");
        start("-p 0 -f server.toml -u no-such-user")
            .exits(2)
            .says("no such user");
        start(&format!(
            "-p {} -f server.toml",
            taken.local_addr().unwrap().port()
        ))
        .exits(1)
        .says("in use");
    }
}

#[test]
fn a_missing_or_unwritable_store_refuses_its_logins_while_the_others_serve() {
    let sandbox = Sandbox::unprivileged();
    ["src/a", "good/lost+found/x", "closed/lost+found/x"]
        .iter()
        .for_each(|path| sandbox.write(path, "x"));
    sandbox.write("p.conf", "one good\ntwo missing\nthree closed\n");
    sandbox.give_away(".");
    sandbox.chmod("closed", 0o555);
    let daemon = sandbox.daemon_with("-p 0 -f p.conf");
    assert!(
        daemon.log().contains("hbackup-server init missing") && daemon.log().contains("chown -R")
    );
    let backup =
        |password| sandbox.run(&format!("hbackup 127.0.0.1 {} {password} src", daemon.port));
    backup("one").exits(0);
    backup("two").exits(1).says("does not exist");
    backup("three").exits(1).says("Permission denied");
    sandbox.ok("hbackup-server init missing");
    backup("two").exits(0);
}

#[test]
fn a_store_whose_disk_is_gone_is_refused_until_init() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/a", "x");
    let remotes = [daemon.remote("writer"), "./store".to_owned()];
    remotes
        .iter()
        .for_each(|remote| drop(sandbox.backup(&format!("{remote} src"))));
    sandbox.shell("mv store unmounted; mkdir store").exits(0);
    remotes.iter().for_each(|remote| {
        drop(
            sandbox
                .run(&format!("hbackup backup {remote} src"))
                .exits(1)
                .says("mounted")
                .says("init"),
        )
    });
    sandbox.run("hbackup-check store").exits(1).never_says("ok");
    assert_eq!(tree::paths(&sandbox.path("store")).len(), 1);
    sandbox.ok("hbackup-server init store");
    remotes
        .iter()
        .for_each(|remote| drop(sandbox.backup(&format!("{remote} src"))));
    sandbox.assert_restores("./store", "src --user writer", "src");
}

#[test]
fn an_edit_takes_effect_at_the_next_login_and_a_broken_one_changes_nothing() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write(
        "new.pw",
        sandbox
            .ok("hbackup-server add-user server.toml 'new user' --store main --can read,append")
            .out,
    );
    assert!(
        !sandbox
            .read("server.toml")
            .contains(sandbox.read("new.pw").trim())
    );
    sandbox
        .run("hbackup-server add-user server.toml reader --store main")
        .exits(2)
        .says("already");
    sandbox.list(&daemon.remote("new"));
    sandbox.write("server.toml", "[store.main\n");
    sandbox.list(&daemon.remote("new"));
    assert!(
        daemon.log().contains("line 1") && daemon.log().contains("the last good settings stay")
    );
    sandbox.write("next.toml", CONFIG);
    fs::rename(sandbox.path("next.toml"), sandbox.path("server.toml")).unwrap();
    sandbox
        .run(&format!("hbackup list {}", daemon.remote("new")))
        .exits(1)
        .says("password");
}

#[test]
fn uploads_stop_at_min_free_and_leave_nothing() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/a", noise(1, 100));
    sandbox.backup(&format!("{} src", daemon.remote("writer")));
    sandbox.write(
        "server.toml",
        CONFIG.replace(
            "path = \"store\"",
            "path = \"store\"\nmin_free = \"900PiB\"",
        ),
    );
    sandbox.backup(&format!("{} src", daemon.remote("writer")));
    sandbox.write("src/b", noise(2, 3 << 20));
    sandbox
        .run(&format!("hbackup backup {} src", daemon.remote("writer")))
        .exits(1)
        .says("min_free");
    assert_eq!(
        (
            sandbox.list("./store").len(),
            tree::paths(&sandbox.path("store/staging")).len()
        ),
        (2, 1)
    );
}

#[test]
fn connections_that_never_log_in_keep_no_client_out() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    sandbox.write("src/a", "x");
    let line = "sh -c 'ulimit -n 256; exec hbackup-server --bind 127.0.0.1 --state-dir state -p 0 -f server.toml'";
    let daemon = hbackup_testkit::Daemon::listening(sandbox.start(line));
    let idle: Vec<_> = (0..400)
        .map(|_| TcpStream::connect(("127.0.0.1", daemon.port)).unwrap())
        .collect();
    sandbox.backup(&format!("{} src", daemon.remote("writer")));
    drop(idle);
    // With so few files the daemon takes four clients.
    let mut sessions = Vec::new();
    wait_for("four sessions", || {
        let mut client = TextClient::connect(daemon.port);
        sessions.extend(
            client
                .ask("PASS writer-pw")
                .starts_with("OK")
                .then_some(client),
        );
        sessions.len() == 4
    });
    sandbox
        .run(&format!("hbackup list {}", daemon.remote("reader")))
        .exits(1)
        .says("limit of 4 clients");
}

#[test]
fn guessing_passwords_is_throttled() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let mut guessers: Vec<_> = (0..200).map(|_| TextClient::connect(daemon.port)).collect();
    guessers
        .iter_mut()
        .for_each(|guesser| guesser.send(b"PASS guess\n"));
    guessers
        .iter_mut()
        .for_each(|guesser| assert_eq!(guesser.reply(), "ERROR password"));
    assert!((10..100).contains(&daemon.log().matches("wrong password").count()));
}
