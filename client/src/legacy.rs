//! `--legacy`: a backup to the original's server, in its clear-text protocol. It has no commit and no
//! metadata, and merges into whatever has the same NAME.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use hbackup_os::{Cursor, digest, terminal};
use hbackup_proto::show::{self, Text};
use hbackup_proto::{Content, Counts, Entry, Kind, RelPath, Status, limits, wire};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::backup::{Backup, Observer};
use crate::connect::{Connector, connect_tcp};
use crate::error::spooled;
use crate::remote::Remote;
use crate::source::{ATTEMPTS, KEPT_CHANGING, Listener};
use crate::{Error, Result};

const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

/// The original's users empty their `-m` file to force a rehash.
pub(crate) fn hash_cache_is_empty(file: &Path) -> bool {
    let mut start = Vec::new();
    File::open(file).and_then(|file| file.take(64).read_to_end(&mut start)).is_err()
        || start.trim_ascii().is_empty()
}

/// Gives an empty `-m` file one line in its format, so that the next run does not rehash too.
pub(crate) fn note_rehash_done(file: &Path) {
    let line = "0 d41d8cd98f00b204e9800998ecf8427e empty-this-file-to-force-a-rehash\n";
    if let Some(Err(error)) = hash_cache_is_empty(file).then(|| std::fs::write(file, line)) {
        let error = hbackup_os::Error::new("write to", Text::path(file), error);
        terminal::warn(format_args!("{error}; while it is empty, every run reads every file"));
    }
}

struct Session<'a> {
    stream: BufReader<TcpStream>,
    connector: &'a Connector,
    observer: &'a Observer<'a>,
    /// Under a rate limit, when the next bytes may go.
    due: Instant,
}

pub(crate) fn back_up(
    backup: &Backup<'_>,
    connector: &Connector,
    observer: Observer<'_>,
) -> Result<Status> {
    let (mut session, mut cache) = (Session::open(connector, &observer)?, backup.cache(connector));
    let (mut cursor, mut counts) = (backup.source.anchor.cursor(), Counts::default());
    let ((), listing) = backup.list_while(None, &mut cache, &observer, |listing, _| {
        for item in spooled(listing.rewound()) {
            let entry = item?.entry;
            match session.put(backup.name.path(), &entry, &mut cursor)? {
                Ok(()) if backup.options.verbose => terminal::say(backup.source.show(&entry.path)),
                Ok(()) => {}
                Err(why) => {
                    observer.skipped(&entry.path, &why)?;
                    continue;
                }
            }
            counts.add(&entry);
        }
        match session.ask(b"END")? {
            bye if bye.starts_with("BYE") => Ok(()),
            other => Err(Error::Failed(format!("the server did not finish the backup: {other}"))),
        }
    })?;
    cache.save(None, listing);
    let (uploaded, skipped, elapsed) =
        (observer.uploaded.load(Relaxed), observer.skipped.load(Relaxed), observer.elapsed());
    drop(observer);
    let (name, Counts { files, bytes, specials, .. }) = (&backup.name, counts);
    if specials > 0 && !backup.options.quiet {
        terminal::warn(format_args!(
            "note: {specials} FIFOs and devices were left out; the original's server cannot store them"
        ));
    }
    if backup.options.json {
        let tree = format!("data/{}", String::from_utf8_lossy(name.path().as_bytes()));
        terminal::say(terminal::json(
            &serde_json::json!({"tree": tree, "files": files, "bytes": bytes, "uploaded": uploaded, "skipped": skipped}),
        ));
    } else if !backup.options.quiet {
        let (files, bytes, uploaded) =
            (show::count(files, "file"), show::size(bytes), show::size(uploaded));
        terminal::say(format_args!(
            "backup merged: {files} ({bytes}), {skipped} skipped, {uploaded} sent, {elapsed}, in data/{name}"
        ));
    }
    Ok(if skipped > 0 { Status::Skipped } else { Status::Done })
}

/// Why one entry was not stored.
type Outcome = std::result::Result<(), String>;

