//! Runs the stages of a pipeline on threads, and keeps the order of their work.
//!
//! Items move between threads in [`batches`], since a hop for each would cost more than the work.
//! [`in_order`] spreads a stage over several threads, and [`ahead`] gives one a thread of its own.
//! All queues are bounded, so a fast stage waits for a slow one.

mod ahead;
mod batches;
mod in_order;
mod threads;

pub use self::ahead::ahead;
pub use self::batches::batches;
pub use self::in_order::in_order;
pub use self::threads::{cores, join, workers};
#[doc(hidden)]
pub use self::threads::{is_out_of_threads, out_of_threads, spawn};
