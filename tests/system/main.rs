//! The tests that need root or Debian packages. `.ci/run` installs those; where something is missing,
//! these tests fail.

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
