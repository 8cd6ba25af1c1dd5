//! Options, the properties file, passwords, and which https servers are believed.

use std::os::unix::fs::MetadataExt;

use hbackup_testkit::{Sandbox, sha256};
use rcgen::{CertifiedKey, PublicKeyData};
use rustls::ServerConfig;
use rustls::pki_types::PrivateKeyDer;

use super::mock::{Answer, Dialect, Mock};
use super::{assert_mirrors, cloned, stat};

const FILE: &str = "repo/.hsync.properties";

fn last_login(mock: &Mock) -> Option<String> {
    mock.requests("metadata").pop().unwrap().login
}

#[test]
fn a_clone_saves_its_options_as_java_does_and_for_its_owner_alone() {
    let sandbox = Sandbox::new();
    let mock = Mock::new(&sandbox, Dialect::Php);
    sandbox.ok(&format!(
        "hsync {} -u me -p '-a:b é' -d -notsize -x perms clone",
        mock.options()
    ));
    let saved = format!(
        "checksize=false\ndelete=true\npassword=-a\\:b \\u00E9\nperms=true\nrepository=repo\n\
         url=http\\://127.0.0.1\\:{}/hsync.php\nusername=me\n",
        mock.port
    );
    assert_eq!(
        (sandbox.read(FILE), stat(&sandbox, FILE).mode() & 0o777),
        (saved.clone(), 0o600)
    );
    sandbox.write("repo/extra", "");
    sandbox
        .ok("hsync -x delete=false pull repo")
        .never_says("/extra");
    sandbox.ok("hsync pull repo").says("- f 0 /extra");
    assert_eq!(
        (last_login(&mock).unwrap(), sandbox.read(FILE)),
        ("me:-a:b é".to_owned(), saved)
    );
}

