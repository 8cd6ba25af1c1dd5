//! What restore and sync do to the place that they write to.
