//! Tries a connection again when that may help.

use std::thread;
use std::time::{Duration, Instant};

use hbackup_proto_core::show;
use hbackup_proto_core::wire::Advice;
use hbackup_terminal as terminal;

use crate::connect::{Connector, Session};
use crate::{Error, Result};

/// The pauses before each new try.
const BACK_OFF: [Duration; 3] = [
    Duration::from_secs(1),
    Duration::from_secs(2),
    Duration::from_secs(4),
];
/// A connection that lasted this long earns a new set of tries.
const PRODUCTIVE: Duration = Duration::from_secs(60);
/// A server that says to come back is waited for this many times `--timeout`: by default, an hour.
const TIMEOUTS_FOR_A_TURN: u32 = 12;
/// The longest pause meanwhile.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// A run's first connection. A server that is full, or a connection that is cut, is tried again; a
/// host that does not answer at all is more likely a mistake.
pub(crate) fn connect_with_retries(connector: &Connector) -> Result<Session> {
    with_retries(connector, |_| match connector.connect() {
        Err(error @ (Error::Dropped(_) | Error::Refused(_))) => Err(error),
        settled => Ok(settled),
    })?
}

/// The pause for a client that has waited this long for its turn. It is partly random, so that those
/// who were turned away together do not come back together.
fn pause_for_a_turn(waited: Duration) -> Duration {
    let pause = (waited / 4).clamp(BACK_OFF[0], LONGEST_PAUSE);
    pause.mul_f64(0.5 + fastrand::f64())
}

/// Tries again after a lost connection, with back-off, and at once if told to send everything.
/// `attempt` hears why the last try failed.
pub(crate) fn with_retries<T>(
    connector: &Connector,
    mut attempt: impl FnMut(Option<Advice>) -> Result<T>,
) -> Result<T> {
    let timeout = connector.options.timeout;
    let mut pauses = BACK_OFF.iter();
    let mut waited_for_turn = Duration::ZERO;
    let mut advice = None;
    let mut sent_everything = false;
    loop {
        let started = Instant::now();
        let error = match attempt(advice) {
            Err(error) => error,
            done => return done,
        };
        if started.elapsed() > PRODUCTIVE + timeout {
            pauses = BACK_OFF.iter();
        }
        advice = Some(error.advice());
        let is_told_to_return = matches!(error, Error::Refused(_));
        let pause = match error.advice() {
            Advice::SendEverything if !sent_everything => {
                sent_everything = true;
                continue;
            }
            Advice::Reconnect
                if is_told_to_return && waited_for_turn < timeout * TIMEOUTS_FOR_A_TURN =>
            {
                let pause = pause_for_a_turn(waited_for_turn);
                waited_for_turn += pause;
                pause
            }
            Advice::Reconnect if let Some(&pause) = pauses.next() => pause,
            _ => return Err(error),
        };
        if !connector.quiet {
            terminal::warn(format_args!(
                "{error}; trying again in {}",
                show::duration(pause)
            ));
        }
        thread::sleep(pause);
    }
}
