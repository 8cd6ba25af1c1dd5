//! The web pages, followed link by link as a visitor would.

use std::fs;

use hbackup_testkit::{Answer, Http, Sandbox, noise, store, wait_for};

use super::{link, unzip};

fn follow(http: &Http, page: &Answer, text: &str) -> Answer {
    http.get(&page.link(text)).is(200)
}

/// The page of the newest backup of the series `src`.
fn newest(http: &Http) -> Answer {
    follow(http, &http.get("/"), "Browse")
}

#[test]
fn the_overview_shows_series_space_nights_and_the_last_check() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let http = daemon.http_as("reader");
    http.get("/")
        .is(200)
        .says("No backup has been recorded")
        .says("Never");
    sandbox.write("src/file", noise(1, 1 << 20));
    (0..3).for_each(|_| drop(sandbox.backup("./store src")));
    wait_for("the count", || http.get("/").text().contains("2.0 MiB"));
    let page = http
        .get("/")
        .is(200)
        .says("1 series, 3 backups")
        .says("on time")
        .says("complete");
    let page = page.says("of 3.0 MiB backed up").says("1.0 MiB in 30 days");
    assert!(
        page.header("content-security-policy")
            .starts_with("default-src 'none'")
    );
    assert!(!page.text().contains("://") && !page.text().contains("<script"));
    http.get("/style.css")
        .is(200)
        .says("prefers-color-scheme: dark");

    sandbox.ok("hbackup-check store");
    http.get("/").says("No damage");
    store::flip_bit(&sandbox.path("store/data/src/file"));
    sandbox.run("hbackup-check store").exits(4);
    http.get("/").says("fault").never_says("No damage");
    let config = sandbox
        .read("server.toml")
        .replace("[store.main]", "[store.main]\nmax_age = '1ns'");
    sandbox.write("server.toml", config);
    http.get("/")
        .says(">overdue<")
        .says("1 series needs attention");
}

#[test]
fn a_visitor_browses_to_a_file_and_downloads_it_or_its_folder() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    sandbox.write("src/letters & notes/2026/.bank #1.txt", "dear bank");
    link(&sandbox, "src/letters & notes/out", "/etc/passwd");
    sandbox.backup("./store src");
    let http = daemon.http_as("reader");
    let letters = follow(&http, &newest(&http), "letters &amp; notes/").says("→ /etc/passwd");
    let series = follow(&http, &letters, "src").says("1 backup of");
    follow(&http, &series, "Changes").says("the oldest backup");
    let year = follow(&http, &letters, "2026/").says("9 B");
    assert_eq!(follow(&http, &year, ".bank #1.txt").text(), "dear bank");
    assert_eq!(
        follow(&http, &year, "letters &amp; notes").text(),
        letters.text()
    );
    let members = unzip(follow(&http, &year, "Download as zip"));
    assert_eq!(
        members.keys().collect::<Vec<_>>(),
        ["2026/", "2026/.bank #1.txt"]
    );
    assert!(
        !unzip(follow(&http, &letters, "Download as zip"))
            .keys()
            .any(|name| name.ends_with("out"))
    );
    http.get("/download?path=src/letters+%26+notes/out").is(404);
    let all = follow(&http, &http.get("/"), "Browse all files");
    follow(&http, &all, "src/").says("letters &amp; notes/");
}

#[test]
fn a_huge_folder_and_a_long_list_of_changes_come_in_pages() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let names: Vec<_> = (0..450).map(|number| format!("file{number:03}")).collect();
    names
        .iter()
        .for_each(|name| sandbox.write(format!("src/{name}"), ""));
    sandbox.backup("./store src");
    let http = daemon.http_as("reader");
    for mut page in [newest(&http), follow(&http, &newest(&http), "What changed")] {
        let (mut seen, mut pages) = (Vec::new(), 1);
        loop {
            let text = page.text();
            seen.extend(
                names
                    .iter()
                    .filter(|name| text.contains(&format!(">{name}</a>")))
                    .cloned(),
            );
            let Some(next) = page.links("Next page").pop() else {
                break;
            };
            (page, pages) = (http.get(&next).is(200), pages + 1);
        }
        assert_eq!((&seen, pages), (&names, 3));
    }
    http.get("/search?q=file")
        .is(200)
        .says("more than 200 matches");
}

#[test]
fn changes_versions_and_search_lead_to_old_content() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    for (name, text) in [
        ("Report.txt", "first"),
        ("deleted.txt", "lost"),
        ("same", "same"),
    ] {
        sandbox.write(format!("src/{name}"), text);
    }
    (0..2).for_each(|_| drop(sandbox.backup("./store src")));
    sandbox.write("src/Report.txt", "second");
    sandbox.write("src/new", "new");
    fs::remove_file(sandbox.path("src/deleted.txt")).unwrap();
    sandbox.backup("./store src");
    let http = daemon.http_as("reader");
    let changes = follow(&http, &newest(&http), "What changed");
    let changes = changes
        .says("1 added")
        .says("1 removed")
        .says("1 modified")
        .never_says(">same<");
    assert_eq!(follow(&http, &changes, "deleted.txt").text(), "lost");
    let versions = follow(&http, &changes, "Versions").says("2 backups since");
    let texts: Vec<_> = versions
        .links("Report.txt")
        .iter()
        .map(|it| http.get(it).text())
        .collect();
    assert_eq!(texts, ["second", "first"]);

    assert_eq!(
        follow(&http, &http.get("/search?q=REPO"), "Report.txt").text(),
        "second"
    );
    let found = http.get("/search?q=*.txt").is(200).never_says(">same<");
    assert_eq!(follow(&http, &found, "deleted.txt").text(), "lost");
    http.get("/search?q=nowhere")
        .is(200)
        .says("No name matches");
}

