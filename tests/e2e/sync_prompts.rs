//! The questions of `sync`, on a real pseudo-terminal.

use hbackup_testkit::{Sandbox, Terminal, wait_for};

use crate::sync::{auto, line, pair, remove, shown};

const CHOICES: &str = "[y]es, [n]o, yes to [a]ll, yes to this [d]irectory: ";

/// Runs a sync, expects exactly these questions and types their answers. Returns its exit code.
#[track_caller]
fn converse(sandbox: &Sandbox, arguments: &str, dialogue: &[(&str, &str)]) -> i32 {
    let mut terminal = sandbox.on_terminal(&line(arguments));
    let asks = |terminal: &mut Terminal, number| {
        let has_asked = |it: &Terminal| it.screen().matches(CHOICES).count() > number;
        wait_for("a question or the end", || {
            has_asked(terminal) || terminal.has_ended()
        });
        has_asked(terminal)
    };
    for (number, (question, keys)) in dialogue.iter().enumerate() {
        assert!(asks(&mut terminal, number), "{}", terminal.screen());
        let screen = terminal.screen();
        assert!(
            screen
                .split(CHOICES)
                .nth(number)
                .unwrap()
                .contains(question),
            "{screen}"
        );
        terminal.type_in(keys);
    }
    assert!(
        !asks(&mut terminal, dialogue.len()),
        "{}",
        terminal.screen()
    );
    terminal.wait()
}

#[test]
fn each_answer_does_what_it_says() {
    let sandbox = pair(Sandbox::new(), "edited x/deleted-here y/deleted-there");
    sandbox.write("a/edited", "new");
    sandbox.write("a/z", "a");
    remove(&sandbox, "a/y");
    auto(&sandbox, "a");
    remove(&sandbox, "b/x");
    for file in ["1", "2", "d/1", "d/2", "d/sub/3", "e/1"] {
        sandbox.write(format!("b/{file}"), "b");
    }
    let dialogue = [
        ("b/1 is only here. Send it?", "y\n"),
        ("b/2 is only here", "what\n"),
        ("b/2 is only here", "n\n"),
        ("b/d/1 is only here", "d\n"),
        ("b/e/1 is only here", "no\n"),
        (
            "b/x/deleted-here was deleted here. Delete it on the remote?",
            "y\n",
        ),
        (
            "b/y/deleted-there was deleted on the remote. Delete it here?",
            "n\n",
        ),
        ("b/z is only on the remote. Receive it?", "Y\n"),
    ];
    assert_eq!(converse(&sandbox, "b", &dialogue), 0);
    auto(&sandbox, "a");
    assert_eq!(
        shown(&sandbox, "a"),
        "1=b d/ d/1=b d/2=b d/sub/ d/sub/3=b edited=new z=a"
    );
    assert!(
        ["2", "e/1", "y/deleted-there", "z"]
            .iter()
            .all(|it| sandbox.exists(format!("b/{it}")))
    );

    assert_eq!(
        converse(&sandbox, "b -A", &[("b/2 is only here", "a\n")]),
        0
    );
    auto(&sandbox, "a");
    assert_eq!(shown(&sandbox, "a"), shown(&sandbox, "b"));
    assert!(sandbox.exists("a/e/1") && !sandbox.exists("b/y"));
}

#[test]
fn without_an_answer_or_in_a_dry_run_nothing_happens() {
    let sandbox = pair(Sandbox::new(), "f");
    ["b/1", "b/2"]
        .iter()
        .for_each(|path| sandbox.write(path, "b"));
    assert_eq!(
        converse(&sandbox, "b", &[("b/1", "y\n"), ("b/2", "\x04")]),
        1
    );
    assert_eq!(
        converse(&sandbox, "b", &[("b/1", "y\n"), ("b/2", "\x03")]),
        130
    );
    assert_eq!(converse(&sandbox, "b --dry-run", &[]), 0);
    assert_eq!(sandbox.list("./store").len(), 1);
}
