//! Every `--help` explains each operand and option, and has examples that work.

use hbackup_testkit::Sandbox;

use super::definitions;

const FIRST_FORM: &str = "hbackup server 7000";

/// The lines under "Example:" or "Examples:". One that is too long for the screen is wrapped.
fn examples(sandbox: &Sandbox, command: &str, flag: &str) -> Vec<String> {
    let help = sandbox.ok(&format!("{command} {flag}")).out;
    let block = help
        .split("\n\n")
        .find(|block| block.starts_with("Example"));
    let block = block.unwrap_or_else(|| panic!("`{command} {flag}` has no example"));
    let program = command.split(' ').next().unwrap();
    let start = format!("\n  {program} ");
    block
        .split(&start)
        .skip(1)
        .map(|rest| format!("{program} {rest}"))
        .collect()
}

#[test]
fn every_help_has_an_example_of_its_command_that_parses() {
    let (sandbox, all) = (Sandbox::new(), definitions());
    for (command, _) in &all {
        let examples = examples(&sandbox, command, "--help");
        assert_eq!(examples, self::examples(&sandbox, command, "-h"));
        assert!(!examples.is_empty(), "{command}");
        for example in examples.iter().filter(|it| !it.contains(" server 7000 ")) {
            assert!(
                example.starts_with(command),
                "`{command}` shows `{example}`"
            );
            let words = shlex::split(example.split(" > ").next().unwrap()).unwrap();
            let (_, program) = all.iter().find(|(name, _)| *name == words[0]).unwrap();
            let parsed = program.clone().try_get_matches_from(&words);
            parsed.unwrap_or_else(|error| panic!("{example}\n{error}"));
        }
    }
}

/// Only the binary knows this form. A dry run asks no server.
#[test]
fn the_examples_of_the_first_form_parse() {
    let sandbox = Sandbox::new();
    sandbox.write("~/docs/file", "text");
    for command in ["hbackup", FIRST_FORM] {
        let mut examples = examples(&sandbox, command, "--help");
        examples.retain(|example| example.contains(" server 7000 "));
        assert!(!examples.is_empty(), "{command}");
        for example in examples {
            sandbox
                .ok(&format!("{example} --dry-run"))
                .says("would back up 1 file");
        }
    }
}

#[test]
fn the_top_help_has_every_option_of_the_first_form() {
    let sandbox = Sandbox::new();
    let options = |command: &str| {
        let help = sandbox.ok(&format!("{command} --help")).out;
        let starts = help
            .lines()
            .filter_map(|line| line.trim_start().split("  ").next());
        let mut options: Vec<_> = starts
            .filter(|it| it.starts_with('-'))
            .map(String::from)
            .collect();
        options.sort();
        options
    };
    let own = options(FIRST_FORM);
    assert!(own.contains(&"-x <REGEX>".to_owned()), "{own:?}");
    let top = options("hbackup");
    assert!(
        own.iter().all(|option| top.contains(option)),
        "{own:?}\n{top:?}"
    );
}

#[test]
fn every_operand_and_option_is_explained() {
    for (command, definition) in definitions() {
        for argument in definition.get_arguments() {
            assert!(
                argument.get_help().is_some(),
                "{command}: {}",
                argument.get_id()
            );
        }
    }
}

#[test]
fn the_habits_of_other_programs_get_a_pointer() {
    let sandbox = Sandbox::new();
    sandbox.write("docs/file", "text");
    sandbox
        .run("hbackup check ./store")
        .exits(2)
        .says("`hbackup-check`");
    sandbox
        .run("hbackup prune ./store")
        .exits(2)
        .says("`hbackup-server prune`");
    sandbox
        .run("hbackup backup root@server:backups/x docs")
        .exits(2)
        .says("for SSH, write");
    sandbox.backup("./store docs");
    sandbox
        .run("hbackup backup ./docs ./store")
        .exits(1)
        .says("the store is the first operand");
}

#[test]
fn a_home_that_cannot_be_written_is_named_with_its_cure() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("docs/file", "text");
    let home = sandbox.path("docs/file").display().to_string();
    let ran = sandbox.ok(&format!(
        "HOME={home} hbackup backup {} docs",
        daemon.remote("writer")
    ));
    let ran = ran
        .says(&format!("{home}/.cache/hbackup"))
        .says("XDG_CACHE_HOME");
    ran.says(&format!("{home}/.local/state/hbackup"))
        .says("XDG_STATE_HOME");
}
