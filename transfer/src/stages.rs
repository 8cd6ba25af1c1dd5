//! Runs the stages of a transfer side by side, stops them all when one fails, and reports the error
//! that caused the others.
//!
//! Stopping a stage makes it fail too: its queue closes, or its connection seems lost. Those errors
//! are only echoes, and must not hide a full disk or the peer's reason for hanging up.

use std::thread::{Scope, ScopedJoinHandle};

use hbackup_os_core::pipeline;
use hbackup_proto_core::wire;
use parking_lot::Mutex;

/// What an error says about why a transfer has failed, from the most to the least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Symptom {
    /// The stage has met a fault itself, or has been told of one by the peer.
    Cause,
    /// The connection has broken or timed out, which the peer may still explain.
    BrokenConnection,
    /// The connection is closed, perhaps by another stage.
    ClosedConnection,
    /// The stage was only stopped because another has failed.
    Stopped,
}

/// The error of a stage.
pub trait StageError: From<wire::Error> + Send {
    /// Says how much this error tells. Of several errors, the one that tells the most is reported.
    fn symptom(&self) -> Symptom;
}

impl StageError for wire::Error {
    fn symptom(&self) -> Symptom {
        match self {
            wire::Error::Malformed(_) => Symptom::Cause,
            error if pipeline::is_out_of_threads(error) => Symptom::Cause,
            wire::Error::Io(_) | wire::Error::Silent(_) => Symptom::BrokenConnection,
            wire::Error::Closed => Symptom::ClosedConnection,
        }
    }
}

/// The stages of one transfer. A stage that fails returns `None`, and its error is kept here.
pub struct Stages<'a, E> {
    stop: Box<dyn Fn(Symptom) + Sync + 'a>,
    failure: Mutex<Option<E>>,
}

/// A stage on a thread of its own. The thread's scope waits for it, whether or not it is joined.
pub struct Running<'scope, T>(Option<ScopedJoinHandle<'scope, Option<T>>>);

impl<'a, E: StageError> Stages<'a, E> {
    /// `stop` is called after each failure, on the thread that has failed. It must see to it that
    /// no other stage waits for ever.
    pub fn new(stop: impl Fn(Symptom) + Sync + 'a) -> Stages<'a, E> {
        Stages {
            stop: Box::new(stop),
            failure: Mutex::new(None),
        }
    }

    /// Runs a stage on this thread.
    pub fn run<T>(&self, stage: impl FnOnce() -> Result<T, E>) -> Option<T> {
        match stage() {
            Ok(result) => Some(result),
            Err(error) => {
                self.fail(error);
                None
            }
        }
    }

    /// Starts a stage on a new thread. If no thread can be had, the stage has failed.
    pub fn spawn<'scope, T: Send + 'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        stage: impl FnOnce() -> Result<T, E> + Send + 'scope,
    ) -> Running<'scope, T> {
        match pipeline::spawn(scope, || self.run(stage)) {
            Ok(thread) => Running(Some(thread)),
            Err(error) => {
                self.fail(error.into());
                Running(None)
            }
        }
    }

    /// As `spawn`, for a stage whose work others can do. If no thread can be had, it does not run.
    pub fn spawn_if_possible<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        stage: impl FnOnce() -> Result<(), E> + Send + 'scope,
    ) {
        pipeline::spawn(scope, || self.run(stage)).ok();
    }

    /// Ends the transfer, once every stage has returned. `result` is made of what they returned, so
    /// it is `None` only if one has failed. The error is the first of those that tell the most.
    pub fn finish<T>(self, result: Option<T>) -> Result<T, E> {
        if let Some(error) = self.failure.into_inner() {
            return Err(error);
        }
        result.ok_or_else(|| wire::Error::Closed.into())
    }

    /// The error is kept before the others are stopped, so it is earlier than its echoes.
    fn fail(&self, error: E) {
        let symptom = error.symptom();
        let mut failure = self.failure.lock();
        if failure
            .as_ref()
            .is_none_or(|earlier| symptom < earlier.symptom())
        {
            *failure = Some(error);
        }
        drop(failure);
        (self.stop)(symptom);
    }
}

impl<T> Running<'_, T> {
    /// Waits for the stage, and returns its result unless it has failed.
    pub fn join(self) -> Option<T> {
        pipeline::join(self.0?)
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;

    fn reported(errors: Vec<wire::Error>) -> String {
        let stages = Stages::new(|_| {});
        for error in errors {
            assert_eq!(stages.run(|| Err::<(), _>(error)), None);
        }
        stages.finish(Some(())).unwrap_err().to_string()
    }

    #[test]
    fn a_cause_is_reported_even_if_its_echoes_came_first() {
        let errors = vec![
            wire::Error::Closed,
            wire::Error::Io("reset".to_owned()),
            wire::Error::malformed("the cause"),
            wire::Error::Closed,
        ];
        assert_eq!(reported(errors), "the peer broke the protocol: the cause");
    }

    #[test]
    fn of_two_causes_the_first_is_reported() {
        let errors = vec![wire::Error::malformed("one"), wire::Error::malformed("two")];
        assert_eq!(reported(errors), "the peer broke the protocol: one");
    }

    #[test]
    fn a_failure_stops_a_stage_that_is_waiting() {
        let (wake, woken) = crossbeam_channel::unbounded();
        let stages = Stages::new(|symptom| wake.send(symptom).unwrap());
        let seen = thread::scope(|scope| {
            let waiting = stages.spawn(scope, || Ok(woken.recv().unwrap()));
            stages.run(|| Err::<(), _>(wire::Error::malformed("broken")));
            waiting.join()
        });
        assert_eq!(seen, Some(Symptom::Cause));
        assert!(stages.finish(seen).is_err());
    }

    #[test]
    fn without_a_failure_nothing_is_stopped() {
        let stages = Stages::<wire::Error>::new(|_| panic!("a stage was stopped"));
        let result = thread::scope(|scope| stages.spawn(scope, || Ok(7)).join());
        assert_eq!(stages.finish(result).unwrap(), 7);
    }
}
