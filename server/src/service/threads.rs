//! Runs blocking work away from the async threads. Each piece of work gets a new thread, and none
//! from a pool, since it may take on the identity of a store's owner, and may wait for hours.

use std::thread;

use hbackup_proto_core::wire::{Advice, Refusal};
use tokio::sync::oneshot;

/// Starts `work`, and returns the channel on which its result will come. It returns `None` if no
/// thread can be started. What the work logs names the same client as the caller's lines do.
pub(crate) fn start_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<oneshot::Receiver<T>> {
    let (send_result, result) = oneshot::channel();
    let span = tracing::Span::current();
    let spawned = thread::Builder::new().spawn(move || {
        send_result.send(span.in_scope(work)).ok();
    });
    spawned.ok()?;
    Some(result)
}

/// Runs `work` as `start_thread` does, and waits for its result.
pub(crate) async fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    start_thread(work)?.await.ok()
}

/// Tells a client for which there is no thread to come back.
pub(crate) fn out_of_threads() -> Refusal {
    Refusal::failed("the server is out of threads").with(Advice::Reconnect)
}
