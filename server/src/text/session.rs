//! A logged-in connection of the text protocol, on a thread of its own.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use hbackup_proto_core::{Address, RelPath, limits, show, wire};
use hbackup_store::{Added, Error, LegacyWriter};
use socket2::SockRef;

use super::Request;
use crate::access::Access;

/// The original's Python client reads a reply with one `recv(100)`.
const REPLY: usize = 100;
/// Its clients send nothing while they hash a file, which can take hours.
const IDLE: Duration = Duration::from_secs(12 * 3600);
/// The pause after which what has been acknowledged is flushed.
const PAUSE: Duration = Duration::from_secs(1);

pub(super) fn error_line(why: &str) -> Vec<u8> {
    let mut line = format!("ERROR {}", show::Text(why.as_bytes()));
    line.truncate(line.floor_char_boundary(REPLY - 1));
    (line + "\n").into_bytes()
}

/// Reads with every acknowledgement sent at once. The original's clients leave Nagle's algorithm on,
/// so the last segment of an upload waits for the ACK of the one before, which Linux would delay by
/// 40 ms. The option does not last, so it is set before each read.
struct Prompt<'a>(&'a TcpStream);

impl Read for Prompt<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        SockRef::from(self.0).set_tcp_quickack(true).ok();
        self.0.read(buffer)
    }
}

#[derive(Default)]
struct Totals {
    files: u64,
    dirs: u64,
    links: u64,
    uploaded: u64,
    bytes: u64,
}

struct Session<'a> {
    socket: &'a TcpStream,
    input: BufReader<io::Chain<io::Cursor<Vec<u8>>, Prompt<'a>>>,
    tree: LegacyWriter,
    timeout: Duration,
    totals: Totals,
}

/// `early` is what arrived behind the login line.
pub(super) fn run(
    access: Result<Access, Error>,
    mut socket: &TcpStream,
    early: Vec<u8>,
    timeout: Duration,
) {
    let store = access
        .as_ref()
        .ok()
        .map(|access| access.grant.store.clone());
    let serve = || {
        let access = access?;
        let writer = access.plain_writer()?;
        let _owner = access.store.any().become_owner()?;
        socket
            .set_write_timeout(Some(timeout))
            .map_err(wire::Error::from)?;
        let input =
            BufReader::with_capacity(256 << 10, io::Cursor::new(early).chain(Prompt(socket)));
        let mut session = Session {
            socket,
            input,
            tree: writer.legacy_writer()?,
            timeout,
            totals: Totals::default(),
        };
        let served = session.serve();
        // The C client just closes after a single file, and any client may be cut off.
        let flushed = session.tree.flush();
        let Totals {
            files,
            bytes,
            uploaded,
            ..
        } = session.totals;
        if served.is_ok() && flushed.is_ok() {
            crate::metrics::count_backup(&access.grant.store, bytes, uploaded);
        }
        let (files, bytes, uploaded) = (
            show::count(files, "file"),
            show::size(bytes),
            show::size(uploaded),
        );
        tracing::info!(
            "text backup by {} into {}: {files}, {bytes}, {uploaded} new",
            access.grant.user,
            access.store
        );
        flushed
            .and(served)
            .map_err(|error| session.tree.explain(error))
    };
    if let Err::<(), Error>(error) = serve() {
        tracing::warn!("the text backup failed: {error}");
        store
            .iter()
            .for_each(|store| crate::metrics::count_failure(store));
        socket.write_all(&error_line(&error.to_string())).ok();
    }
}

fn timed_out(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut
    )
}

