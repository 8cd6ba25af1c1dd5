//! Does only what the kernel must do for a backup into a plain store or a restore, on all cores. It reads and
//! hashes nothing, so no program that keeps this layout can be faster by much.
//!
//! ```text
//! hbackup-layout create PLAN STORE    makes the files, directories and links, and flushes them
//! hbackup-layout restore PLAN DEST    makes only the directories and the files, and flushes them
//! hbackup-layout stat PLAN SOURCE     only calls `stat` for each file and directory
//! ```
//!
//! The plan has a line for each directory, `d PATH`, and for each file, `f MD5 SIZE PATH`. A file
//! whose content the store or an earlier line has is `l MD5 SIZE PATH`, and becomes a link. The tree
//! is named as the plan's file is.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

/// How many bytes are written at a time.
const BLOCK: usize = 512 << 10;

/// The most lines that a thread takes at a time.
const MOST_LINES: usize = 256;

struct PlannedFile<'a> {
    path: &'a str,
    /// Its path below `hashed_file/`.
    object: String,
    size: usize,
}

#[derive(Default)]
struct Plan<'a> {
    directories: Vec<&'a str>,
    files: Vec<PlannedFile<'a>>,
    links: Vec<PlannedFile<'a>>,
}

fn main() -> io::Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_program, task, plan_file, top] = &arguments[..] else {
        return Err(io::Error::other("give a task, a plan and a directory"));
    };
    let text = fs::read_to_string(plan_file)?;
    let plan = parse(&text).ok_or_else(|| io::Error::other("the plan is invalid"))?;
    std::env::set_current_dir(top)?;
    let tree = Path::new(Path::new(plan_file).file_name().unwrap_or_default());
    match task.as_str() {
        "create" => create(&plan, tree),
        "restore" => restore(&plan, tree),
        "stat" => stat(&plan),
        _ => Err(io::Error::other("the task is unknown")),
    }
}

fn parse(text: &str) -> Option<Plan<'_>> {
    let mut plan = Plan::default();
    for line in text.lines() {
        let (kind, rest) = line.split_once(' ')?;
        if kind == "d" {
            plan.directories.push(rest);
            continue;
        }
        let (md5, rest) = rest.split_once(' ')?;
        let (size, path) = rest.split_once(' ')?;
        let file = PlannedFile {
            path,
            object: format!("{}/{}/{md5}_{size}", md5.get(..2)?, md5.get(2..4)?),
            size: size.parse().ok()?,
        };
        if kind == "f" {
            plan.files.push(file);
        } else {
            plan.links.push(file);
        }
    }
    Some(plan)
}

/// As in a store, a file gets its name in `hashed_file/` only once it is durable.
fn create(plan: &Plan<'_>, data: &Path) -> io::Result<()> {
    let objects = Path::new("hashed_file");
    make_directories(plan, data)?;
    write_files(&plan.files, data)?;
    flush()?;
    on_all_cores(&plan.files, |file| {
        let object = objects.join(&file.object);
        match fs::hard_link(data.join(file.path), &object) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                fs::create_dir_all(object.parent().unwrap_or(objects))?;
                fs::hard_link(data.join(file.path), &object)
            }
            linked => linked,
        }
    })?;
    on_all_cores(&plan.links, |file| {
        fs::hard_link(objects.join(&file.object), data.join(file.path))
    })?;
    flush()
}

fn restore(plan: &Plan<'_>, tree: &Path) -> io::Result<()> {
    make_directories(plan, tree)?;
    write_files(&plan.files, tree)?;
    write_files(&plan.links, tree)?;
    flush()
}

fn make_directories(plan: &Plan<'_>, tree: &Path) -> io::Result<()> {
    fs::create_dir(tree)?;
    for directory in &plan.directories {
        fs::create_dir(tree.join(directory))?;
    }
    Ok(())
}

fn write_files(files: &[PlannedFile<'_>], tree: &Path) -> io::Result<()> {
    let block = vec![0x55; BLOCK];
    on_all_cores(files, |file| {
        let mut output = File::create_new(tree.join(file.path))?;
        for start in (0..file.size).step_by(BLOCK) {
            output.write_all(&block[..BLOCK.min(file.size - start)])?;
        }
        Ok(())
    })
}

fn stat(plan: &Plan<'_>) -> io::Result<()> {
    let files = plan.files.iter().chain(&plan.links);
    let mut paths: Vec<&str> = files.map(|file| file.path).collect();
    paths.extend(&plan.directories);
    on_all_cores(&paths, |path| fs::symlink_metadata(path).map(drop))
}

fn flush() -> io::Result<()> {
    Ok(rustix::fs::syncfs(File::open(".")?)?)
}

/// Calls `work` for each item. Each thread takes a few neighbouring items at a time.
fn on_all_cores<T: Sync>(
    items: &[T],
    work: impl Fn(&T) -> io::Result<()> + Sync,
) -> io::Result<()> {
    let cores = thread::available_parallelism()?.get();
    let parts: Vec<&[T]> = items
        .chunks((items.len() / cores).clamp(1, MOST_LINES))
        .collect();
    let next_part = AtomicUsize::new(0);
    let work_on_parts = || -> io::Result<()> {
        while let Some(part) = parts.get(next_part.fetch_add(1, Ordering::Relaxed)) {
            for item in *part {
                work(item)?;
            }
        }
        Ok(())
    };
    thread::scope(|scope| {
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(work_on_parts)).collect();
        for thread in threads {
            thread.join().expect("a thread has panicked")?;
        }
        Ok(())
    })
}
