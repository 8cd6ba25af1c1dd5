//! The names, types and labels of the metrics.

use hbackup_testkit::{Sandbox, wait_for};

use super::keep;

/// Only some file systems count their inodes.
const OF_THE_MACHINE: &str = "hbackup_store_free_inodes";

fn fact(line: &str) -> Option<String> {
    if let Some(comment) = line.strip_prefix('#') {
        return comment
            .strip_prefix(" TYPE ")
            .map(|typed| typed.replacen(' ', " is a ", 1));
    }
    let (name, labels) = line.split_once('{').or_else(|| line.split_once(' '))?;
    let mut labels: Vec<_> = labels
        .split(',')
        .filter_map(|it| Some(it.split_once('=')?.0))
        .collect();
    labels.sort_unstable();
    Some(format!("{name} has the labels [{}]", labels.join(", ")))
}

#[test]
fn metrics_stay() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    sandbox.write("src/file", "text");
    sandbox.backup(&format!("{} src", daemon.remote("writer")));
    sandbox.ok("hbackup-check store");
    let scrape = || daemon.client("metrics").get("/metrics").text();
    wait_for("the content to be counted", || {
        scrape().contains("store_content_bytes")
    });
    let facts = scrape()
        .lines()
        .filter_map(fact)
        .filter(|it| !it.starts_with(OF_THE_MACHINE))
        .collect();
    keep("metrics.txt", facts);
}
