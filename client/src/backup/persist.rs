//! Tries a connection again when that may help.

use std::thread;
use std::time::{Duration, Instant};

use hbackup_os::terminal;
use hbackup_proto::show;
use hbackup_proto::wire::Advice;

use crate::connect::{Connection, Connector};
use crate::{Error, Result};

/// The pauses before each new try.
const BACK_OFF: [Duration; 3] =
    [Duration::from_secs(1), Duration::from_secs(2), Duration::from_secs(4)];
/// A connection that lasted this long earns a new set of tries.
const PRODUCTIVE: Duration = Duration::from_secs(60);

/// A run's first connection. A server that is full, or a connection that is cut, is tried again; a
/// host that does not answer at all is more likely a mistake.
pub(crate) fn connect_patiently(connector: &Connector) -> Result<Connection> {
    persist(connector, |_| match connector.connect() {
        Err(error @ Error::Dropped(_)) => Err(error),
        settled => Ok(settled),
    })?
}

/// Tries again after a lost connection, with back-off, and at once if told to send everything.
/// `attempt` hears why the last try failed.
pub(crate) fn persist<T>(
    connector: &Connector,
    mut attempt: impl FnMut(Option<Advice>) -> Result<T>,
) -> Result<T> {
    let (mut pauses, mut advice, mut sent_everything) = (BACK_OFF.iter(), None, false);
    loop {
        let started = Instant::now();
        let error = match attempt(advice) {
            Err(error) => error,
            done => return done,
        };
        if started.elapsed() > PRODUCTIVE + connector.options.timeout {
            pauses = BACK_OFF.iter();
        }
        advice = Some(error.advice());
        match error.advice() {
            Advice::SendEverything if !sent_everything => sent_everything = true,
            Advice::Reconnect if let Some(&pause) = pauses.next() => {
                if !connector.quiet {
                    let pause = show::duration(pause);
                    terminal::warn(format_args!("{error}; trying again in {pause}"));
                }
                thread::sleep(pause);
            }
            _ => return Err(error),
        }
    }
}
