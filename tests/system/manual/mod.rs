//! The manual is true: every example in every Markdown page works, and every link, path and option
//! that a page names exists.

mod example;
mod machine;
mod page;
mod references;

use std::path::Path;

use example::try_examples;
use page::Page;

fn checkout() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

#[track_caller]
fn assert_none(faults: impl IntoIterator<Item = String>) {
    let faults: Vec<_> = faults.into_iter().collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn every_example_works() {
    assert_none(
        Page::all()
            .iter()
            .filter_map(|page| try_examples(page).err()),
    );
}

#[test]
fn every_link_path_and_option_exists() {
    let (pages, help) = (Page::all(), references::all_help());
    assert_none(
        pages
            .iter()
            .flat_map(|page| references::broken(page, &help)),
    );
}

#[test]
fn the_readme_leads_to_every_page() {
    let readme = Page::read(&checkout().join("README.md"));
    let linked: Vec<_> = readme
        .links
        .iter()
        .map(|link| readme.resolve(link).0)
        .collect();
    let unlisted = |page: &Page| page.path != readme.path && !linked.contains(&page.path);
    assert_none(
        Page::all()
            .into_iter()
            .filter(unlisted)
            .map(|page| format!("{page} is not listed")),
    );
}

fn draft(text: &str) -> Page {
    Page::parse(checkout().join("docs/draft.md"), text)
}

#[test]
fn a_wrong_or_unknown_example_fails() {
    for (text, fault) in [
        ("```sh\nhbackup list ./nowhere\ntrue\n```", "exited 1"),
        ("```sh\nfalse | cat\n```", "exited 1"),
        ("```sh\nmkdir /srv/needs-root\n```", "Permission denied"),
        ("```sh then=docs_are_back\ntrue\n```", "docs_are_back"),
        ("```sh given=a_typo\ntrue\n```", "a_typo"),
        ("```sh until=listening\ntrue\n```", "ended"),
        ("```console\n$ echo one\ntwo\n```", "printed"),
        ("```toml\n[store.a]\npaht = \"/srv\"\n```", "paht"),
        ("```yaml\nrule_fils: []\n```", "rule_fils"),
        ("```json\n{\"path\":\"a/b\"}\n```", "exited 1"),
        ("```crontab\n1 2 * * * hbackup --version\n```", "not found"),
        ("```crontab\n1 2 * * * date +%u\n```", "newline"),
        (
            "```sh run-by=.ci/run\nhbackup list ./store\n```",
            "does not run",
        ),
        (
            "```sh by-hand\ncargo test --test nothing\n```",
            "tests/nothing",
        ),
        ("```sh by-hand\nhbackup list ./store\n```", "can be run"),
        ("```sh skip\ntrue\n```", "unknown mark"),
        ("```diagram\nhbackup list ./store\n```", "no drawing"),
        ("```text\nhbackup list ./store\n```", "no way to check"),
        ("```\nhbackup list ./store\n```", "no way to check"),
        ("Indented:\n\n    hbackup list ./store", "no way to check"),
    ] {
        let error = try_examples(&draft(text)).expect_err(text);
        assert!(error.contains(fault), "{text}: {error}");
    }
}

#[test]
fn a_wrong_reference_is_found() {
    let page = draft(
        "[a](nowhere.md) [b](backup.md#nowhere) ![c](nowhere.png) [d](backup.md#what-is-kept) \
         `client/src/nowhere.rs` `client/src/` `--exclude-fro` `hbackup ls --nowhere` `--exclude`",
    );
    let faults = references::broken(&page, &references::all_help());
    let named: Vec<_> = faults
        .iter()
        .map(|fault| fault.rsplit(' ').next().unwrap())
        .collect();
    let links = ["nowhere.md", "backup.md#nowhere", "nowhere.png"];
    assert_eq!(
        named,
        [
            links,
            ["client/src/nowhere.rs", "--exclude-fro", "--nowhere"]
        ]
        .concat()
    );
}
