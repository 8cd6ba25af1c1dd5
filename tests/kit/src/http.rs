//! A plain HTTP/1.1 client, which sends what it is told and says whether an answer came whole.

use std::io::{Read, Write};
use std::net::TcpStream;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::{Daemon, PATIENCE, Sandbox};

#[derive(Clone)]
pub struct Http {
    pub port: u16,
    headers: String,
}

impl Sandbox {
    /// A daemon with `CONFIG` and `more`, which also serves HTTP, HTTPS and metrics.
    #[track_caller]
    pub fn web_daemon(&self, more: &str) -> Daemon {
        self.configure();
        self.write("server.toml", format!("{}\n{more}", crate::CONFIG));
        self.daemon_with(
            "-p 0 -f server.toml --http 127.0.0.1:0 --https 127.0.0.1:0 --metrics 127.0.0.1:0",
        )
    }

    /// Makes a backup in `store` look as if it had been made at `time`.
    pub fn redate(&self, record: &Value, time: &str) {
        let name = format!("{}.json", record["id"].as_str().unwrap());
        let records = crate::tree::files(&self.path("store/backups"));
        let path = records.iter().find(|path| path.ends_with(&name)).unwrap();
        let mut record: Value = serde_json::from_str(&self.read(path)).unwrap();
        (record["time"], record["finished"]) = (time.into(), time.into());
        record.as_object_mut().unwrap().remove("checksum");
        record["checksum"] = crate::sha256(record.to_string().as_bytes()).into();
        self.write(path, record.to_string());
    }
}

impl Daemon {
    /// A client of its port for `http`, `https` or `metrics`.
    #[track_caller]
    pub fn client(&self, of: &str) -> Http {
        let log = self.log();
        let (_, rest) = log
            .split_once(&format!("serving {of} on 127.0.0.1:"))
            .expect(&log);
        Http {
            port: rest.lines().next().unwrap().parse().unwrap(),
            headers: String::new(),
        }
    }

    /// A client of `--http` that logs in as one of `CONFIG`'s users.
    pub fn http_as(&self, user: &str) -> Http {
        self.client("http").login(user, &format!("{user}-pw"))
    }
}

impl Http {
    pub fn header(&self, name: &str, value: &str) -> Http {
        Http {
            port: self.port,
            headers: format!("{}{name}: {value}\r\n", self.headers),
        }
    }

    pub fn login(&self, user: &str, password: &str) -> Http {
        let credentials = BASE64_STANDARD.encode(format!("{user}:{password}"));
        self.header("Authorization", &format!("Basic {credentials}"))
    }

    pub fn get(&self, target: &str) -> Answer {
        self.send("GET", target, "")
    }

    pub fn post(&self, target: &str, form: &str) -> Answer {
        self.header("Content-Type", "application/x-www-form-urlencoded")
            .send("POST", target, form)
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    pub fn send(&self, method: &str, target: &str, body: &str) -> Answer {
        self.send_on(self.connect(), method, target, body)
    }

    pub fn send_on(
        &self,
        mut stream: impl Read + Write,
        method: &str,
        target: &str,
        body: &str,
    ) -> Answer {
        let (line, headers, length) = (format!("{method} {target}"), &self.headers, body.len());
        let request = format!(
            "{line} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\
             Content-Length: {length}\r\n{headers}\r\n{body}"
        );
        let mut bytes = Vec::new();
        // A server may answer and close before it has read all of a request that it refuses.
        stream.write_all(request.as_bytes()).ok();
        stream.read_to_end(&mut bytes).ok();
        Answer::parse(line, &bytes)
    }
}

pub struct Answer {
    line: String,
    /// 0 if the connection ended before the head.
    pub status: u16,
    pub head: String,
    pub body: Vec<u8>,
    /// Whether the body had its announced length, or its last chunk.
    pub whole: bool,
}

fn split<'a>(bytes: &'a [u8], mark: &[u8]) -> Option<(&'a str, &'a [u8])> {
    let at = bytes
        .windows(mark.len())
        .position(|window| window == mark)?;
    Some((
        str::from_utf8(&bytes[..at]).ok()?,
        &bytes[at + mark.len()..],
    ))
}

/// None if the last chunk is missing.
fn unchunk(mut rest: &[u8], body: &mut Vec<u8>) -> Option<()> {
    loop {
        let (size, after) = split(rest, b"\r\n")?;
        match usize::from_str_radix(size, 16).ok()? {
            0 => return Some(()),
            size => {
                body.extend(after.get(..size)?);
                rest = after.get(size + 2..)?;
            }
        }
    }
}

impl Answer {
    fn parse(line: String, bytes: &[u8]) -> Answer {
        let (head, rest) = split(bytes, b"\r\n\r\n").unwrap_or_default();
        let status = head
            .split(' ')
            .nth(1)
            .map_or(0, |status| status.parse().unwrap());
        let mut answer = Answer {
            line,
            status,
            head: head.to_owned(),
            body: Vec::new(),
            whole: false,
        };
        if answer.line.starts_with("HEAD ") || status == 304 {
            (answer.whole, answer.body) = (status != 0, rest.to_vec());
        } else if answer.header("transfer-encoding") == "chunked" {
            answer.whole = unchunk(rest, &mut answer.body).is_some();
        } else {
            answer.whole = answer.header("content-length").parse() == Ok(rest.len());
            answer.body = rest.to_vec();
        }
        answer
    }

    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> &str {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(": "));
        headers
            .find(|(found, _)| found.eq_ignore_ascii_case(name))
            .unwrap_or_default()
            .1
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// Fails unless it came whole, with this status.
    #[track_caller]
    pub fn is(self, status: u16) -> Answer {
        assert!(
            self.status == status && self.whole,
            "expected all of a {status}: {self}"
        );
        self
    }

    #[track_caller]
    pub fn says(self, text: &str) -> Answer {
        assert!(self.text().contains(text), "expected {text:?}: {self}");
        self
    }

    #[track_caller]
    pub fn never_says(self, text: &str) -> Answer {
        assert!(
            !self.text().contains(text),
            "did not expect {text:?}: {self}"
        );
        self
    }

    #[track_caller]
    pub fn json(self) -> Value {
        let answer = self.is(200);
        serde_json::from_slice(&answer.body).unwrap_or_else(|error| panic!("{error}: {answer}"))
    }

    /// The targets of a page's links that have this text.
    pub fn links(&self, text: &str) -> Vec<String> {
        let target = |link: &str| {
            let (tag, inside) = link.split_once("</a>")?.0.split_once('>')?;
            let target = tag.split_once("href=\"")?.1.split_once('"')?.0;
            (inside == text).then(|| format!("/{}", target.replace("&amp;", "&")))
        };
        self.text().split("<a ").filter_map(target).collect()
    }

    /// The first of those.
    #[track_caller]
    pub fn link(&self, text: &str) -> String {
        self.links(text)
            .first()
            .unwrap_or_else(|| panic!("no link {text:?}: {self}"))
            .clone()
    }
}

impl std::fmt::Display for Answer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{:.300}\n{}\n\n{:.6000}",
            self.line,
            self.head,
            self.text()
        )
    }
}
