//! Turns a source into a listing: all its entries in the order of their paths, each file with the
//! digests of its content. The `backup` module takes that listing to a server.
//!
//! # The way of one file
//!
//! 1. **Scan** (`scan/`). A walk of the source finds the file's name, asks the `filter/` whether it
//!    is left out, and takes its `stat`.
//! 2. **Plan** (`plan.rs`). The `stat` is compared with the stat cache. If they match, the cached
//!    digests are used and the file is never opened. Most files skip the next step in this way.
//!    What was cached under another path must first get past `other_paths.rs`.
//! 3. **Examine** (`examine.rs`). One of several threads opens the file (`open.rs`), hashes it
//!    beside others (`hash.rs`), and checks that it did not change meanwhile (`file.rs`). A
//!    backup may follow that read, and upload the bytes at once (`follow.rs`).
//! 4. **Collect** (`collect.rs`). The entry gets the names of its owners and the label of its hard
//!    links, and is written to the listing, in the order in which the scan found it.
//!
//! [`list`], in `list.rs`, runs these stages at the same time. The listing is a spool, so the
//! backup sends its start while its end is still being found.
//!
//! Programs go on changing a source while it is read. So no stage relies on what an earlier one saw
//! at a path, and once the listing is uploaded, a `second_look/` finds what has moved past the
//! scan. An entry that cannot be read is no error: the listing has it as *skipped*, with the
//! reason.

mod attributes;
mod collect;
mod examine;
mod file;
mod filter;
mod follow;
mod hard_links;
mod hash;
mod list;
mod lookup;
mod observer;
mod open;
mod other_paths;
mod owners;
mod plan;
mod root;
mod scan;
mod scan_log;
mod scope;
mod second_look;
mod skip;
mod subtrees;

pub(crate) use self::attributes::{SKIPPED_ATTRIBUTES, is_copy_of_acl, why_attributes_are_missing};
pub(crate) use self::collect::ListingTotals;
pub(crate) use self::file::{MOST_READS, ReadCheck, SourceFile};
pub(crate) use self::filter::{FilterOptions, SourceFilter, UnusedPatterns};
pub(crate) use self::follow::{NewFollower, ReadFollower, Reading};
pub(crate) use self::hard_links::{HardLinkLabels, is_name_of};
pub(crate) use self::list::list;
pub(crate) use self::observer::{ListingObserver, report_omissions};
pub(crate) use self::open::{EntryOpener, OpenedEntry};
pub(crate) use self::owners::OwnerNames;
pub(crate) use self::plan::CacheTrust;
pub(crate) use self::root::{Source, SourceLocation};
pub(crate) use self::scan::{CACHE_TAG, Scan, Scanned};
pub(crate) use self::scan_log::ScanLog;
pub(crate) use self::scope::ScanScope;
pub(crate) use self::second_look::SecondLook;
pub(crate) use self::skip::{KEPT_CHANGING, skip_unreadable};
pub(crate) use self::subtrees::SubtreeSet;
