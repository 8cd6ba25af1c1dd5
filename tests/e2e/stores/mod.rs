//! Stores on awkward file systems, and what the checker makes of them.
