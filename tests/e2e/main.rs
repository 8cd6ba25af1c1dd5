//! End-to-end tests through the real binaries. They need no root and no other program.

mod round_trip;
