//! `flock`s that also work on NFS and CIFS.
