//! Hands parcels from one end of a connection to the other without copying them, when both ends are
//! in one process.
//!
//! The byte stream still carries an empty parcel in the place of each. So the order of the frames,
//! the pings and the end of the connection work as they do over a network.

use hbackup_proto_core::wire::Frame;
use tokio::sync::mpsc;

/// How many parcels can wait in each direction.
const QUEUE_LEN: usize = 2;

/// One end's part of the bypass. Having it proves that the peer is in this process.
pub struct Bypass {
    pub(super) to_peer: mpsc::Sender<Frame>,
    pub(super) from_peer: mpsc::Receiver<Frame>,
}

impl Bypass {
    /// The parts for the two ends of one connection.
    pub fn pair() -> [Bypass; 2] {
        let (to_second, from_first) = mpsc::channel(QUEUE_LEN);
        let (to_first, from_second) = mpsc::channel(QUEUE_LEN);
        let first = Bypass {
            to_peer: to_second,
            from_peer: from_second,
        };
        let second = Bypass {
            to_peer: to_first,
            from_peer: from_first,
        };
        [first, second]
    }
}
