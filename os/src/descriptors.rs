//! Fits the files that a command holds open to the limit of its process.
