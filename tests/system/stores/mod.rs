//! Stores on awkward file systems, and what the checker makes of them.

mod fitness;
mod locks;
mod matrix;
mod refusals;
mod volume;
mod writes;
