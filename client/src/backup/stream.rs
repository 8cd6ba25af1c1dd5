//! A backup of standard input, or of a command's output: one file, hashed as it is sent.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command, Stdio};

use hbackup_os_core::{Context, Scratch, Spool};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::{Commit, Purpose};
use hbackup_proto_core::{Entry, Kind, Meta, Mtime, Name, RelPath, Status};
use hbackup_transfer::StreamSender;
use nix::unistd::{Gid, Uid};

use super::{BackupObserver, BackupOptions, session};
use crate::cache::{self, ListingItem};
use crate::connect::{Connector, Session};
use crate::job_lock::JobLock;
use crate::source::OwnerNames;
use crate::{Error, Result};

pub(crate) enum StreamInput {
    Stdin,
    Command(Vec<OsString>),
}

/// Ends the command if the backup fails before it does.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

impl StreamInput {
    /// For the record. A command's arguments may hold passwords, so they are left out.
    fn source(&self) -> Vec<u8> {
        match self {
            StreamInput::Stdin => b"-".to_vec(),
            StreamInput::Command(words) => [b"-- ", words[0].as_bytes()].concat(),
        }
    }

    fn describe(&self) -> String {
        match self {
            StreamInput::Stdin => "standard input".to_owned(),
            StreamInput::Command(words) => format!("the output of {}", Text(words[0].as_bytes())),
        }
    }

    fn start(&self) -> Result<(Box<dyn Read>, Option<Running>)> {
        let StreamInput::Command(words) = self else {
            return Ok((Box::new(io::stdin()), None));
        };
        let mut command = Command::new(&words[0]);
        command
            .args(&words[1..])
            .env_remove(crate::password::VARIABLE)
            .stdout(Stdio::piped());
        let mut child = command.spawn().doing("run", Text(words[0].as_bytes()))?;
        Ok((
            Box::new(child.stdout.take().expect("it is piped")),
            Some(Running(child)),
        ))
    }

    /// Sends it all, and has the server keep it only if it is complete.
    fn send(
        &self,
        session: &mut Session,
        allow_empty: bool,
        observer: &BackupObserver<'_>,
    ) -> Result<Kind> {
        let (tx, progress) = (session.sender(), |bytes| observer.streamed(bytes));
        let ((input, running), mut stream) = (self.start()?, StreamSender::new(&tx, &progress));
        let content = stream
            .send(input)
            .map_err(|error| session.last_word(error))?;
        let checked = content
            .doing("read", self.describe())
            .map_err(Error::from)
            .and_then(|content| {
                let status = running
                    .map(|mut running| running.0.wait())
                    .transpose()
                    .doing("wait for", "the command")?;
                let why = match status {
                    Some(status) if !status.success() => {
                        format!("is not kept, since the command failed ({status})")
                    }
                    _ if content.size == 0 && !allow_empty => {
                        "is empty; --allow-empty permits it".to_owned()
                    }
                    _ => return Ok(content),
                };
                Err(Error::Failed(format!("{} {why}", self.describe())))
            });
        // Without its end, the server drops what it has of the stream.
        let content = checked?;
        // A pipe cannot show holes, so its zeros are restored as such.
        let sparse = stream.has_zero_block();
        stream
            .finish(true)
            .map_err(|error| session.last_word(error))?;
        Ok(Kind::File { content, sparse })
    }
}

/// The input cannot be read twice, so a lost connection ends the run.
pub(crate) fn back_up_stream(
    input: &StreamInput,
    name: Name,
    options: &BackupOptions,
    connector: &Connector,
) -> Result<Status> {
    let remote = cache::store_key(&connector.remote);
    let source = input.source();
    let job = format!(
        "the backup of {} to {} as {name}",
        input.describe(),
        connector.remote
    );
    let lock = JobLock::take(&[remote.as_bytes(), &source, name.path().as_bytes()], job)?;
    let observer = BackupObserver::new(options, None, false);
    let mut session = super::connect_with_retries(connector)?;
    observer.note_store(&session);
    session::name_runner(&mut session, lock.runner())?;
    session::begin(
        &mut session,
        Purpose::Backup(options.job(name, source)),
        None,
    )?;
    let kind = input.send(&mut session, options.allow_empty, &observer)?;

    let now = jiff::Timestamp::now();
    let mtime = Mtime {
        secs: now.as_second(),
        nanos: now.subsec_nanosecond().max(0) as u32,
    };
    let meta = Meta {
        mode: 0o600,
        uid: Uid::effective().as_raw(),
        gid: Gid::effective().as_raw(),
        mtime,
        ..Meta::default()
    };
    let mut entry = Entry::new(RelPath::root(), kind, meta);
    OwnerNames::default().name(&mut entry);
    let listing = Spool::new(&Scratch::Anywhere).and_then(|mut spool| {
        spool
            .push(&ListingItem::unstamped(entry))
            .and_then(|()| spool.finish())
    });
    let listing = listing?;
    let nothing = |_, needs: &crossbeam_channel::Receiver<_>, _: &_| {
        needs.recv().map_or(Ok(()), |_| Err(Error::out_of_turn()))
    };
    let session::Exchanged { manifest, .. } =
        session::exchange(&mut session, &listing, None, 1, &nothing)?;
    let record = session::commit(
        &mut session,
        Commit {
            manifest,
            subset: false,
            allow_empty: true,
        },
    )?;
    observer.count_sent(session.sender().sent());
    Ok(observer.summarise(&record))
}
