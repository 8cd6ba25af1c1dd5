//! A backup of standard input, or of a command's output.
//!
//! It is one file, which can be read only once. So the usual order is reversed: the content is sent
//! first, and hashed on its way, and the listing with its one entry follows.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command, Stdio};

use hbackup_os_core::{Context, Scratch, Spool};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::{Commit, Purpose};
use hbackup_proto_core::{Entry, Kind, Meta, Mtime, Name, RelPath, Status};
use hbackup_transfer::{Sender, StreamSender};
use nix::unistd::{Gid, Uid};

use super::needs::NeedQueue;
use super::observer::BackupObserver;
use super::options::BackupOptions;
use super::reconnect::connect_with_retries;
use super::session;
use crate::cache::{self, ListingItem, SpooledListing};
use crate::connect::{Connector, Session};
use crate::error::BackupError;
use crate::job_lock::JobLock;
use crate::source::OwnerNames;
use crate::{Error, Result, password};

/// Where the content comes from.
pub(crate) enum StreamInput {
    Stdin,
    /// A program and its arguments. There must be at least the program.
    Command(Vec<OsString>),
}

/// Backs up `input` and prints the summary. The input cannot be read twice, so a connection that is
/// lost after the backup has begun ends the run.
pub(crate) fn back_up_stream(
    input: &StreamInput,
    name: Name,
    options: &BackupOptions,
    connector: &Connector,
) -> Result<Status> {
    let lock = lock(input, &name, connector)?;
    let observer = BackupObserver::of_stream(options);
    let mut session = connect_with_retries(connector)?;
    observer.note_store(&session);

    session::name_runner(&mut session, lock.runner())?;
    let job = options.job(name, input.source_for_record());
    session::begin(&mut session, Purpose::Backup(job), None)?;

    let file = send_content(input, &mut session, options, &observer)?;
    let listing = listing_of(file)?;
    let exchanged = session::exchange(&mut session, &listing, None, 1, &expect_no_needs)?;

    let commit = Commit {
        manifest: exchanged.manifest,
        subset: false,
        // An empty input has been refused already, unless the user permits it.
        allow_empty: true,
    };
    let record = session::commit(&mut session, commit)?;
    observer.count_sent(session.sender().sent());
    Ok(observer.finish().print(&record, options.output))
}

fn lock(input: &StreamInput, name: &Name, connector: &Connector) -> Result<JobLock> {
    let store = cache::store_key(&connector.remote);
    let source = input.source_for_record();
    let identity = [store.as_bytes(), &source, name.path().as_bytes()];
    let description = format!(
        "the backup of {} to {} as {name}",
        input.describe(),
        connector.remote
    );
    JobLock::take(&identity, description)
}

/// Sends all of the input, and returns the kind of its entry, with the digests.
///
/// The server keeps a stream only once it is told that this has ended, which is the last step here.
/// After any error it drops what it has, so the output of a command that failed is never kept.
fn send_content(
    input: &StreamInput,
    session: &mut Session,
    options: &BackupOptions,
    observer: &BackupObserver<'_>,
) -> Result<Kind> {
    let tx = session.sender();
    let progress = |bytes| observer.count_streamed(bytes);
    let started = input.start()?;
    let mut stream = StreamSender::new(&tx, &progress);
    let read = stream
        .send(started.reader)
        .map_err(|_| session.closing_reason())?;
    let content = read.doing("read", input.describe())?;

    if let Some(mut command) = started.command {
        let status = command.child.wait().doing("wait for", "the command")?;
        if !status.success() {
            let input = input.describe();
            return Err(BackupError::CommandFailed { input, status }.into());
        }
    }
    if content.size == 0 && !options.allow_empty {
        let input = input.describe();
        return Err(BackupError::EmptyInput { input }.into());
    }

    // A pipe cannot show holes, so its blocks of zeros are restored as holes.
    let sparse = stream.has_zero_block();
    stream.keep().map_err(|_| session.closing_reason())?;
    Ok(Kind::File { content, sparse })
}

/// The listing of a single file that belongs to this user, is closed to others, and was made just
/// now.
fn listing_of(file: Kind) -> Result<SpooledListing> {
    let now = jiff::Timestamp::now();
    let meta = Meta {
        mode: 0o600,
        uid: Uid::effective().as_raw(),
        gid: Gid::effective().as_raw(),
        mtime: Mtime {
            secs: now.as_second(),
            nanos: now.subsec_nanosecond().max(0) as u32,
        },
        ..Meta::default()
    };
    let mut entry = Entry::new(RelPath::root(), file, meta);
    OwnerNames::default().fill_in(&mut entry);

    let mut listing = Spool::new(&Scratch::Anywhere)?;
    listing.push(&ListingItem::unstamped(entry))?;
    Ok(listing.finish()?)
}

/// Stands in for the uploads. The server has the only content already, so it must not ask for any.
fn expect_no_needs(_channel: u8, needs: &NeedQueue, _tx: &Sender) -> Result<()> {
    if needs.recv().is_ok() {
        return Err(Error::out_of_turn());
    }
    Ok(())
}

/// An input that is ready to be read.
struct StartedInput {
    reader: Box<dyn Read>,
    command: Option<RunningCommand>,
}

/// A command that is killed when this is dropped, so that it does not outlive a backup that fails.
struct RunningCommand {
    child: Child,
}

impl Drop for RunningCommand {
    fn drop(&mut self) {
        if self.child.kill().is_ok() {
            self.child.wait().ok();
        }
    }
}

impl StreamInput {
    /// A command's arguments may hold passwords, so only its program is recorded.
    fn source_for_record(&self) -> Vec<u8> {
        match self {
            StreamInput::Stdin => b"-".to_vec(),
            StreamInput::Command(words) => [b"-- ", words[0].as_bytes()].concat(),
        }
    }

    /// What messages call the input.
    fn describe(&self) -> String {
        match self {
            StreamInput::Stdin => "standard input".to_owned(),
            StreamInput::Command(words) => format!("the output of {}", Text(words[0].as_bytes())),
        }
    }

    fn start(&self) -> Result<StartedInput> {
        let StreamInput::Command(words) = self else {
            return Ok(StartedInput {
                reader: Box::new(io::stdin()),
                command: None,
            });
        };
        let program = &words[0];
        let mut child = Command::new(program)
            .args(&words[1..])
            .env_remove(password::VARIABLE)
            .stdout(Stdio::piped())
            .spawn()
            .doing("run", Text(program.as_bytes()))?;
        let output = child.stdout.take().expect("it is piped");
        Ok(StartedInput {
            reader: Box::new(output),
            command: Some(RunningCommand { child }),
        })
    }
}
