//! The web pages in headless Chromium. The screenshots are left in `target/tmp/screenshots`.

mod chromium;

use std::fs;
use std::path::Path;

use hbackup_testkit::{Daemon, Sandbox, noise, wait_for};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;

use self::chromium::Chromium;

/// A month of one series, and two more, of which one is overdue.
fn office(sandbox: &Sandbox) -> Daemon {
    let daemon = sandbox.web_daemon("");
    let back_up = |arguments: &str, hours: i64| {
        let time = Timestamp::now() - SignedDuration::from_mins(hours * 60 + 17);
        sandbox.redate(
            &sandbox.backup(&format!("./store {arguments}")),
            &time.to_string(),
        );
    };
    sandbox.write("home/ada/photos/harbour.jpg", noise(0, 900_000));
    sandbox.write(
        format!("home/ada/letters/{}.txt", "a-very-long-name".repeat(6)),
        "long",
    );
    for night in (0..30).rev().filter(|night| ![8, 9, 21].contains(night)) {
        let size = 60_000 + night * 7919 % 13 * 40_000;
        sandbox.write(
            "home/ada/letters/bank.txt",
            format!("draft of night {night}"),
        );
        sandbox.write(
            format!("home/ada/photos/{night}.jpg"),
            noise(night as u64 + 1, size),
        );
        back_up("home/ada --host laptop", night as i64 * 24 + 3);
    }
    sandbox.write("etc/hosts", noise(40, 48_000));
    back_up("etc --host gateway", 5);
    sandbox.write("shop.sql", noise(41, 420_000));
    back_up("shop.sql --host db1", 77);
    sandbox.ok("hbackup-check store");
    daemon
}

fn address(daemon: &Daemon) -> String {
    format!("http://127.0.0.1:{}/", daemon.client("http").port)
}

/// The contrast of the least legible text on the page, as WCAG measures it.
const CONTRAST: &str = r"(() => {
    const light = color => color.match(/[\d.]+/g).slice(0, 3).map(it => it / 255)
        .map(it => it <= .03928 ? it / 12.92 : ((it + .055) / 1.055) ** 2.4)
        .reduce((sum, it, at) => sum + it * [.2126, .7152, .0722][at], .05);
    const behind = it => getComputedStyle(it).backgroundColor == 'rgba(0, 0, 0, 0)'
        ? behind(it.parentElement) : getComputedStyle(it).backgroundColor;
    return Math.min(...[...document.querySelectorAll('body *')].filter(it => it.innerText)
        .map(it => light(getComputedStyle(it).color) / light(behind(it)))
        .map(ratio => Math.max(ratio, 1 / ratio)));
})()";

#[test]
fn every_page_fits_a_phone_and_is_legible_in_light_and_dark() {
    let sandbox = Sandbox::new();
    let daemon = office(&sandbox);
    let (mut browser, address) = (
        Chromium::start(&sandbox, "reader:reader-pw"),
        address(&daemon),
    );
    let shots = Path::new(env!("CARGO_TARGET_TMPDIR")).join("screenshots");
    fs::create_dir_all(&shots).unwrap();
    let series = "name=home/ada&user=default&host=laptop";
    for (device, width, scheme) in [
        ("desk", 1000, "light"),
        ("desk", 1000, "dark"),
        ("phone", 360, "light"),
        ("phone", 360, "dark"),
    ] {
        let screen = json!({ "width": width, "height": 820, "deviceScaleFactor": 1, "mobile": device == "phone" });
        browser.call("Emulation.setDeviceMetricsOverride", screen);
        let features = json!({ "features": [{ "name": "prefers-color-scheme", "value": scheme }] });
        browser.call("Emulation.setEmulatedMedia", features);
        for (page, target, heading) in [
            ("overview", String::new(), "Backups"),
            ("series", format!("series?{series}"), "home/ada"),
            ("browse", format!("browse?{series}&path=letters"), "letters"),
            ("files", "files".to_owned(), "All files"),
            ("raw", "browse".to_owned(), "Raw trees"),
            ("raw-tree", "browse?path=home/ada".to_owned(), "ada"),
            ("changes", format!("changes?{series}"), "What changed"),
            (
                "versions",
                format!("versions?{series}&path=letters/bank.txt"),
                "Versions of bank.txt",
            ),
            ("search", "search?q=.txt".to_owned(), "Search"),
        ] {
            let name = format!("{page}-{device}-{scheme}");
            browser.open(&format!("{address}{target}"));
            fs::write(shots.join(format!("{name}.png")), browser.screenshot()).unwrap();
            assert_eq!(
                browser.evaluate("document.querySelector('h1').innerText"),
                heading
            );
            assert_eq!(
                browser.evaluate("document.documentElement.scrollWidth"),
                width,
                "{name}"
            );
            assert!(
                browser.evaluate(CONTRAST).as_f64().unwrap() >= 4.5,
                "{name}"
            );
            let red =
                browser.evaluate(r"+getComputedStyle(document.body).backgroundColor.match(/\d+/)");
            assert_eq!(red.as_u64().unwrap() < 128, scheme == "dark", "{name}");
        }
    }
    assert!(
        browser
            .requests
            .iter()
            .any(|url| url.ends_with("/style.css"))
    );
    let is_ours = |url: &String| url.starts_with(&address) || url.starts_with("data:");
    assert!(
        browser.requests.iter().all(is_ours),
        "{:?}",
        browser.requests
    );
}

/// Presses Tab until the focus, which must always be visible, is on this.
fn tab_to(browser: &mut Chromium, label: &str) {
    let reached = (0..60).any(|_| {
        browser.press("Tab");
        assert_eq!(
            browser.evaluate("getComputedStyle(document.activeElement).outlineStyle"),
            "solid"
        );
        browser.evaluate("document.activeElement.placeholder ?? document.activeElement.innerText")
            == label
    });
    assert!(reached, "the keyboard does not reach {label}");
}

#[test]
fn the_keyboard_alone_gets_a_file_back_and_a_stored_page_never_runs() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let script = "<script>localStorage.ran = true</script>";
    let image = format!("<svg xmlns='http://www.w3.org/2000/svg'>{script}</svg>");
    let files = [("page.html", script), ("page.svg", &image)];
    files
        .iter()
        .for_each(|(name, text)| sandbox.write(format!("src/{name}"), text));
    sandbox.backup("./store src");
    let mut browser = Chromium::start(&sandbox, "reader:reader-pw");
    for (name, text) in files {
        browser.open(&address(&daemon));
        tab_to(&mut browser, "Find a file");
        browser.call("Input.insertText", json!({ "text": "page" }));
        browser.leave(|browser| browser.press("Enter"));
        tab_to(&mut browser, name);
        browser.press("Enter");
        let saved = sandbox.path("downloads").join(name);
        wait_for("the download", || {
            fs::read(&saved).is_ok_and(|bytes| bytes == text.as_bytes())
        });
        assert_eq!(
            browser.evaluate("[location.pathname, localStorage.length]"),
            json!(["/search", 0])
        );
    }
}
