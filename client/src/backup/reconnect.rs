//! Tries again when that may help. The error's advice says whether it may.
//!
//! | After | The next try comes |
//! |---|---|
//! | a base that the server cannot use | at once, but only one time |
//! | a refusal because the server is full | after a growing pause, for up to 12 times `--timeout` |
//! | a lost connection | after 1, 2 and 4 seconds |

use std::thread;
use std::time::{Duration, Instant};

use hbackup_proto_core::show;
use hbackup_proto_core::wire::Advice;
use hbackup_terminal as terminal;

use crate::connect::{Connector, Session};
use crate::error::ConnectError;
use crate::{Error, Result};

/// The pause before each new try after a lost connection.
const PAUSES_AFTER_LOSS: [Duration; 3] = [
    Duration::from_secs(1),
    Duration::from_secs(2),
    Duration::from_secs(4),
];
/// A try that has worked for this long before it failed earns a new set of tries. So a long backup
/// survives any number of losses, if they are far enough apart.
const SHORTEST_PRODUCTIVE_TRY: Duration = Duration::from_secs(60);

/// A server that is full is waited for this many times `--timeout`, which by default is an hour.
const MOST_TIMEOUTS_FOR_ROOM: u32 = 12;
/// The bounds of each pause meanwhile, before it is made random.
const SHORTEST_PAUSE_FOR_ROOM: Duration = Duration::from_secs(1);
const LONGEST_PAUSE_FOR_ROOM: Duration = Duration::from_secs(30);

/// Calls `attempt` until it succeeds, or fails in a way that is not worth another try. Its argument
/// is the advice of the error that ended the last try, and `None` the first time.
pub(crate) fn with_retries<T>(
    connector: &Connector,
    mut attempt: impl FnMut(Option<Advice>) -> Result<T>,
) -> Result<T> {
    let mut schedule = RetrySchedule::new(connector);
    let mut advice = None;
    loop {
        let started = Instant::now();
        let error = match attempt(advice) {
            Ok(result) => return Ok(result),
            Err(error) => error,
        };
        advice = Some(error.advice());
        schedule.wait_or_give_up(error, started)?;
    }
}

/// Makes a run's first connection. A server that is full, or a connection that is cut, is tried
/// again. A host that does not answer at all is not, since that is more likely a mistake.
pub(super) fn connect_with_retries(connector: &Connector) -> Result<Session> {
    let mut schedule = RetrySchedule::new(connector);
    loop {
        let started = Instant::now();
        match connector.connect() {
            Err(error @ (Error::Connect(ConnectError::Dropped(_)) | Error::Refused(_))) => {
                schedule.wait_or_give_up(error, started)?;
            }
            outcome => return outcome,
        }
    }
}

/// Counts the tries that have failed, and decides when the next one comes.
struct RetrySchedule<'a> {
    connector: &'a Connector,
    /// How many of `PAUSES_AFTER_LOSS` have been used.
    losses: usize,
    waited_for_room: Duration,
    has_tried_without_base: bool,
}

impl<'a> RetrySchedule<'a> {
    fn new(connector: &'a Connector) -> RetrySchedule<'a> {
        RetrySchedule {
            connector,
            losses: 0,
            waited_for_room: Duration::ZERO,
            has_tried_without_base: false,
        }
    }

    /// Takes the error of a try that began at `started`. It returns once it is time for the next
    /// try, or gives the error back if there is to be none.
    fn wait_or_give_up(&mut self, error: Error, started: Instant) -> Result<()> {
        // A try may have spent one time-out in waiting for a server that was already gone.
        if started.elapsed() > SHORTEST_PRODUCTIVE_TRY + self.connector.options.timeout {
            self.losses = 0;
        }
        let advice = error.advice();
        if advice == Advice::SendEverything && !self.has_tried_without_base {
            self.has_tried_without_base = true;
            return Ok(());
        }
        if advice != Advice::Reconnect {
            return Err(error);
        }
        let Some(pause) = self.next_pause(&error) else {
            return Err(error);
        };
        if !self.connector.quiet {
            let pause = show::duration(pause);
            terminal::warn(format_args!("{error}; trying again in {pause}"));
        }
        thread::sleep(pause);
        Ok(())
    }

    /// The pause after an error that advises to reconnect, or `None` if the tries are used up.
    fn next_pause(&mut self, error: &Error) -> Option<Duration> {
        let is_told_to_come_back = matches!(error, Error::Refused(_));
        let longest_wait = self.connector.options.timeout * MOST_TIMEOUTS_FOR_ROOM;
        if is_told_to_come_back && self.waited_for_room < longest_wait {
            let pause = pause_for_room(self.waited_for_room);
            self.waited_for_room += pause;
            return Some(pause);
        }
        let pause = *PAUSES_AFTER_LOSS.get(self.losses)?;
        self.losses += 1;
        Some(pause)
    }
}

/// The pause for a client that has waited this long for room at the server. It is partly random, so
/// that those who were turned away together do not come back together.
fn pause_for_room(waited: Duration) -> Duration {
    let pause = (waited / 4).clamp(SHORTEST_PAUSE_FOR_ROOM, LONGEST_PAUSE_FOR_ROOM);
    pause.mul_f64(0.5 + fastrand::f64())
}
