//! Mistakes in the daemon's settings, and in the users that are added to them.

use hbackup_testkit::{CONFIG, Ran, Sandbox};

const STORE: &str = "[store.main]\npath = \"store\"\n";

/// `add-user` reads a file as the daemon does.
fn load(text: &str) -> Ran {
    let sandbox = Sandbox::new();
    sandbox.write("server.toml", text);
    sandbox
        .run("hbackup-server add-user server.toml new --store main")
        .exits(2)
}

#[test]
fn a_value_of_the_wrong_type_gets_an_example() {
    for (setting, cure) in [
        (
            "min_free = \"10%\"",
            "no percentage, such as min_free = \"10GiB\"",
        ),
        ("min_free = 10GiB", "min_free = \"10GiB\""),
        ("min_free = -1", "min_free = \"10GiB\""),
        ("max_age = 26", "max_age = \"26h\""),
        ("max_age = \"26\"", "max_age = \"26h\""),
        ("keep = 30", "keep = { daily = 30"),
        ("keep = { daily = \"30\" }", "daily = 30"),
        ("keep = { weekly = 1.5 }", "weekly = 12"),
        ("keep = { within = 14d }", "within = \"14d\""),
        ("keep = { group_by = 1 }", "\"series\" or \"source\""),
        ("keep.group_by = \"host\"", "\"series\" or \"source\""),
        (
            "[user.u]\nstore = \"main\"\ncan = \"read\"",
            "can = [\"append\", \"read\"]",
        ),
        (
            "[user.u]\nstore = \"main\"\ncan = [1]",
            "can = [\"append\", \"read\"]",
        ),
        (
            "[user.u]\nstore = \"main\"\nlegacy = \"yes\"",
            "true or false",
        ),
        ("[user.u]\nstore = main", "store = \"main\""),
        ("[repository.r]\nusers = \"ada\"", "users = [\"ada\""),
        ("[tls]\nkey = true", "key = \"key.pem\""),
    ] {
        let line = 2 + setting.lines().count();
        let ran = load(&format!("{STORE}{setting}\n"))
            .says(&format!("line {line}: "))
            .says(cure);
        ran.never_says("usize")
            .never_says("parsable")
            .never_says("invalid type");
    }
}

#[test]
fn a_key_or_a_section_that_is_misspelled_or_misplaced_gets_its_spelling() {
    for (setting, cure) in [
        (
            "[user.web1.example.com]\nstore = \"main\"",
            "[user.\"web1.example.com\"]",
        ),
        ("[store.disk.2]\npath = \"two\"", "[store.\"disk.2\"]"),
        ("[users.ada]", "did you mean user?"),
        ("min-free = \"1G\"", "did you mean min_free?"),
        ("[store.main.kep]\ndaily = 3", "did you mean keep?"),
        ("keep_daily = 3", "daily belongs in [store.NAME.keep]"),
        ("[user]\nstore = \"main\"", "[user.NAME]"),
        ("[[user]]\nstore = \"main\"", "in single brackets"),
        (
            "[user.ada]\npassword = \"pw\"",
            "[user.ada] lacks a key: store takes",
        ),
    ] {
        load(&format!("{STORE}{setting}\n")).says(cure);
    }
}

#[test]
fn a_misplaced_password_is_never_quoted() {
    for setting in [
        "password_sha256 = 31337",
        "password = 31337x",
        "legacy = \"31337\"",
    ] {
        load(&format!("{STORE}[user.u]\nstore = \"main\"\n{setting}\n")).never_says("31337");
    }
}

#[test]
fn add_user_refuses_a_store_that_would_keep_the_daemon_from_starting() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    for file in ["server.toml", "users.toml"] {
        let ran = sandbox.run(&format!("hbackup-server add-user {file} new --store mian"));
        assert_eq!(
            ran.exits(2)
                .says("no [store.mian]")
                .says("the stores are: main")
                .out,
            ""
        );
    }
    assert_eq!(sandbox.read("server.toml"), CONFIG);
    assert!(!sandbox.exists("users.toml"));
}

#[test]
fn add_user_finds_a_store_in_another_file() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    sandbox.write("elsewhere/far.toml", "[store.far]\npath = \"../store\"\n");
    sandbox.ok("hbackup-server add-user users.toml one --store main");
    sandbox
        .run("hbackup-server add-user users.toml two --store far")
        .exits(2)
        .says("with -f");
    let added =
        sandbox.ok("hbackup-server add-user users.toml two --store far -f elsewhere/far.toml");
    sandbox.write("two.pw", added.out);
    let daemon = sandbox.daemon_with("-p 0 -f server.toml -f users.toml -f elsewhere/far.toml");
    sandbox.write("src/file", "text");
    assert_eq!(
        sandbox.backup(&format!("{} src", daemon.remote("two")))["user"],
        "two"
    );
}

#[test]
fn a_store_whose_path_is_a_remote_is_named_at_the_start() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("[store.far]\npath = \"ssh://127.0.0.1/srv/backup\"\n");
    daemon.wait_for_log("the store's path is a remote");
}
