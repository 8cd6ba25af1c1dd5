//! Who may read what over HTTP, and on which port.

use std::io::Read;
use std::sync::Arc;

use hbackup_testkit::{CONFIG, Proxy, Sandbox, noise, tree};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::{call, publish, repository, site};

const STRANGER: &str = "[store.other]\npath = \"other\"\n\
    [user.stranger]\nstore = \"other\"\npassword = \"stranger-pw\"\ncan = [\"read\"]\n";

#[test]
fn a_login_without_the_right_to_read_gets_nothing() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon(&repository(
        "docs",
        "users = ['writer', 'mirror', 'reader']",
    ));
    sandbox.write("src/secret-name", "content");
    publish(&sandbox, &daemon);
    let targets = [
        call("main", "structure"),
        call("main", "metadata"),
        call("main", "file&path=src/secret-name"),
        call("docs", "structure"),
        call("docs", "files&path0=secret-name"),
        "/".to_owned(),
        "/browse?path=src".to_owned(),
        "/download?path=src/secret-name".to_owned(),
        "/search?q=secret".to_owned(),
    ];
    for target in &targets {
        for http in [
            daemon.client("http"),
            daemon.http_as("writer"),
            daemon.http_as("mirror"),
        ] {
            let answer = http.get(target).is(401).never_says("secret-name");
            assert!(answer.header("www-authenticate").starts_with("Basic "));
        }
        assert_eq!(
            daemon
                .http_as("reader")
                .get(target)
                .is(200)
                .header("access-control-allow-origin"),
            ""
        );
    }
    daemon
        .client("http")
        .login("admin", "reader-pw")
        .get("/")
        .is(401);
    assert!(
        daemon
            .log()
            .contains("no user writer with the right `read`")
    );
    assert!(!daemon.log().contains("-pw"));
}

#[test]
fn users_and_enabled_decide_who_reads_and_an_edit_counts_at_once() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init other");
    let daemon = sandbox.web_daemon(&format!("{STRANGER}{}", repository("docs", "")));
    sandbox.write("src/file", "content");
    publish(&sandbox, &daemon);
    let statuses = |name| {
        ["reader", "stranger"].map(|user| daemon.http_as(user).get(&call(name, "structure")).status)
    };
    assert_eq!(
        [statuses("main"), statuses("other"), statuses("docs")],
        [[200, 401], [401, 200], [200, 401]]
    );
    daemon
        .http_as("stranger")
        .get("/download?path=src/file")
        .is(404);
    for (settings, expected) in [
        ("users = ['stranger']", [401, 200]),
        ("users = []", [401, 401]),
        ("public = true", [200, 200]),
        ("public = true\nenabled = false", [404, 404]),
    ] {
        sandbox.write(
            "server.toml",
            format!("{CONFIG}{STRANGER}{}", repository("docs", settings)),
        );
        assert_eq!(statuses("docs"), expected, "{settings}");
    }
}

#[test]
fn a_repository_cannot_be_both_public_and_for_some_users() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "bad.toml",
        format!(
            "{CONFIG}{}",
            repository("docs", "public = true\nusers = ['reader']")
        ),
    );
    sandbox
        .run("hbackup-server -p 0 -f bad.toml")
        .exits(2)
        .says("either public = true or users");
    sandbox
        .run("hbackup-server -p 0 -f bad.toml --http 8080")
        .exits(2)
        .says("an IP address and a port");
}

#[test]
fn guessing_passwords_is_throttled() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let guesser = daemon.client("http").login("reader", "guess");
    hbackup_testkit::wait_for("the throttle", || {
        std::thread::scope(|scope| {
            let guesses: Vec<_> = (0..40)
                .map(|_| scope.spawn(|| guesser.get("/").status))
                .collect();
            let statuses: Vec<_> = guesses
                .into_iter()
                .map(|guess| guess.join().unwrap())
                .collect();
            assert!(
                statuses.iter().all(|status| [401, 429].contains(status)),
                "{statuses:?}"
            );
            statuses.contains(&429)
        })
    });
}

#[test]
fn https_serves_the_same_with_the_daemons_key() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    sandbox.write("src/file", "content");
    publish(&sandbox, &daemon);
    let mut roots = rustls::RootCertStore::empty();
    roots
        .add(CertificateDer::from_pem_file(sandbox.path("state/server.pem")).unwrap())
        .unwrap();
    let provider = rustls::crypto::aws_lc_rs::default_provider().into();
    let config =
        rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let tls =
        rustls::ClientConnection::new(Arc::new(config), "localhost".try_into().unwrap()).unwrap();
    let https = daemon.client("https").login("reader", "reader-pw");
    let stream = rustls::StreamOwned::new(tls, https.connect());
    assert_eq!(
        https
            .send_on(stream, "GET", "/download?path=src/file", "")
            .is(200)
            .text(),
        "content"
    );
}

#[test]
fn idle_connections_keep_nobody_out_and_do_not_hold_up_a_stop() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    let mut idle: Vec<_> = (0..520).map(|_| daemon.client("http").connect()).collect();
    daemon.http_as("reader").get("/").is(200);
    assert_eq!(idle[0].read(&mut [0]).unwrap(), 0);
    daemon.stop().exits(0);
}

#[test]
fn reading_changes_nothing_in_the_store() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    sandbox.write("src/file", "content");
    publish(&sandbox, &daemon);
    // Whatever the backup's session still had to tidy is done once its daemon has stopped.
    daemon.stop().exits(0);
    let (daemon, before) = (site(&sandbox, ""), tree::snapshot(&sandbox.path("store")));
    for target in [
        "/",
        "/download",
        "/search?q=f",
        &call("site", "files&path0=/"),
        &call("main", "structure"),
    ] {
        daemon.http_as("admin").get(target).is(200);
    }
    daemon.client("metrics").get("/metrics").is(200);
    tree::assert_same(&tree::snapshot(&sandbox.path("store")), &before);
}

/// Otherwise the writer could publish, and so read, any content whose digests it knows.
#[test]
fn a_published_series_must_upload_what_only_other_series_hold() {
    const SIZE: usize = 1 << 20;
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    sandbox.write("src/file", noise(1, SIZE));
    sandbox.backup(&format!("{} src --name private", daemon.remote("admin")));
    let uploads = |name: &str| {
        let proxy = Proxy::to(daemon.port);
        sandbox.backup(&format!("{} src --name {name}", proxy.remote("writer")));
        proxy.take_traffic() as usize / SIZE
    };
    assert_eq!([uploads("unpublished"), uploads("src")], [0, 1]);
    std::fs::rename(sandbox.path("src/file"), sandbox.path("src/renamed")).unwrap();
    assert_eq!(uploads("src"), 0);
}

#[test]
fn a_published_series_uploads_equal_files_once() {
    const SIZE: usize = 1 << 20;
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    for number in 0..5 {
        sandbox.write(format!("src/{number}"), noise(1, SIZE));
    }
    let proxy = Proxy::to(daemon.port);
    sandbox.backup(&format!("{} src", proxy.remote("writer")));
    assert_eq!(proxy.take_traffic() as usize / SIZE, 1);
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn a_published_series_keeps_its_hard_links() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    sandbox.write("src/a", "one inode");
    sandbox.ok("ln src/a src/b");
    sandbox.ok("ln src/a src/c");
    sandbox.backup(&format!("{} src", daemon.remote("writer")));
    sandbox.assert_restores("./store", "src", "src");
}
