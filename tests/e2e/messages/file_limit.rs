//! A limit on open files that is too low for any work.

use hbackup_testkit::Sandbox;

#[test]
fn a_command_that_cannot_even_start_names_the_limit() {
    let sandbox = Sandbox::new();
    sandbox.write("src/file", "text");
    let ran = sandbox.shell("ulimit -n 8; exec hbackup backup ./store src");
    ran.exits(1)
        .says("the limit on open files is 8")
        .says("ulimit -n");
}
