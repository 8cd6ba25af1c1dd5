//! Every public Rust path of the first release, 0.1.0, with its signature.
//!
//! This program is never edited. If it stops compiling or passing, a change has broken code that
//! was written against that release: bring the old path or signature back.
//!
//! Only `reading` runs. The other modules are checked by the compiler:
//!
//! - A function is coerced to a pointer, or called from a wrapper that has the same signature.
//! - A field's type is that of a raw pointer to it, which rules out coercion through `Deref`.
//! - A struct without private fields is built by a literal, and an enum is matched in full.
//! - A type's traits are the bounds of an `impl Trait` as which it is returned.

#![allow(deprecated, dead_code, unused_imports, unused_variables)]
#![allow(clippy::all, clippy::pedantic, clippy::unwrap_used)]
#![allow(clippy::fn_params_excessive_bools, clippy::too_many_lines)]

mod check;
mod client;
mod os;
mod proto;
mod reading;
mod server;
mod store;
