//! A connection as two bounded queues of frames, for threads that block on files.
//!
//! A byte stream starts as a [`Socket`], over which the login is exchanged. It then becomes a
//! [`Connection`], whose halves are the threads' ends of the queues, and a future that moves the
//! bytes. That future has two sides:
//!
//! - `incoming` cuts what it reads into frames, and gives up on a peer that has gone silent.
//! - `outgoing` writes the frames, and sends pings while this end has nothing else to say.

mod bypass;
mod halves;
mod incoming;
mod outgoing;
mod rate_limiter;
mod socket;
mod state;

pub use self::bypass::Bypass;
pub use self::halves::{Connection, Receiver, Sender};
pub use self::socket::Socket;
pub use self::state::ConnectionOptions;