#[test]
fn what_a_subset_leaves_out_is_not_shown_as_removed_or_added() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let http = daemon.http_as("reader");
    sandbox.write("src/old", "old");
    sandbox.ok("touch -d 2001-01-01 src/old");
    sandbox.backup("./store src");
    sandbox.write("src/new", "new");
    for options in ["-t 1", ""] {
        sandbox.backup(&format!("./store src {options}"));
        follow(&http, &newest(&http), "What changed")
            .says("1 added")
            .says("0 removed");
    }
    let versions = newest(&http).links("Versions").pop().unwrap();
    http.get(&versions)
        .is(200)
        .says("Versions of old")
        .never_says("Not there");
}

#[test]
fn a_backup_of_one_file_and_a_tree_without_a_record_can_be_reached() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    for text in ["old dump", "new dump"] {
        sandbox.write("dump", text);
        sandbox.backup("./store dump --name src");
    }
    sandbox.write("store/data/2018/notes", "from the original");
    let http = daemon.http_as("reader");
    let versions = follow(
        &http,
        &follow(&http, &newest(&http), "What changed"),
        "Versions",
    );
    // The first link of that name is the breadcrumb.
    let texts: Vec<_> = versions.links("src")[1..]
        .iter()
        .map(|it| http.get(it).text())
        .collect();
    assert_eq!(texts, ["new dump", "old dump"]);
    assert_eq!(
        unzip(follow(&http, &newest(&http), "Download as zip"))["src/src"],
        b"new dump"
    );
    assert_eq!(
        follow(&http, &follow(&http, &http.get("/"), "2018"), "notes").text(),
        "from the original"
    );
    follow(&http, &http.get("/search?q=notes"), "2018/notes").says("from the original");
}

#[test]
fn names_are_text_on_every_page() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    sandbox.write("src/\"><img src=x>/\"><img src=y>", "content");
    sandbox.backup("./store src --name '<img src=name>' --host '<img src=host>'");
    let (http, mut seen, mut ahead) = (daemon.http_as("reader"), Vec::new(), vec!["/".to_owned()]);
    ahead.push("/search?q=%22%3E%3Cimg+src%3D".to_owned());
    while let Some(target) = ahead.pop() {
        if !seen.contains(&target) && !target.starts_with("/download") {
            let text = http.get(&target).is(200).never_says("<img src=x").text();
            assert_eq!(text.matches("<img").count(), 1, "only the icon: {text}");
            let links = text
                .split("href=\"")
                .skip(1)
                .map(|rest| rest.split('"').next().unwrap());
            ahead.extend(
                links
                    .filter(|it| it.contains('?'))
                    .map(|it| format!("/{}", it.replace("&amp;", "&"))),
            );
            seen.push(target);
        }
    }
    for page in ["/series", "/browse", "/changes", "/versions"] {
        assert!(seen.iter().any(|target| target.starts_with(page)), "{page}");
    }
    http.get("/browse?path=%3Cimg+src%3Dz%3E")
        .is(404)
        .says("&lt;img src=z&gt;");
}

#[test]
fn a_wrong_address_gets_a_page_that_names_the_cause() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    sandbox.write("src/file", "content");
    sandbox.backup("./store src --host h");
    for (target, status, cause) in [
        ("/series", 400, "`name` is missing"),
        ("/series?name=src&user=default", 400, "`host` is missing"),
        (
            "/series?name=none&user=default&host=h",
            404,
            "no series none",
        ),
        ("/series?name=src&user=default&host=h&from=x", 400, "`from`"),
        (
            "/browse?name=src&user=default&host=h&backup=@1",
            404,
            "no backup @1",
        ),
        (
            "/versions?name=src&user=default&host=h&path=none",
            404,
            "no such path",
        ),
        ("/download?path=../store.toml", 400, "`..`"),
        ("/search", 400, "`q` is missing"),
        ("/search?q=*%5B", 400, "pattern is invalid"),
    ] {
        daemon.http_as("reader").get(target).is(status).says(cause);
    }
}

#[test]
fn a_folder_can_be_browsed_though_the_middle_of_its_manifest_is_damaged() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    (0..3000).for_each(|number| sandbox.write(format!("src/{number:04}"), number.to_string()));
    sandbox.backup("./store src");
    store::flip_bit(&hbackup_testkit::tree::files(&sandbox.path("store/manifests"))[0]);
    let http = daemon.http_as("reader");
    let mut page = newest(&http);
    (1..15).for_each(|_| page = follow(&http, &page, "Next page"));
    assert_eq!(follow(&http, &page, "2999").text(), "2999");
    assert_eq!(unzip(follow(&http, &page, "Download as zip")).len(), 3001);
    daemon.wait_for_log("its tree is read instead");
}
