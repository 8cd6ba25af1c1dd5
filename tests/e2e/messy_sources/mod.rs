//! Sources that change, hide or misreport what they hold.
