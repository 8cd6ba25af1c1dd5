//! A source is read once, and only its changes travel.

mod dumps;
mod large_directory;
mod reads;
mod uploads;

const MIB: u64 = 1 << 20;
