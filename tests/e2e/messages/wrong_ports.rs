//! A client that reaches the wrong port, or a daemon that has stalled.

use std::io::{self, Read, Write};
use std::net::TcpListener;

use hbackup_testkit::Sandbox;
use nix::sys::signal::Signal;

#[test]
fn a_backup_to_a_web_port_is_sent_to_the_daemons_own() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    sandbox.write("src/file", "text");
    for (role, cause) in [
        ("https", "an HTTPS port"),
        ("http", "an HTTP port"),
        ("metrics", "an HTTP port"),
    ] {
        let port = daemon.client(role).port;
        let ran = sandbox.run(&format!("hbackup 127.0.0.1 {port} writer-pw src"));
        ran.exits(1)
            .says(cause)
            .says("as -p")
            .never_says("--legacy");
    }
}

#[test]
fn another_kind_of_server_is_named_or_quoted() {
    let sandbox = Sandbox::new();
    for (greeting, expected) in [
        (
            "SSH-2.0-OpenSSH_9.2\r\n",
            "an SSH server; write ssh://127.0.0.1:",
        ),
        (
            "220 mail \x1b[2J ready\r\n",
            r#"it answered "220 mail \x1b[2J ready""#,
        ),
        (
            "\x15\x03\x03\x00\x02\x02\x46",
            "no TLS version or cipher in common",
        ),
    ] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let client = sandbox.start(&format!("HBACKUP_PASSWORD=x hbackup list {address}"));
        let (mut stream, _) = listener.accept().unwrap();
        stream.write_all(greeting.as_bytes()).unwrap();
        io::copy(&mut stream, &mut io::sink()).ok();
        client.wait().exits(1).says(expected).never_says("--legacy");
    }
}

#[test]
fn a_stalled_daemon_never_gets_the_password_in_clear_text() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/file", "text");
    let remote = daemon.remote("writer");
    let original_form = format!("hbackup 127.0.0.1 {} writer-pw src", daemon.port);
    sandbox.ok(&original_form);
    daemon.process.signal(Signal::SIGSTOP);
    let never_met = format!("XDG_STATE_HOME={}", sandbox.path("other-state").display());
    for line in [
        format!("hbackup backup {remote} src"),
        format!("{never_met} hbackup backup {remote} src"),
        format!("{never_met} {original_form} --ca state/server.pem"),
        original_form,
    ] {
        let ran = sandbox.run(&format!("{line} --timeout 1"));
        ran.exits(1)
            .says("did not answer")
            .says("stopped or overloaded")
            .never_says("--legacy");
    }
}

#[test]
fn hsync_says_that_an_answer_is_not_http() {
    let sandbox = Sandbox::new();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            stream.read_exact(&mut [0]).ok();
            stream.write_all(b"SSH-2.0-OpenSSH_9.2\r\n").ok();
            io::copy(&mut stream, &mut io::sink()).ok();
        }
    });
    let ran = sandbox.run(&format!("hsync -url http://{address}/hsync -r main info"));
    ran.exits(1).says("its answer is not HTTP");
}

#[test]
fn hsync_and_browsers_are_sent_to_the_right_port() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let http = daemon.client("http").port;
    let https = daemon.client("https").port;
    let own = daemon.port;
    let log = daemon.log();
    let key = log
        .split_once("with the key ")
        .unwrap()
        .1
        .lines()
        .next()
        .unwrap();
    for (options, cure) in [
        (
            format!("-url http://127.0.0.1:{https}/hsync"),
            "start the address with https://",
        ),
        (format!("-url https://127.0.0.1:{http}/hsync"), "is not TLS"),
        (
            format!("-url https://127.0.0.1:{own}/hsync -fingerprint {key}"),
            "takes backups",
        ),
        (
            format!("-url http://127.0.0.1:{own}/hsync"),
            "takes backups",
        ),
    ] {
        sandbox
            .run(&format!("hsync {options} -r main info"))
            .exits(1)
            .says(cure);
    }
}
