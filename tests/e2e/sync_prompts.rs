//! The questions of `sync`, on a real pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};
use std::thread;

use hbackup_testkit::{Sandbox, wait_for};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};

use crate::sync::{auto, line, pair, remove, shown};

const CHOICES: &str = "[y]es, [n]o, yes to [a]ll, yes to this [d]irectory: ";

/// Runs a sync, expects exactly these questions and types their answers. Returns its exit code.
#[track_caller]
fn converse(sandbox: &Sandbox, arguments: &str, dialogue: &[(&str, &str)]) -> i32 {
    let pty = nix::pty::openpty(None, None).unwrap();
    for end in [&pty.master, &pty.slave] {
        fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
    }
    let (mut command, end) = (sandbox.command(&line(arguments)), || pty.slave.try_clone().unwrap());
    let mut child = command.stdin(end()).stdout(end()).stderr(end()).spawn().unwrap();
    drop((command, pty.slave));
    let (mut keyboard, screen) = (File::from(pty.master), Arc::new(Mutex::new(String::new())));
    let (mut output, written) = (keyboard.try_clone().unwrap(), screen.clone());
    thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(len @ 1..) = output.read(&mut buffer) {
            *written.lock().unwrap() += &String::from_utf8_lossy(&buffer[..len]);
        }
    });
    let text = || screen.lock().unwrap().clone();
    let mut asks = |number| {
        let has_asked = || text().matches(CHOICES).count() > number;
        wait_for("a question or the end", || has_asked() || child.try_wait().unwrap().is_some());
        has_asked()
    };
    for (number, (question, keys)) in dialogue.iter().enumerate() {
        assert!(asks(number), "{}", text());
        assert!(text().split(CHOICES).nth(number).unwrap().contains(question), "{}", text());
        keyboard.write_all(keys.as_bytes()).unwrap();
    }
    assert!(!asks(dialogue.len()), "{}", text());
    child.wait().unwrap().code().unwrap()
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
        ("b/x/deleted-here was deleted here. Delete it on the remote?", "y\n"),
        ("b/y/deleted-there was deleted on the remote. Delete it here?", "n\n"),
        ("b/z is only on the remote. Receive it?", "Y\n"),
    ];
    assert_eq!(converse(&sandbox, "b", &dialogue), 0);
    auto(&sandbox, "a");
    assert_eq!(shown(&sandbox, "a"), "1=b d/ d/1=b d/2=b d/sub/ d/sub/3=b edited=new z=a");
    assert!(
        ["2", "e/1", "y/deleted-there", "z"].iter().all(|it| sandbox.exists(format!("b/{it}")))
    );

    assert_eq!(converse(&sandbox, "b -A", &[("b/2 is only here", "a\n")]), 0);
    auto(&sandbox, "a");
    assert_eq!(shown(&sandbox, "a"), shown(&sandbox, "b"));
    assert!(sandbox.exists("a/e/1") && !sandbox.exists("b/y"));
}

#[test]
fn without_an_answer_or_in_a_dry_run_nothing_happens() {
    let sandbox = pair(Sandbox::new(), "f");
    ["b/1", "b/2"].iter().for_each(|path| sandbox.write(path, "b"));
    assert_eq!(converse(&sandbox, "b", &[("b/1", "y\n"), ("b/2", "\x04")]), 1);
    assert_eq!(converse(&sandbox, "b --dry-run", &[]), 0);
    assert_eq!(sandbox.list("./store").len(), 1);
}
