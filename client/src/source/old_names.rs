//! Earlier names, for the callers that have yet to move to the present ones.

pub(crate) use super::{ListingObserver as Listener, ScanLog as Survey, SourceFilter as Filter};

impl<'a> super::Scan<'a> {
    pub(crate) fn surveyed(self, log: &'a Survey) -> Self {
        self.with_log(log)
    }
}

impl super::filter::OwnDirectories {
    pub(crate) fn push(&mut self, (identity, what): ((u64, u64), &'static str)) {
        self.add(identity, what);
    }
}