impl<'a> Session<'a> {
    fn open(connector: &'a Connector, observer: &'a Observer<'a>) -> Result<Session<'a>> {
        let (Remote::Daemons(endpoints), Some(password)) = (&connector.remote, &connector.password)
        else {
            return Err(Error::Usage("--legacy needs a daemon's host and port".to_owned()));
        };
        let timeout = connector.options.timeout;
        let stream =
            connector.runtime.block_on(connect_tcp(&endpoints[0], timeout))?.into_std().and_then(
                |stream| {
                    stream.set_nonblocking(false)?;
                    stream.set_read_timeout(Some(timeout))?;
                    stream.set_write_timeout(Some(timeout)).map(|()| stream)
                },
            );
        let mut session = Session {
            stream: BufReader::new(stream.map_err(wire::Error::from)?),
            connector,
            observer,
            due: Instant::now(),
        };
        session.write(&[b"PASS ", &password.0[..], b"\n"].concat())?;
        match session.reply()?.as_str() {
            ok if ok.starts_with("OK") => Ok(session),
            "ERROR password" => Err(Error::Failed("the server refused the password".to_owned())),
            other => Err(Error::Failed(format!("the server refused the login: {other}"))),
        }
    }

    fn lost(&self, error: io::Error) -> Error {
        match error.kind() {
            io::ErrorKind::WouldBlock => wire::Error::Silent(self.connector.options.timeout).into(),
            _ => wire::Error::from(error).into(),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        if let Some(rate) = self.connector.options.limit_rate {
            self.due = self.due.max(Instant::now())
                + Duration::from_secs_f64(bytes.len() as f64 / rate as f64);
            std::thread::sleep(self.due - Instant::now());
        }
        self.stream.get_mut().write_all(bytes).map_err(|error| self.lost(error))
    }

    fn reply(&mut self) -> Result<String> {
        let mut line = Vec::new();
        (&mut self.stream)
            .take(limits::TEXT_LINE as u64)
            .read_until(b'\n', &mut line)
            .map_err(|error| self.lost(error))?;
        let reply = Text(line.strip_suffix(b"\n").ok_or(wire::Error::Closed)?).to_string();
        if self.connector.options.debug {
            terminal::warn(format_args!("<- {reply}"));
        }
        Ok(reply)
    }

    fn ask(&mut self, line: &[u8]) -> Result<String> {
        if self.connector.options.debug {
            terminal::warn(format_args!("-> {}", Text(line)));
        }
        self.write(&[line, b"\n"].concat())?;
        self.reply()
    }

    /// Asks, and makes an `ERROR` the entry's own failure, unless the server hangs up after it.
    fn put_line(&mut self, line: &str) -> Result<std::result::Result<String, String>> {
        if line.len() >= limits::TEXT_LINE - 1 {
            return Ok(Err("its name is too long for the original's protocol".to_owned()));
        }
        match self.ask(line.as_bytes())? {
            reply if reply.starts_with("OK") || reply.starts_with("DATA") => Ok(Ok(reply)),
            reply if reply.ends_with("exit") => {
                Err(Error::Failed(format!("the server answered {line} with: {reply}")))
            }
            reply => Ok(Err(format!("the server answered: {reply}"))),
        }
    }

    fn put(&mut self, top: &RelPath, entry: &Entry, cursor: &mut Cursor) -> Result<Outcome> {
        let Ok(path) = top.join(&entry.path) else {
            return Ok(Err("its name is too long".to_owned()));
        };
        let name = percent_encode(path.as_bytes(), ENCODED).to_string();
        Ok(match &entry.kind {
            Kind::Dir => self.put_line(&format!("MKDIR {name}"))?.map(drop),
            Kind::Symlink { target } => self
                .put_line(&format!("MKLINK {name} {}", percent_encode(target, ENCODED)))?
                .map(drop),
            Kind::File { content, .. } => self.put_file(&name, &entry.path, *content, cursor)?,
            _ => Ok(()),
        })
    }

    fn put_file(
        &mut self,
        name: &str,
        path: &RelPath,
        mut content: Content,
        cursor: &mut Cursor,
    ) -> Result<Outcome> {
        for _ in 0..ATTEMPTS {
            match self.put_line(&format!("FILE {} {} {name}", content.md5, content.size))? {
                Ok(reply) if reply.starts_with("DATA") => {}
                answered => return Ok(answered.map(drop)),
            }
            let file = cursor.locate(path).and_then(|(dir, name)| dir.file_unnoticed(name));
            self.observer.uploading(path, content.size);
            self.upload(file.as_ref().ok(), content.size)?;
            let reply = self.reply()?;
            if reply.starts_with("OK") {
                return Ok(Ok(()));
            } else if !reply.contains("md5") {
                return Ok(Err(format!("the server answered: {reply}")));
            }
            match hbackup_os::absent(
                file.and_then(|file| digest::of_file(&file, file.metadata()?.len())),
            ) {
                Ok(Some(now)) => content = now,
                Ok(None) => return Ok(Ok(())),
                Err(error) => return Ok(Err(show::cause(&error))),
            }
        }
        Ok(Err(KEPT_CHANGING.to_owned()))
    }

    /// Sends exactly `size` bytes, as promised. Zeros stand in for what cannot be read, and the
    /// server then refuses the file by its MD5.
    fn upload(&mut self, file: Option<&File>, size: u64) -> Result<()> {
        let mut buffer = vec![0; size.min(64 << 10) as usize];
        for offset in (0..size).step_by(64 << 10) {
            let part = &mut buffer[..(size - offset).min(64 << 10) as usize];
            let read = file.and_then(|file| digest::read_at(file, part, offset).ok()).unwrap_or(0);
            part[read..].fill(0);
            self.write(part)?;
            self.observer.uploaded(part.len() as u64);
        }
        Ok(())
    }
}
