//! What restore and sync do to the place that they write to.

mod access;
mod devices;
mod durability;
mod exfat;
mod mounted;
mod mounts;
