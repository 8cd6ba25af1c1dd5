//! The tests that need root or Debian packages. `.ci/run` installs those; where something is missing,
//! these tests fail.

mod alerts;
mod browser;
mod cluster;
mod disk;
mod file_systems;
mod full_disk;
mod install;
mod manual;
mod power_cuts;
mod privileges;
mod tools;
mod watch_and_sync;
