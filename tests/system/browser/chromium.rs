//! Drives a headless Chromium through its DevTools pipe. It can reach nothing but 127.0.0.1.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};
use std::sync::mpsc::{Receiver, channel};

use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_testkit::{PATIENCE, Sandbox, wait_for};
use serde_json::{Value, json};

const START: &str = "exec chromium --headless --no-sandbox --disable-gpu --hide-scrollbars \
    --disable-background-networking --disable-component-update --no-first-run --no-proxy-server \
    --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --user-data-dir=profile \
    --remote-debugging-pipe 3<&0 4>&1 >chromium.log 2>&1 </dev/null";

pub(super) struct Chromium {
    child: Child,
    messages: Receiver<Value>,
    session: Option<Value>,
    calls: u64,
    /// The address of every request that a page has made.
    pub(super) requests: Vec<String>,
}

impl Chromium {
    pub(super) fn start(sandbox: &Sandbox, credentials: &str) -> Chromium {
        let mut command = sandbox.command("sh -c");
        let mut child = command
            .arg(START)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let ((sender, messages), output) =
            (channel(), BufReader::new(child.stdout.take().unwrap()));
        std::thread::spawn(move || {
            let mut parsed = output
                .split(0)
                .map_while(|it| serde_json::from_slice(&it.ok()?).ok());
            parsed.try_for_each(|message| sender.send(message))
        });
        let mut browser = Chromium {
            child,
            messages,
            session: None,
            calls: 0,
            requests: Vec::new(),
        };
        let downloads = json!({ "behavior": "allow", "downloadPath": sandbox.path("downloads") });
        browser.call("Browser.setDownloadBehavior", downloads);
        let target = browser.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": target["targetId"], "flatten": true });
        browser.session = Some(browser.call("Target.attachToTarget", attach)["sessionId"].take());
        let login = format!("Basic {}", BASE64_STANDARD.encode(credentials));
        browser.call("Network.enable", json!({}));
        browser.call(
            "Network.setExtraHTTPHeaders",
            json!({ "headers": { "Authorization": login } }),
        );
        browser.call(
            "Emulation.setFocusEmulationEnabled",
            json!({ "enabled": true }),
        );
        browser
    }

    /// Null if it fails, as it may while a page is being replaced.
    pub(super) fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({ "id": self.calls, "method": method, "params": params });
        self.session
            .iter()
            .for_each(|session| call["sessionId"] = session.clone());
        let sent = self
            .child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(format!("{call}\0").as_bytes());
        sent.expect("Debian's chromium is installed");
        loop {
            let mut message = self
                .messages
                .recv_timeout(PATIENCE)
                .expect("chromium answers");
            if message["id"] == self.calls {
                return message["result"].take();
            }
            self.requests.extend(
                message["params"]["request"]["url"]
                    .as_str()
                    .map(str::to_owned),
            );
        }
    }

    pub(super) fn evaluate(&mut self, expression: &str) -> Value {
        let params = json!({ "expression": expression, "returnByValue": true });
        self.call("Runtime.evaluate", params)["result"]["value"].take()
    }

    /// Does what leads to another page, and waits until that has loaded.
    pub(super) fn leave(&mut self, how: impl FnOnce(&mut Chromium)) {
        self.evaluate("window.left = true");
        how(self);
        wait_for("a page", || {
            self.evaluate("!window.left && document.readyState == 'complete'") == true
        });
    }

    pub(super) fn open(&mut self, url: &str) {
        self.leave(|browser| drop(browser.call("Page.navigate", json!({ "url": url }))));
    }

    pub(super) fn press(&mut self, key: &str) {
        let (code, text) = if key == "Enter" { (13, "\r") } else { (9, "") };
        for kind in ["keyDown", "keyUp"] {
            let event =
                json!({ "type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text });
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    pub(super) fn screenshot(&mut self) -> Vec<u8> {
        let taken = self.call("Page.captureScreenshot", json!({}));
        BASE64_STANDARD
            .decode(taken["data"].as_str().unwrap())
            .unwrap()
    }
}

impl Drop for Chromium {
    /// It ends, with its helper processes, when its pipe closes.
    fn drop(&mut self) {
        drop(self.child.stdin.take());
        while self.messages.recv_timeout(PATIENCE).is_ok() {}
        self.child.kill().and_then(|()| self.child.wait()).ok();
    }
}
