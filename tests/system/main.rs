//! The tests that need root or Debian packages. `.ci/run` installs those; where something is missing,
//! these tests fail.
