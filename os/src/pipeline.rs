//! Runs one stage of a pipeline on several threads, and keeps the order of its work.

use std::{io, thread};

use crossbeam_channel::bounded;
use hbackup_proto_core::wire;

/// Threads for a stage that is bound by the processor.
pub fn cores() -> usize {
    thread::available_parallelism().map_or(2, usize::from)
}

/// As `cores`, for stages that share a process with others and hold a megabyte or two a thread.
pub fn workers() -> usize {
    cores().min(4)
}

const OUT_OF_THREADS: &str = "no more threads can be started";

/// The error for a thread that cannot be started. It ends one connection as a lost link would, so
/// the uploads are kept and the other connections go on.
#[doc(hidden)]
pub fn out_of_threads(_cause: io::Error) -> wire::Error {
    wire::Error::Io(OUT_OF_THREADS.to_owned())
}

#[doc(hidden)]
pub fn is_out_of_threads(error: &wire::Error) -> bool {
    matches!(error, wire::Error::Io(cause) if cause == OUT_OF_THREADS)
}

/// Starts a scoped thread. Unlike `Scope::spawn`, it does not panic at the system's limit.
#[doc(hidden)]
pub fn spawn<'scope, T: Send + 'scope>(
    scope: &'scope thread::Scope<'scope, '_>,
    work: impl FnOnce() -> T + Send + 'scope,
) -> Result<thread::ScopedJoinHandle<'scope, T>, wire::Error> {
    thread::Builder::new()
        .spawn_scoped(scope, work)
        .map_err(out_of_threads)
}

/// Where a job's result is sent.
type Promise<R, E> = crossbeam_channel::Sender<Result<R, E>>;

/// Pulls `jobs` on one thread, works on each on one of `threads` more, and hands the results to
/// `consume`, in order, on the calling thread. Only a few jobs are under way at a time, and the
/// first error ends it all. Where threads cannot be had, fewer do the work, down to the caller alone.
pub fn in_order<J: Send, R: Send, E: Send, W: FnMut(J) -> Result<R, E>>(
    mut jobs: impl Iterator<Item = Result<J, E>> + Send,
    threads: usize,
    worker: impl Fn() -> W + Sync,
    mut consume: impl FnMut(R) -> Result<(), E>,
) -> Result<(), E> {
    if let Some(outcome) = on_threads(&mut jobs, threads, &worker, &mut consume) {
        return outcome;
    }
    let mut worker = worker();
    for job in jobs {
        consume(worker(job?)?)?;
    }
    Ok(())
}

/// `None` if too few threads could be started. Then no job has been pulled.
fn on_threads<J: Send, R: Send, E: Send, W: FnMut(J) -> Result<R, E>>(
    jobs: &mut (impl Iterator<Item = Result<J, E>> + Send),
    threads: usize,
    worker: &(impl Fn() -> W + Sync),
    consume: &mut impl FnMut(R) -> Result<(), E>,
) -> Option<Result<(), E>> {
    thread::scope(|scope| {
        let (to_work, work) = bounded::<(J, Promise<R, E>)>(threads);
        let (to_collect, collect) = bounded(2 * threads);
        let mut has_worker = false;
        for _ in 0..threads {
            let work = work.clone();
            let started = spawn(scope, move || {
                let mut worker = worker();
                for (job, promise) in work {
                    promise.send(worker(job)).ok();
                }
            });
            has_worker |= started.is_ok();
        }
        drop(work);
        if !has_worker {
            return None;
        }
        let puller = spawn(scope, move || {
            for job in jobs {
                let (promise, result) = bounded(1);
                if to_collect.send(result).is_err() {
                    break;
                }
                match job {
                    Ok(job) => drop(to_work.send((job, promise))),
                    Err(error) => return drop(promise.send(Err(error))),
                }
            }
        });
        puller.ok()?;
        for result in collect {
            let result = result.recv().expect("a worker panicked");
            if let Err(error) = result.and_then(&mut *consume) {
                return Some(Err(error));
            }
        }
        Some(Ok(()))
    })
}

/// Groups items into batches, each of which ends once the `share`s of its items add up to one.
/// Items before an error come first, and nothing comes after it.
pub fn batches<T, E>(
    mut items: impl Iterator<Item = Result<T, E>>,
    share: impl Fn(&T) -> f32,
) -> impl Iterator<Item = Result<Vec<T>, E>> {
    let (mut failed, mut ended) = (None, false);
    std::iter::from_fn(move || {
        let (mut batch, mut filled) = (Vec::new(), 0.0);
        while filled < 1.0 && !ended {
            match items.next() {
                Some(Ok(item)) => {
                    filled += share(&item);
                    batch.push(item);
                }
                last => (failed, ended) = (last.and_then(Result::err), true),
            }
        }
        if batch.is_empty() {
            failed.take().map(Err)
        } else {
            Some(Ok(batch))
        }
    })
}

/// Pulls `items` on a thread of its own, a few `batches` ahead. It ends once nobody takes them.
pub fn ahead<T: Send + 'static, E: Send + 'static>(
    items: impl Iterator<Item = Result<T, E>> + Send + 'static,
    share: fn(&T) -> f32,
) -> impl Iterator<Item = Result<T, E>> + Send {
    let (ready, taken) = bounded(2);
    let mut puller = Some(thread::spawn(move || {
        batches(items, share)
            .try_for_each(|batch| ready.send(batch))
            .ok();
    }));
    // A panic must not pass for the end of the items.
    let end = std::iter::from_fn(move || {
        puller
            .take()?
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        None
    });
    taken.into_iter().chain(end).flat_map(|batch| {
        let (items, error) = batch.map_or_else(|it| (Vec::new(), Some(it)), |it| (it, None));
        items.into_iter().map(Ok).chain(error.map(Err))
    })
}

/// Waits for a scoped thread, and passes its panic on.
pub fn join<T>(handle: thread::ScopedJoinHandle<'_, T>) -> T {
    handle
        .join()
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_an_error_ends_an_endless_input() {
        let mut seen = Vec::new();
        let worker = || |n: u32| if n == 500 { Err("stop") } else { Ok(n * 2) };
        let outcome = in_order((0..).map(Ok), 3, worker, |n| {
            seen.push(n);
            Ok(())
        });
        assert_eq!(outcome, Err("stop"));
        assert!(seen.into_iter().eq((0..500).map(|n| n * 2)));
    }

    #[test]
    fn what_is_pulled_ahead_keeps_its_order_and_its_error() {
        let items = (0..).map(|n| if n == 500 { Err("stop") } else { Ok(n) });
        assert!(ahead(items, |_| 0.03).eq((0..500).map(Ok).chain([Err("stop")])));
    }

    #[test]
    #[should_panic = "in the middle"]
    fn a_panic_ahead_is_not_the_end() {
        let items = (0..9).map(|n| {
            if n == 5 {
                panic!("in the middle")
            } else {
                Ok::<_, ()>(n)
            }
        });
        ahead(items, |_| 1.0).for_each(drop);
    }

    #[test]
    fn a_batch_before_an_error_is_not_lost() {
        let items = [Ok(1), Ok(2), Ok(3), Err("bad"), Ok(4)];
        let grouped: Vec<_> = batches(items.into_iter(), |_| 0.5).collect();
        assert_eq!(grouped, [Ok(vec![1, 2]), Ok(vec![3]), Err("bad")]);
    }
}
