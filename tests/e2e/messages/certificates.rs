//! Which certificates `--ca` and hsync's `-ca` accept, and what they say of the others.

use hbackup_testkit::{Daemon, Ran, Sandbox};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa,
    Issuer, KeyPair, date_time_ymd,
};

/// As `openssl req -x509` makes it: its own authority, with no names but these.
fn self_signed(common_name: &str, alternative_names: &[&str]) -> CertificateParams {
    let names: Vec<String> = alternative_names.iter().map(ToString::to_string).collect();
    let mut params = CertificateParams::new(names).unwrap();
    params.distinguished_name = DistinguishedName::new();
    params
        .distinguished_name
        .push(DnType::CommonName, common_name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params
}

/// A daemon that shows `certificate`, on its own port and on HTTPS.
fn serve(sandbox: &Sandbox, certificate: &str, key: &KeyPair) -> Daemon {
    sandbox.write("certificate.pem", certificate);
    sandbox.write("key.pem", key.serialize_pem());
    sandbox.web_daemon("[tls]\ncertificate = 'certificate.pem'\nkey = 'key.pem'\n")
}

fn serve_self_signed(sandbox: &Sandbox, params: &CertificateParams) -> Daemon {
    let key = KeyPair::generate().unwrap();
    serve(sandbox, &params.self_signed(&key).unwrap().pem(), &key)
}

/// A run of each client that trusts `ca`, and of hsync with that as the system's authorities.
fn connect(sandbox: &Sandbox, daemon: &Daemon, ca: &str) -> [Ran; 3] {
    let port = daemon.client("https").port;
    let hsync = format!("hsync -url https://127.0.0.1:{port}/hsync -r main -u reader -p reader-pw");
    [
        sandbox.run(&format!(
            "hbackup list {} --ca {ca}",
            daemon.remote("reader")
        )),
        sandbox.run(&format!("{hsync} -ca {ca} info")),
        sandbox.run(&format!("SSL_CERT_FILE={ca} {hsync} info")),
    ]
}

#[test]
fn a_trusted_certificate_that_is_its_own_authority_works() {
    for params in [
        self_signed("127.0.0.1", &[]),
        self_signed("a server", &["127.0.0.1"]),
    ] {
        let sandbox = Sandbox::new();
        let daemon = serve_self_signed(&sandbox, &params);
        for ran in connect(&sandbox, &daemon, "certificate.pem") {
            ran.exits(0);
        }
    }
}

#[test]
fn its_names_dates_and_purpose_still_count() {
    let mut expired = self_signed("127.0.0.1", &[]);
    expired.not_after = date_time_ymd(2001, 2, 3);
    let mut early = self_signed("127.0.0.1", &[]);
    early.not_before = date_time_ymd(2999, 1, 1);
    let mut for_clients = self_signed("127.0.0.1", &[]);
    for_clients.extended_key_usages = vec![ExtendedKeyUsagePurpose::ClientAuth];
    for (params, cause) in [
        (
            self_signed("other.example", &[]),
            "is for other.example, not 127.0.0.1",
        ),
        (
            self_signed("127.0.0.1", &["other.example"]),
            "is for other.example, not 127.0.0.1",
        ),
        (expired, "expired at 2001-02-03"),
        (early, "not valid until 2999-01-01"),
        (for_clients, "not for servers"),
    ] {
        let sandbox = Sandbox::new();
        let daemon = serve_self_signed(&sandbox, &params);
        for ran in connect(&sandbox, &daemon, "certificate.pem") {
            ran.exits(1).says("not trusted").says(cause);
        }
    }
}

#[test]
fn a_lookalike_with_another_key_is_refused() {
    let sandbox = Sandbox::new();
    let params = self_signed("127.0.0.1", &["127.0.0.1"]);
    sandbox.write(
        "ca.pem",
        params
            .self_signed(&KeyPair::generate().unwrap())
            .unwrap()
            .pem(),
    );
    let daemon = serve_self_signed(&sandbox, &params);
    for ran in connect(&sandbox, &daemon, "ca.pem") {
        ran.exits(1)
            .says("not among the trusted ones")
            .never_says("CaUsedAsEndEntity");
    }
}

#[test]
fn an_issued_certificate_needs_its_issuers_signature() {
    let sandbox = Sandbox::new();
    let authority = self_signed("an authority", &[]);
    let authority_key = KeyPair::generate().unwrap();
    let key = KeyPair::generate().unwrap();
    sandbox.write(
        "ca.pem",
        authority.self_signed(&authority_key).unwrap().pem(),
    );
    sandbox.write("namesake.pem", authority.self_signed(&key).unwrap().pem());
    sandbox.write(
        "other.pem",
        self_signed("another", &[]).self_signed(&key).unwrap().pem(),
    );
    let params = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    let issued = params
        .signed_by(&key, &Issuer::new(authority, authority_key))
        .unwrap();
    let daemon = serve(&sandbox, &issued.pem(), &key);
    for ran in connect(&sandbox, &daemon, "ca.pem") {
        ran.exits(0);
    }
    for ran in connect(&sandbox, &daemon, "namesake.pem") {
        ran.exits(1).says("a signature does not fit");
    }
    for ran in connect(&sandbox, &daemon, "other.pem") {
        ran.exits(1).says("no trusted authority has signed");
    }
}

#[test]
fn the_daemon_says_why_it_cannot_use_a_certificate_and_a_key() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    let key = KeyPair::generate().unwrap();
    let certificate = self_signed("127.0.0.1", &[])
        .self_signed(&key)
        .unwrap()
        .pem();
    sandbox.write("certificate.pem", &certificate);
    sandbox.write("cut.pem", &certificate[..200]);
    sandbox.write("key.pem", key.serialize_pem());
    sandbox.write("other.pem", KeyPair::generate().unwrap().serialize_pem());
    for (certificate, key, cause) in [
        ("certificate.pem", "other.pem", "the key is not that of"),
        ("certificate.pem", "certificate.pem", "no PEM private key"),
        ("key.pem", "key.pem", "no PEM certificate"),
        ("cut.pem", "key.pem", "cut short"),
    ] {
        sandbox.write(
            "tls.toml",
            format!("[tls]\ncertificate = '{certificate}'\nkey = '{key}'\n"),
        );
        let line =
            "hbackup-server --bind 127.0.0.1 --state-dir state -p 0 -f server.toml -f tls.toml";
        sandbox.run(line).exits(2).says(cause);
    }
}
