//! Stores on awkward file systems, and what the checker makes of them.

mod checker;
mod known;
mod litter;
mod lost_records;
