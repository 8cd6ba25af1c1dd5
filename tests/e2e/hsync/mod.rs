//! The `hsync` command, against a mock server.

mod failures;
mod hostile;
mod mock;
mod pulling;
mod settings;

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use hbackup_testkit::{Ran, Sandbox, tree};

use self::mock::{Dialect, Mock};

/// A server of these files, each of which holds its own path, and their clone in `repo`.
fn cloned(dialect: Dialect, files: &[&str]) -> (Sandbox, Mock) {
    let sandbox = Sandbox::new();
    let mock = Mock::new(&sandbox, dialect);
    files
        .iter()
        .for_each(|file| sandbox.write(format!("served/{file}"), file));
    sandbox.ok(&format!("hsync {} clone", mock.options()));
    (sandbox, mock)
}

/// What a pull copies of each entry below `top`.
fn copied(sandbox: &Sandbox, top: &str) -> BTreeMap<PathBuf, String> {
    let top = sandbox.path(top);
    let describe = |path: PathBuf| {
        let meta = path.symlink_metadata().unwrap();
        let what = match fs::read_link(&path) {
            Ok(target) => format!("-> {target:?}"),
            _ if meta.is_dir() => "directory".to_owned(),
            _ => format!(
                "{} {}",
                meta.mtime(),
                hbackup_testkit::md5(&fs::read(&path).unwrap())
            ),
        };
        (path.strip_prefix(&top).unwrap().to_owned(), what)
    };
    let paths = tree::paths(&top).into_iter();
    paths
        .filter(|path| *path != top.join(".hsync.properties"))
        .map(describe)
        .collect()
}

#[track_caller]
fn assert_mirrors(sandbox: &Sandbox) {
    tree::assert_same(&copied(sandbox, "repo"), &copied(sandbox, "served"));
}

/// Standard error, sorted, since downloads end in any order.
fn lines(ran: &Ran) -> Vec<&str> {
    let mut lines: Vec<_> = ran.err.lines().collect();
    lines.sort_unstable();
    lines
}

fn stat(sandbox: &Sandbox, path: &str) -> fs::Metadata {
    sandbox.path(path).symlink_metadata().unwrap()
}

fn names(sandbox: &Sandbox, dir: &str) -> Vec<String> {
    let entries = fs::read_dir(sandbox.path(dir)).unwrap();
    let mut names: Vec<_> = entries
        .map(|it| it.unwrap().file_name().display().to_string())
        .collect();
    names.sort();
    names
}
