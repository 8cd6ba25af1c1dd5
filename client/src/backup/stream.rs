//! A backup of standard input, or of a command's output.
//!
//! It is one file, which can be read only once. So the usual order is reversed: the content is sent
//! first, and hashed on its way, and the listing with its one entry follows. Its chunks are kept in
//! the stat cache, so that the next backup need only name those that are the same.

use std::ffi::OsString;
use std::io::{self, Read};
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command, Stdio};

use hbackup_os_core::digest::Digested;
use hbackup_os_core::{Context, Scratch, Spool};
use hbackup_proto_core::chunk::{self, Chunk};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::{Addition, Base, Commit, Feature, Job, Purpose, Reply};
use hbackup_proto_core::{Entry, Kind, Meta, Mtime, Name, RelPath, Status};
use hbackup_transfer::{Sender, StreamSender};
use nix::unistd::{Gid, Uid};

use super::needs::NeedQueue;
use super::observer::BackupObserver;
use super::options::BackupOptions;
use super::reconnect::connect_with_retries;
use super::session;
use crate::cache::{self, BaseListing, ListingItem, SourceShape, SpooledListing, StatCache};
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
    let mut cache = open_cache(&job, connector);
    let base = cache.base().filter(|_| session.gains_from_chunks());
    let base = session::begin(
        &mut session,
        Purpose::Backup(job),
        base.filter(is_single_file),
    )?;
    let earlier_chunks = agree_on_chunks(&mut session, base)?;

    let file = send_content(input, &mut session, &earlier_chunks, options, &observer)?;
    let listing = listing_of(file)?;
    // The one entry replaces the only one that the base has, so it need not be compared with that.
    let exchanged = session::exchange(&mut session, &listing, None, 1, &expect_no_needs)?;

    let commit = Commit {
        manifest: exchanged.manifest,
        subset: false,
        // An empty input has been refused already, unless the user permits it.
        allow_empty: true,
    };
    let record = session::commit(&mut session, commit)?;
    observer.count_sent(session.sender().sent());
    if let Ok(cached) = cache.copy_in(&listing) {
        cache.save(Some(Base::from(&record)), cached);
    }
    Ok(observer.finish().print(&record, options.output))
}

/// A stream has no path, so its cache is that of its host and its NAME.
fn open_cache(job: &Job, connector: &Connector) -> StatCache {
    let store = cache::store_key(&connector.remote);
    let host = job.host.as_str().as_bytes();
    let source = [b"stream", host, job.name.path().as_bytes()].join(&0);
    StatCache::open_for(&store, &source, job, SourceShape::SingleFile)
}

fn root_of(base: &BaseListing) -> Option<ListingItem> {
    base.items.rewound().next()?.ok()
}

fn is_single_file(base: &&BaseListing) -> bool {
    root_of(base).is_some_and(|root| root.entry.content().is_some())
}

/// Returns the chunks of the base's file, if the server has found them all in its own copy.
fn agree_on_chunks(session: &mut Session, base: Option<&BaseListing>) -> Result<Vec<Chunk>> {
    let chunks = match base.and_then(root_of) {
        Some(root) if !root.chunks.is_empty() && session.has(Feature::OnePass) => root.chunks,
        _ => return Ok(Vec::new()),
    };
    session.send_addition(&Addition::StreamBase(chunk::digest_of_list(&chunks)))?;
    match session.receive()? {
        Reply::Known(answer) if answer == [true] => Ok(chunks),
        Reply::Known(_) => Ok(Vec::new()),
        _ => Err(Error::out_of_turn()),
    }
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

/// What is known of a stream once it has been sent.
struct SentStream {
    kind: Kind,
    chunks: Vec<Chunk>,
}

/// Sends all of the input, but only names the chunks that are among `earlier_chunks`.
///
/// The server keeps a stream only once it is told that this has ended, which is the last step here.
/// After any error it drops what it has, so the output of a command that failed is never kept.
fn send_content(
    input: &StreamInput,
    session: &mut Session,
    earlier_chunks: &[Chunk],
    options: &BackupOptions,
    observer: &BackupObserver<'_>,
) -> Result<SentStream> {
    let tx = session.sender();
    let progress = |bytes| observer.count_streamed(bytes);
    let started = input.start()?;
    let mut stream = StreamSender::new(&tx, &progress);
    let sent = if session.gains_from_chunks() {
        stream.send_changes(started.reader, earlier_chunks)
    } else {
        let chunks = Vec::new();
        let sent = stream.send(started.reader);
        sent.map(|read| read.map(|content| Digested { content, chunks }))
    };
    let read = sent.map_err(|_| session.closing_reason())?;
    let Digested { content, chunks } = read.doing("read", input.describe())?;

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
    let kind = Kind::File { content, sparse };
    Ok(SentStream { kind, chunks })
}

/// The listing of a single file that belongs to this user, is closed to others, and was made just
/// now.
fn listing_of(file: SentStream) -> Result<SpooledListing> {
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
    let mut entry = Entry::new(RelPath::root(), file.kind, meta);
    OwnerNames::default().fill_in(&mut entry);

    let mut listing = Spool::new(&Scratch::Anywhere)?;
    let mut item = ListingItem::unstamped(entry);
    if item.entry.size() >= chunk::SMALLEST_FILE {
        item.chunks = file.chunks;
    }
    listing.push(&item)?;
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