impl Session<'_> {
    fn reply(&mut self, line: impl AsRef<[u8]>) -> Result<(), Error> {
        Ok(self
            .socket
            .write_all(line.as_ref())
            .map_err(wire::Error::from)?)
    }

    /// `None` at the end of the input.
    fn read_line(&mut self) -> Result<Option<Vec<u8>>, Error> {
        let (mut line, started) = (Vec::new(), Instant::now());
        loop {
            let room = (limits::TEXT_LINE - line.len()) as u64;
            match (&mut self.input).take(room).read_until(b'\n', &mut line) {
                Ok(_) if line.pop_if(|last| *last == b'\n').is_some() => return Ok(Some(line)),
                Ok(_) if line.len() == limits::TEXT_LINE => {
                    return Err(Error::Refused("line over 16 KiB".to_owned()));
                }
                Ok(_) => return Ok(None),
                Err(error) if timed_out(&error) && started.elapsed() < IDLE => self.tree.flush()?,
                Err(error) => return Err(wire::Error::from(error).into()),
            }
        }
    }

    fn serve(&mut self) -> Result<(), Error> {
        self.socket
            .set_read_timeout(Some(PAUSE))
            .map_err(wire::Error::from)?;
        self.reply("OK password ok\n")?;
        while let Some(line) = self.read_line()? {
            let (reply, closes) = match Request::parse(&line) {
                Request::File(address, path) => (self.file(address, &path)?.into(), false),
                Request::MakeDir(path) => self.make_dir(&path)?,
                Request::MakeLink(path, target) => self.make_link(&path, &target)?,
                Request::End => (self.end()?, true),
                Request::Invalid(why) => (error_line(&why), false),
                Request::Incomplete => return Ok(()),
                Request::Pass(_) | Request::Unknown => ("ERROR unknow cmd, exit\n".into(), true),
            };
            tracing::debug!(
                "{}: {}",
                show::Text(if closes { b"" } else { &line }),
                show::Text(reply.trim_ascii())
            );
            self.reply(reply)?;
            if closes {
                break;
            }
        }
        Ok(())
    }

    /// A client that sends one file or link sends no `END`, so the first is flushed before its `OK`.
    fn flush_if_first(&mut self) -> Result<(), Error> {
        if self.totals.files + self.totals.links == 1 {
            self.tree.flush()
        } else {
            Ok(())
        }
    }

    fn file(&mut self, address: Address, path: &RelPath) -> Result<&'static str, Error> {
        let mut added = self.tree.link_file(path, address)?;
        if added == Added::Unknown {
            added = self.upload(address, path)?;
        }
        if matches!(added, Added::New | Added::Same) {
            self.totals.files += 1;
            self.totals.bytes = self.totals.bytes.saturating_add(address.size);
            self.flush_if_first()?;
        }
        Ok(match added {
            Added::New => "OK file in server\n",
            Added::Same => "OK same file in server\n",
            Added::Reserved => "ERROR file exists: the name is in a recorded backup\n",
            Added::Garbled => {
                "ERROR upload file md5sum error, maybe file changed during uploading\n"
            }
            Added::Taken | Added::Unknown => "ERROR file exists, with other content\n",
        })
    }

    fn upload(&mut self, address: Address, path: &RelPath) -> Result<Added, Error> {
        let (mut upload, mut left) = (self.tree.begin_upload(address.size)?, address.size);
        // `DATA` and `OK` back to back would hang the Python client.
        if left > 0 {
            self.reply("DATA I need your data\n")?;
        }
        let mut heard = Instant::now();
        while left > 0 {
            let bytes = match self.input.fill_buf() {
                Ok([]) => return Err(wire::Error::Closed.into()),
                Ok(bytes) => &bytes[..bytes.len().min(left.try_into().unwrap_or(usize::MAX))],
                Err(error) if timed_out(&error) && heard.elapsed() < self.timeout => continue,
                Err(error) => return Err(wire::Error::from(error).into()),
            };
            let len = bytes.len();
            upload.write(bytes)?;
            self.input.consume(len);
            (left, heard) = (left - len as u64, Instant::now());
        }
        self.totals.uploaded += address.size;
        self.tree.finish_upload(upload, path, address)
    }

    fn make_dir(&mut self, path: &RelPath) -> Result<(Vec<u8>, bool), Error> {
        self.totals.dirs += 1;
        Ok(match self.tree.make_dir(path)? {
            Added::New => ("OK mkdir\n".into(), false),
            Added::Same => ("OK mkdir, dir in server\n".into(), false),
            Added::Reserved => (
                "ERROR mkdir, the name is in a recorded backup, exit\n".into(),
                true,
            ),
            _ => ("ERROR mkdir, name exists, exit\n".into(), true),
        })
    }

    fn make_link(&mut self, path: &RelPath, target: &[u8]) -> Result<(Vec<u8>, bool), Error> {
        self.totals.links += 1;
        let added = self.tree.make_link(path, target)?;
        self.flush_if_first()?;
        Ok(match added {
            Added::New => ("OK mklink\n".into(), false),
            Added::Same => ("OK mklink, link in server\n".into(), false),
            Added::Reserved => (
                "ERROR mklink, the name is in a recorded backup, exit\n".into(),
                true,
            ),
            _ => ("ERROR mklink, name exists, exit\n".into(), true),
        })
    }

    fn end(&mut self) -> Result<Vec<u8>, Error> {
        self.tree.flush()?;
        let Totals {
            files,
            dirs,
            links,
            uploaded,
            bytes,
        } = self.totals;
        let mut line = format!(
            "BYE File/Dir/Link: {files}/{dirs}/{links} UploadBytes/TotalBytes: {uploaded}/{bytes}"
        );
        line.truncate(REPLY - 1);
        Ok((line + "\n").into_bytes())
    }
}
