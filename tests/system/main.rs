//! The tests that need root or Debian packages. `.ci/run` installs those; where something is
//! missing, these tests fail.

// A test fails by panicking, and tells its story in one piece.
#![allow(clippy::unwrap_used, clippy::too_many_lines)]
#![allow(
    clippy::disallowed_methods,
    clippy::disallowed_names,
    clippy::needless_for_each
)]

mod alerts;
mod browser;
mod cluster;
mod disk;
mod file_systems;
mod full_disk;
mod history;
mod install;
mod manual;
mod messages;
mod messy_sources;
mod power_cuts;
mod privileges;
mod stores;
mod targets;
mod tools;
mod watch_and_sync;
