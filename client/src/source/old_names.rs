//! Earlier names, for the callers that have yet to move to the present ones.

pub(crate) use super::{ListingObserver as Listener, ScanLog as Survey};
