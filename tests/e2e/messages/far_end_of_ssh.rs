//! What is said when the far end of SSH cannot take a backup. A script stands in for `ssh`.

use hbackup_testkit::{Ran, Sandbox};

fn back_up_to(far_end: &str) -> Ran {
    let sandbox = Sandbox::new();
    sandbox.write("src/file", "text");
    sandbox.write("far-end", format!("shift; {far_end}"));
    sandbox
        .run("hbackup backup ssh://127.0.0.1/~/store src --ssh-command 'sh far-end'")
        .exits(1)
}

#[test]
fn an_account_without_a_shell_is_quoted_and_no_login_script_is_blamed() {
    let ran = back_up_to("echo This account is currently not available.; exit 1");
    ran.says("\"This account is currently not available.\"")
        .says("chsh")
        .never_says(".bashrc");
    back_up_to("exit 1").says("chsh");
}

#[test]
fn what_a_login_script_prints_is_quoted() {
    back_up_to("echo; echo Good morning; exec sh -c \"$1\"")
        .says("\"Good morning\"")
        .says(".bashrc");
    back_up_to("echo hi").says("\"hi\"");
}

#[test]
fn a_server_that_is_missing_or_cannot_run_is_named_whatever_was_printed() {
    back_up_to("echo Good morning; exit 127").says("was not found");
    back_up_to("exit 126").says("cannot be run");
}

#[test]
fn a_key_that_lacks_a_right_is_told_where_its_rights_are_set() {
    let ran = back_up_to(
        "hbackup-server init store >/dev/null; exec hbackup-server stdio store --can read",
    );
    ran.says("right `append`")
        .says("authorized_keys")
        .never_says("add-user");
}
