//! Works on jobs on several threads, and hands the results over in the order of the jobs.
//!
//! Each job gets a channel for its one result. The sending end goes with the job to whichever
//! worker is free. The receiving end goes into a queue, in the order of the jobs, so the caller
//! only has to wait for one after the other.

use std::thread;

use crossbeam_channel::{Receiver, Sender, bounded};

use super::threads::spawn;

/// A job on its way to a worker, with the channel for its result.
struct Assignment<J, R, E> {
    job: J,
    result: Sender<Result<R, E>>,
}

/// Where the result of one job will arrive.
type AwaitedResult<R, E> = Receiver<Result<R, E>>;

/// Pulls `jobs` on one thread, works on them on `threads` more, and hands the results to `consume`,
/// in order, on the calling thread.
///
/// `new_worker` is called once on each thread, and returns the function that does that thread's
/// jobs. So a worker can keep buffers and handles from one job to the next.
///
/// Only a few jobs are under way at a time. The first error in the order of the jobs ends it all,
/// though a few later jobs may have been done by then. Where threads cannot be had, fewer do the
/// work, down to the caller alone.
pub fn in_order<J: Send, R: Send, E: Send, W: FnMut(J) -> Result<R, E>>(
    mut jobs: impl Iterator<Item = Result<J, E>> + Send,
    threads: usize,
    new_worker: impl Fn() -> W + Sync,
    mut consume: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    if let Some(result) = try_on_threads(&mut jobs, threads, &new_worker, &mut consume) {
        return result;
    }
    let mut worker = new_worker();
    for job in jobs {
        let result = worker(job?)?;
        consume(result)?;
    }
    Ok(())
}

/// Does what `in_order` describes, or returns `None` if too few threads could be started. In that
/// case no job has been pulled.
fn try_on_threads<J: Send, R: Send, E: Send, W: FnMut(J) -> Result<R, E>>(
    jobs: &mut (impl Iterator<Item = Result<J, E>> + Send),
    threads: usize,
    new_worker: &(impl Fn() -> W + Sync),
    consume: &mut impl FnMut(R) -> Result<(), E>,
) -> Option<Result<(), E>> {
    thread::scope(|scope| {
        let (to_workers, assignments) = bounded(threads);
        let (to_consumer, awaited) = bounded(2 * threads);
        let mut has_worker = false;
        for _ in 0..threads {
            let assignments = assignments.clone();
            if spawn(scope, move || work(new_worker(), assignments)).is_ok() {
                has_worker = true;
            }
        }
        // Only the workers may hold this end, or the queue would stay open after they are gone.
        drop(assignments);
        if !has_worker {
            return None;
        }
        spawn(scope, move || hand_out(jobs, to_workers, to_consumer)).ok()?;
        Some(consume_all(awaited, consume))
    })
}

/// Pulls the jobs, until they end or fail, or the consumer has stopped.
fn hand_out<J, R, E>(
    jobs: impl Iterator<Item = Result<J, E>>,
    to_workers: Sender<Assignment<J, R, E>>,
    to_consumer: Sender<AwaitedResult<R, E>>,
) {
    for job in jobs {
        let (result, awaited) = bounded(1);
        if to_consumer.send(awaited).is_err() {
            return;
        }
        match job {
            Ok(job) => {
                to_workers.send(Assignment { job, result }).ok();
            }
            // The error takes the place of a result, so that the earlier results come before it.
            Err(error) => {
                result.send(Err(error)).ok();
                return;
            }
        }
    }
}

/// Does jobs until there are no more. A result that nobody waits for any longer is dropped.
fn work<J, R, E>(
    mut worker: impl FnMut(J) -> Result<R, E>,
    assignments: Receiver<Assignment<J, R, E>>,
) {
    for assignment in assignments {
        let result = worker(assignment.job);
        assignment.result.send(result).ok();
    }
}

/// Waits for each result in turn. Returning drops the queue, which stops the other threads.
fn consume_all<R, E>(
    awaited: Receiver<AwaitedResult<R, E>>,
    consume: &mut impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    for next in awaited {
        let result = next.recv().expect("a worker panicked");
        consume(result?)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_an_error_ends_an_endless_input() {
        let mut seen = Vec::new();
        let new_worker = || |n: u32| if n == 500 { Err("stop") } else { Ok(n * 2) };
        let outcome = in_order((0..).map(Ok), 3, new_worker, |n| {
            seen.push(n);
            Ok(())
        });
        assert_eq!(outcome, Err("stop"));
        assert!(seen.into_iter().eq((0..500).map(|n| n * 2)));
    }
}
