//! One connection to the original's server, in its clear-text protocol.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use hbackup_os_core::{Context, FileType, digest};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{Content, Entry, Kind, RelPath, limits, wire};
use hbackup_terminal as terminal;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_encode};

use crate::backup::BackupObserver;
use crate::cache::ListingItem;
use crate::connect::{Connector, connect_tcp};
use crate::remote::Remote;
use crate::source::{
    ATTEMPTS, EntryOpener, KEPT_CHANGING, OpenedEntry, ReadCheck, Source, SourceFile,
};
use crate::{Error, Result};

const ENCODED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_');

pub(super) struct LegacySession<'a> {
    stream: BufReader<TcpStream>,
    connector: &'a Connector,
    observer: &'a BackupObserver<'a>,
    /// Under a rate limit, when the next bytes may go.
    due: Instant,
}

/// What became of one entry.
pub(super) enum Outcome {
    Stored,
    Vanished,
    Failed(String),
}

impl From<std::result::Result<String, String>> for Outcome {
    fn from(answer: std::result::Result<String, String>) -> Outcome {
        match answer {
            Ok(_) => Outcome::Stored,
            Err(why) => Outcome::Failed(why),
        }
    }
}

/// Hashes a file that has changed since it was listed. `None` if it changes during that too.
fn hash_again(source: &Source, opened: SourceFile, file: &File) -> io::Result<Option<Content>> {
    let content = digest::of_file(file, opened.extent())?;
    match opened.judge(&source.anchor, file, content, Vec::new())? {
        ReadCheck::Consistent(_) => Ok(Some(content)),
        ReadCheck::Rewritten => Ok(None),
    }
}

impl<'a> LegacySession<'a> {
    pub(super) fn open(
        connector: &'a Connector,
        observer: &'a BackupObserver<'a>,
    ) -> Result<LegacySession<'a>> {
        let (Remote::Daemons(endpoints), Some(password)) = (&connector.remote, &connector.password)
        else {
            return Err(Error::Usage(
                "--legacy needs a daemon's host and port".to_owned(),
            ));
        };
        let timeout = connector.options.timeout;
        let stream = connector
            .runtime
            .block_on(connect_tcp(&endpoints[0], timeout))?
            .into_std()
            .and_then(|stream| {
                stream.set_nonblocking(false)?;
                stream.set_read_timeout(Some(timeout))?;
                stream.set_write_timeout(Some(timeout)).map(|()| stream)
            });
        let mut session = LegacySession {
            stream: BufReader::new(stream.map_err(wire::Error::from)?),
            connector,
            observer,
            due: Instant::now(),
        };
        session.write(&[b"PASS ", &password.0[..], b"\n"].concat())?;
        match session.reply()?.as_str() {
            ok if ok.starts_with("OK") => Ok(session),
            "ERROR password" => Err(Error::Failed("the server refused the password".to_owned())),
            other => Err(Error::Failed(format!(
                "the server refused the login: {other}"
            ))),
        }
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        match self.ask(b"END")? {
            bye if bye.starts_with("BYE") => Ok(()),
            other => Err(Error::Failed(format!(
                "the server did not finish the backup: {other}"
            ))),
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
        self.stream
            .get_mut()
            .write_all(bytes)
            .map_err(|error| self.lost(error))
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
            return Ok(Err(
                "its name is too long for the original's protocol".to_owned()
            ));
        }
        match self.ask(line.as_bytes())? {
            reply if reply.starts_with("OK") || reply.starts_with("DATA") => Ok(Ok(reply)),
            reply if reply.ends_with("exit") => Err(Error::Failed(format!(
                "the server answered {line} with: {reply}"
            ))),
            reply => Ok(Err(format!("the server answered: {reply}"))),
        }
    }

    pub(super) fn put(
        &mut self,
        top: &RelPath,
        entry: &Entry,
        source: &Source,
        opener: &mut EntryOpener,
    ) -> Result<Outcome> {
        let Ok(path) = top.join(&entry.path) else {
            return Ok(Outcome::Failed("its name is too long".to_owned()));
        };
        let name = percent_encode(path.as_bytes(), ENCODED).to_string();
        Ok(match &entry.kind {
            Kind::Dir => self.put_line(&format!("MKDIR {name}"))?.into(),
            Kind::Symlink { target } => {
                let target = percent_encode(target, ENCODED);
                self.put_line(&format!("MKLINK {name} {target}"))?.into()
            }
            Kind::File { content, .. } => {
                self.put_file(&name, &entry.path, *content, source, opener)?
            }
            _ => Outcome::Stored,
        })
    }

    fn put_file(
        &mut self,
        name: &str,
        path: &RelPath,
        mut content: Content,
        source: &Source,
        opener: &mut EntryOpener,
    ) -> Result<Outcome> {
        for _ in 0..ATTEMPTS {
            match self.put_line(&format!("FILE {} {} {name}", content.md5, content.size))? {
                Ok(reply) if reply.starts_with("DATA") => {}
                answered => return Ok(answered.into()),
            }
            let found = opener
                .open(path, FileType::RegularFile)
                .doing("read", source.show(path))?;
            let file = match &found {
                OpenedEntry::File(_, file) => Some(file),
                _ => None,
            };
            self.observer.uploading(path, content.size);
            self.upload(file, content.size)?;
            let reply = self.reply()?;
            if reply.starts_with("OK") {
                return Ok(Outcome::Stored);
            } else if !reply.contains("md5") {
                return Ok(Outcome::Failed(format!("the server answered: {reply}")));
            }
            match found {
                OpenedEntry::File(opened, file) => match hash_again(source, opened, &file) {
                    Ok(now) => content = now.unwrap_or(content),
                    Err(error) => return Ok(Outcome::Failed(show::cause(&error))),
                },
                OpenedEntry::Other(ListingItem {
                    entry:
                        Entry {
                            kind: Kind::Skipped { reason },
                            ..
                        },
                    ..
                }) => {
                    return Ok(Outcome::Failed(reason));
                }
                // The second look finds what has taken its place.
                OpenedEntry::Other(_) | OpenedEntry::Vanished => return Ok(Outcome::Vanished),
            }
        }
        Ok(Outcome::Failed(KEPT_CHANGING.to_owned()))
    }

    /// Sends exactly `size` bytes, as promised. Zeros stand in for what cannot be read, and the
    /// server then refuses the file by its MD5.
    fn upload(&mut self, file: Option<&File>, size: u64) -> Result<()> {
        let mut buffer = vec![0; size.min(64 << 10) as usize];
        for offset in (0..size).step_by(64 << 10) {
            let part = &mut buffer[..(size - offset).min(64 << 10) as usize];
            let read = file
                .and_then(|file| digest::read_at(file, part, offset).ok())
                .unwrap_or(0);
            part[read..].fill(0);
            self.write(part)?;
            self.observer.uploaded(part.len() as u64);
        }
        Ok(())
    }
}
