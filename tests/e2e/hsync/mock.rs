//! An hsync server on a loopback port of its own. It serves the sandbox's directory `served`, by
//! the specification or with the PHP server's quirks, and a test can answer any request in its
//! place.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Cursor, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::{fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_testkit::Sandbox;
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use serde_json::json;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Dialect {
    /// Milliseconds, kept connections, lengths, zips, and a directory's name after its children.
    Specified,
    /// Seconds, trailing commas, no lengths, no zips, and `_` for a space in a path.
    Php,
}

#[derive(Clone)]
pub(super) struct Request {
    fields: HashMap<String, Vec<u8>>,
    /// `user:password`
    pub(super) login: Option<String>,
}

impl Request {
    pub(super) fn get(&self, key: &str) -> &str {
        self.fields
            .get(key)
            .and_then(|value| str::from_utf8(value).ok())
            .unwrap_or_default()
    }

    pub(super) fn is_for_file(&self, path: &str) -> bool {
        self.get("function") == "file" && self.get("path") == path
    }
}

pub(super) enum Answer {
    Ok(Vec<u8>),
    Status(u16, &'static str),
    /// These bytes, head and all, and then the connection closes.
    Raw(&'static str),
    /// These bytes, and then silence until the client leaves.
    Stall(&'static str),
}

type Hook = Arc<dyn Fn(&Request) -> Option<Answer> + Send + Sync>;

struct Shared {
    dialect: Dialect,
    root: PathBuf,
    hook: Mutex<Hook>,
    requests: Mutex<Vec<Request>>,
    stopped: AtomicBool,
}

pub(super) struct Mock {
    pub(super) port: u16,
    pub(super) url: String,
    shared: Arc<Shared>,
}

impl Mock {
    pub(super) fn new(sandbox: &Sandbox, dialect: Dialect) -> Mock {
        Mock::with_tls(sandbox, dialect, None)
    }

    pub(super) fn with_tls(
        sandbox: &Sandbox,
        dialect: Dialect,
        tls: Option<Arc<ServerConfig>>,
    ) -> Mock {
        let (listener, root) = (
            TcpListener::bind("127.0.0.1:0").unwrap(),
            sandbox.path("served"),
        );
        fs::create_dir_all(&root).unwrap();
        let port = listener.local_addr().unwrap().port();
        let url = format!(
            "http{}://127.0.0.1:{port}/hsync.php",
            tls.as_ref().map_or("", |_| "s")
        );
        let (requests, stopped) = Default::default();
        let hook = Mutex::new(Arc::new(|_: &Request| None) as Hook);
        let shared = Arc::new(Shared {
            dialect,
            root,
            hook,
            requests,
            stopped,
        });
        let mock = Mock {
            port,
            url,
            shared: shared.clone(),
        };
        thread::spawn(move || {
            let streams = listener.incoming().flatten();
            for stream in streams.take_while(|_| !shared.stopped.load(Ordering::SeqCst)) {
                let (shared, tls) = (shared.clone(), tls.clone());
                thread::spawn(
                    move || match tls.map(|tls| ServerConnection::new(tls).unwrap()) {
                        Some(session) => shared.converse(StreamOwned::new(session, stream)),
                        None => shared.converse(stream),
                    },
                );
            }
        });
        mock
    }

    /// The options that name its repository, `repo`.
    pub(super) fn options(&self) -> String {
        format!("-url {} -r repo", self.url)
    }

    /// From now on `hook` sees each request first.
    pub(super) fn intercept(
        &self,
        hook: impl Fn(&Request) -> Option<Answer> + Send + Sync + 'static,
    ) {
        *self.shared.hook.lock().unwrap() = Arc::new(hook);
    }

    /// From now on this is the listing, and every file holds `evil`.
    pub(super) fn list(&self, listing: impl Into<Vec<u8>>) {
        let listing = listing.into();
        self.intercept(move |request| match request.get("function") {
            "structure" => Some(Answer::Ok(listing.clone())),
            "file" => Some(Answer::Ok("evil".into())),
            _ => None,
        });
    }

    pub(super) fn requests(&self, function: &str) -> Vec<Request> {
        let all = self.shared.requests.lock().unwrap();
        all.iter()
            .filter(|request| request.get("function") == function)
            .cloned()
            .collect()
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::SeqCst);
        TcpStream::connect(("127.0.0.1", self.port)).ok();
    }
}

fn read_request(input: &mut impl BufRead) -> io::Result<Request> {
    let (mut length, mut login) = (0, None);
    loop {
        let line = input.lines().next().ok_or(io::ErrorKind::UnexpectedEof)??;
        if let Some(value) = line.strip_prefix("content-length: ") {
            length = value.parse().unwrap();
        } else if let Some(value) = line.strip_prefix("authorization: Basic ") {
            login = String::from_utf8(BASE64_STANDARD.decode(value).unwrap()).ok();
        } else if line.is_empty() {
            break;
        }
    }
    let mut form = String::new();
    input.take(length).read_to_string(&mut form)?;
    let fields = form
        .split('&')
        .filter_map(|field| field.split_once('='))
        .map(|(key, value)| {
            (
                key.to_owned(),
                percent_encoding::percent_decode_str(&value.replace('+', " ")).collect(),
            )
        });
    Ok(Request {
        fields: fields.collect(),
        login,
    })
}

pub(super) fn zip(members: impl IntoIterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        zip.start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        zip.write_all(&content).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

impl Shared {
    fn converse(&self, stream: impl Read + Write) -> io::Result<()> {
        let mut stream = BufReader::new(stream);
        loop {
            let request = read_request(&mut stream)?;
            self.requests.lock().unwrap().push(request.clone());
            let hook = self.hook.lock().unwrap().clone();
            let (status, body) = match hook(&request).unwrap_or_else(|| self.answer(&request)) {
                Answer::Ok(body) => (200, body),
                Answer::Status(status, text) => (status, text.into()),
                Answer::Raw(bytes) => return stream.get_mut().write_all(bytes.as_bytes()),
                Answer::Stall(bytes) => {
                    stream.get_mut().write_all(bytes.as_bytes())?;
                    return stream.fill_buf().map(drop);
                }
            };
            let framing = match self.dialect {
                Dialect::Php => "Connection: close".to_owned(),
                Dialect::Specified => format!("Content-Length: {}", body.len()),
            };
            let head = format!("HTTP/1.1 {status} Mock\r\n{framing}\r\n\r\n");
            stream
                .get_mut()
                .write_all(&[head.as_bytes(), &body].concat())?;
            if self.dialect == Dialect::Php {
                return Ok(());
            }
        }
    }

    fn answer(&self, request: &Request) -> Answer {
        let is_php = self.dialect == Dialect::Php;
        let place = |key: &str| {
            let path = request
                .fields
                .get(key)
                .map_or(&[][..], |path| &path[1..])
                .iter();
            let path = path.map(|&byte| if is_php && byte == b' ' { b'_' } else { byte });
            self.root.join(OsStr::from_bytes(&path.collect::<Vec<_>>()))
        };
        match request.get("function") {
            _ if request.get("repository") != "repo" => Answer::Status(404, "Repository not found"),
            _ if !place("path").exists() => Answer::Status(404, "File not found"),
            "metadata" => {
                let about = json!({
                    "version": 1, "name": "repo", "description": "Notes\u{1b}[2J",
                    "extensions": "ZIP,PERMS", "functions": "metadata,structure,file,files",
                });
                Answer::Ok(about.to_string().into())
            }
            "structure" => Answer::Ok(self.node(&place("path")).into()),
            "file" => Answer::Ok(fs::read(place("path")).unwrap()),
            "files" if !is_php => {
                let keys = (0..).map(|number| format!("path{number}"));
                let keys = keys.take_while(|key| request.fields.contains_key(key));
                let member = |key: String| {
                    Some((
                        request.get(&key).get(1..)?.to_owned(),
                        fs::read(place(&key)).unwrap(),
                    ))
                };
                Answer::Ok(zip(keys.filter_map(member)))
            }
            _ => Answer::Status(501, "Function unknown"),
        }
    }

    fn node(&self, path: &Path) -> String {
        let (is_php, mut fields) = (self.dialect == Dialect::Php, Vec::new());
        let comma = |members: &[String]| {
            if is_php && !members.is_empty() {
                ","
            } else {
                ""
            }
        };
        if let Ok(target) = fs::read_link(path) {
            fields.push(format!(
                r#""{}":{}"#,
                if is_php { "target" } else { "link" },
                json!(target)
            ));
        } else if let Ok(entries) = fs::read_dir(path) {
            let nodes: Vec<_> = entries
                .map(|entry| self.node(&entry.unwrap().path()))
                .collect();
            fields.push(format!(
                r#""nodes": [{}{}]"#,
                nodes.join(","),
                comma(&nodes)
            ));
        }
        match path.metadata() {
            Ok(meta) if meta.is_dir() => fields.push(r#""type":"d""#.to_owned()),
            Ok(meta) => {
                let milliseconds = meta.mtime() * 1000 + meta.mtime_nsec() / 1_000_000;
                let time = if is_php { meta.mtime() } else { milliseconds };
                let letter = |(bit, it)| {
                    if meta.mode() & (0o400_u32 >> bit) == 0 {
                        '-'
                    } else {
                        it
                    }
                };
                let perms: String = "rwxrwxrwx".chars().enumerate().map(letter).collect();
                let size = meta.len();
                fields.push(format!(
                    r#""size" :{size},"modified":{time},"type":"f","perms":"r{perms}""#
                ));
            }
            Err(_) => {}
        }
        let name = path.file_name().unwrap();
        fields.push(match name.to_str() {
            Some(name) => format!(r#""name":{}"#, json!(name)),
            None if is_php => r#""name":"#.to_owned(),
            None => {
                format!(
                    r#""name":"?","name_b64":"{}""#,
                    BASE64_STANDARD.encode(name.as_bytes())
                )
            }
        });
        format!("{{{}{}}}", fields.join(","), comma(&fields))
    }
}
