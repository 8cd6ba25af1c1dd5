//! Certificates and keys as OpenSSL makes them.

use hbackup_testkit::Sandbox;

const TLS: &str = "[tls]\ncertificate = 'certificate.pem'\nkey = 'key.pem'\n";

#[test]
fn a_default_self_signed_certificate_works_as_in_curl() {
    let sandbox = Sandbox::new();
    sandbox.ok(
        "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -keyout key.pem -out certificate.pem",
    );
    let daemon = sandbox.web_daemon(TLS);
    let url = format!("https://127.0.0.1:{}", daemon.client("https").port);
    sandbox.ok(&format!(
        "curl -fsS --cacert certificate.pem {url}/style.css"
    ));
    sandbox.ok(&format!(
        "hbackup list {} --ca certificate.pem",
        daemon.remote("reader")
    ));
    sandbox.ok(&format!(
        "hsync -url {url}/hsync -ca certificate.pem -r main -u reader -p reader-pw info"
    ));
}

#[test]
fn what_the_daemon_cannot_use_is_refused_with_its_cure() {
    let self_signed = "openssl req -x509 -subj /CN=127.0.0.1 -keyout key.pem -out certificate.pem";
    // A request without extensions gives version 1; from OpenSSL 3.2 on, only if that is asked for.
    let version_1 =
        "openssl req -newkey rsa:2048 -nodes -subj /CN=127.0.0.1 -keyout key.pem -out request.pem
        openssl req -x509v1 -config /dev/null -in request.pem -key key.pem -out certificate.pem ||
            openssl x509 -req -in request.pem -signkey key.pem -out certificate.pem";
    for (script, cure) in [
        (
            version_1.to_owned(),
            "version 1, which clients refuse; make one of version 3",
        ),
        (
            format!("{self_signed} -newkey rsa:2048 -passout pass:secret"),
            "has a passphrase",
        ),
        (
            format!("{self_signed} -newkey rsa:1024 -nodes"),
            "at least 2048 bits",
        ),
    ] {
        let sandbox = Sandbox::new();
        sandbox.configure();
        sandbox.write("tls.toml", TLS);
        sandbox.shell(&script).exits(0);
        let line =
            "hbackup-server --bind 127.0.0.1 --state-dir state -p 0 -f server.toml -f tls.toml";
        sandbox.run(line).exits(2).says(cure);
    }
}