#[test]
fn the_properties_file_is_read_as_editors_save_it_and_closed_to_others() {
    let (sandbox, mock) = cloned(Dialect::Php, &[]);
    let url = &mock.url;
    let text =
        format!("url = {url} \r\n# note\r\nrepository: repo\r\nusername me\r\npassword=café");
    let marked = format!("\u{feff}{text}");
    let forms: [Vec<u8>; 4] = [
        marked.clone().into(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.replace('\n', "").into(),
        text.chars().map(|latin1| latin1 as u8).collect(),
    ];
    for form in forms {
        sandbox.write(FILE, form);
        sandbox.chmod(FILE, 0o644);
        sandbox.ok("hsync pull repo").says("closed to other users");
        assert_eq!(last_login(&mock).unwrap(), "me:café");
        assert_eq!(stat(&sandbox, FILE).mode() & 0o777, 0o600);
    }
}

#[test]
fn a_password_need_not_be_saved_and_the_backup_password_is_never_sent() {
    let (sandbox, mock) = cloned(Dialect::Php, &[]);
    assert_eq!(last_login(&mock), None);
    sandbox.write("pw", "from-file\n");
    sandbox.ok(&format!(
        "hsync {} -u me -password-file pw clone a",
        mock.options()
    ));
    sandbox.ok(&format!(
        "HSYNC_PASSWORD=from-env hsync {} -u me clone b",
        mock.options()
    ));
    for (command, login) in [
        ("hsync pull a/repo", "me:from-file"),
        ("hsync -p typed pull a/repo", "me:typed"),
        ("HSYNC_PASSWORD=from-env hsync pull b/repo", "me:from-env"),
        ("HBACKUP_PASSWORD=other hsync pull b/repo", "me:"),
    ] {
        sandbox.ok(command);
        assert_eq!(last_login(&mock).unwrap(), login);
    }
    assert!(
        ["a", "b"]
            .iter()
            .all(|it| !sandbox.read(format!("{it}/{FILE}")).contains("from-"))
    );
}

#[test]
fn no_output_holds_the_password() {
    let (sandbox, mock) = cloned(Dialect::Php, &["a"]);
    let with_login = mock.url.replace("://", "://me:s3cret@");
    let run = |arguments: &str| {
        sandbox
            .run(&format!("hsync -vv {arguments}"))
            .never_says("s3cret")
    };
    run(&format!("-url {with_login} -overwrite pull repo"))
        .exits(0)
        .says("function=file");
    assert_eq!(last_login(&mock).unwrap(), "me:s3cret");
    for mistake in [
        "-ps3cret",
        "s3cret",
        "-pasword=s3cret",
        "-u me:s3cret",
        "-p a s3cret",
    ] {
        run(&format!("{mistake} pull repo")).exits(2);
    }
    run("-url ftp://me:s3cret@127.0.0.1/ pull repo")
        .exits(2)
        .says("url is not valid");
    mock.intercept(|_| Some(Answer::Status(401, "s3cret is wrong")));
    run(&format!("-url {with_login} info repo"))
        .exits(1)
        .says("check the user and the password");
    sandbox.write(FILE, "url=x\npassword=s3cret\\under");
    run("info repo").exits(2).says("line 2");
}

#[test]
fn wrong_usage_names_what_to_change() {
    let (sandbox, _mock) = cloned(Dialect::Php, &[]);
    for (arguments, why) in [
        ("pull", "give -url"),
        ("push repo", "clone|pull|info"),
        ("-dleete pull repo", "no option -dleete"),
        ("pull repo -r", "-r needs a value"),
        ("-x delete=yes pull repo", "give true or false"),
        ("-jobs 0 pull repo", "1 to 64"),
        (
            "-extensions org.example.Ext pull repo",
            "there are only ExtCheckModified",
        ),
        ("-ca ca.pem pull repo", "need https"),
    ] {
        sandbox
            .run(&format!("hsync {arguments}"))
            .exits(2)
            .says(why);
    }
    sandbox.ok("hsync -x delte pull repo").says("has no effect");
    sandbox.ok("hsync -help").says("--notmodified");
}

#[test]
fn an_https_server_sees_no_request_until_it_is_trusted() {
    let sandbox = Sandbox::new();
    let make = || rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let CertifiedKey { cert, signing_key } = make();
    sandbox.write("ca.pem", cert.pem());
    sandbox.write("other.pem", make().cert.pem());
    sandbox.write("served/a", "text");
    let key = format!("sha256:{}", sha256(&signing_key.subject_public_key_info()));
    let private = PrivateKeyDer::try_from(signing_key.serialize_der()).unwrap();
    let provider = rustls::crypto::aws_lc_rs::default_provider().into();
    let tls = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let tls = tls.unwrap().with_no_client_auth();
    let tls = tls
        .with_single_cert(vec![cert.der().clone()], private)
        .unwrap();
    let mock = Mock::with_tls(&sandbox, Dialect::Specified, Some(tls.into()));
    let hsync = format!("hsync {} -u me -p pw", mock.options());

    for refused in [
        format!("{hsync} info"),
        format!("SSL_CERT_FILE=other.pem {hsync} info"),
        format!("SSL_CERT_FILE=ca.pem {hsync} -ca other.pem info"),
        format!(
            "SSL_CERT_FILE=ca.pem {hsync} -fingerprint {} info",
            sha256(b"other")
        ),
    ] {
        sandbox
            .run(&refused)
            .exits(1)
            .says("not trusted")
            .says(&format!("-fingerprint {key}"));
    }
    assert!(mock.requests("metadata").is_empty());

    sandbox.ok(&format!("SSL_CERT_FILE=ca.pem {hsync} info"));
    sandbox.ok(&format!("{hsync} -fingerprint {key} clone"));
    assert_mirrors(&sandbox);
    sandbox.ok("hsync pull repo");
    sandbox.ok("hsync -ca ca.pem pull repo");
    sandbox.ok(&format!("hbackup trust 127.0.0.1:{} {key}", mock.port));
    sandbox.ok(&format!("{hsync} info"));
}
