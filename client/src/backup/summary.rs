//! What is printed once a backup is committed: one line or a JSON object, and with `-v` the
//! changes.

use std::time::Duration;

use hbackup_proto_core::listing::{Aspects, Difference, merge};
use hbackup_proto_core::{Record, Status, show};
use hbackup_terminal as terminal;

use crate::Result;
use crate::cache::{BaseListing, SpooledListing};
use crate::output::OutputOptions;
use crate::source::Source;

/// What the client has counted during a backup.
pub(crate) struct BackupSummary {
    /// How many entries are missing, or lack their extended attributes.
    pub(crate) skipped: u64,
    /// The bytes of content that the server asked for.
    pub(crate) uploaded: u64,
    /// The bytes on the wire, after compression and with the listing.
    pub(super) sent: u64,
    pub(super) mounts_left_out: u64,
    /// This backup has made the store. That is worth saying, since its path may have been mistyped.
    pub(super) is_store_new: bool,
    pub(crate) elapsed: Duration,
}

impl BackupSummary {
    /// Prints the summary of the backup with this record, and returns the exit code.
    pub(crate) fn print(mut self, record: &Record, output: OutputOptions) -> Status {
        // Either count may be the lower. The record's leaves out the entries that lack only
        // attributes, and the client's those that an earlier scan of a watch has skipped.
        self.skipped = self.skipped.max(record.counts.skipped);
        if output.json {
            self.print_json(record);
        } else if self.needs_line(output) {
            self.print_line(record);
        }
        self.status()
    }

    /// Whether to print the line for people. It is printed even under `-q` if something is missing,
    /// so that cron sends it.
    pub(crate) fn needs_line(&self, output: OutputOptions) -> bool {
        !output.quiet || self.skipped > 0
    }

    pub(crate) fn status(&self) -> Status {
        if self.skipped > 0 {
            Status::Skipped
        } else {
            Status::Done
        }
    }

    /// What the line says, after its count of files, of all that is not in the backup.
    pub(crate) fn omissions(&self) -> String {
        let mut text = String::new();
        if self.skipped > 0 {
            text += &format!(", {} skipped", self.skipped);
        }
        if self.mounts_left_out > 0 {
            let mounts = show::count(self.mounts_left_out, "mount point");
            text += &format!(", {mounts} left out");
        }
        text
    }

    fn print_json(&self, record: &Record) {
        let mut object = record.to_json();
        object.insert("uploaded_bytes".to_owned(), self.uploaded.into());
        object.insert("sent_bytes".to_owned(), self.sent.into());
        terminal::say(terminal::json(&object.into()));
    }

    fn print_line(&self, record: &Record) {
        let files = show::files(record.counts.files, record.counts.bytes);
        let omissions = self.omissions();
        let added = show::size(record.added);
        let sent = show::size(self.sent);
        let elapsed = show::duration(self.elapsed);
        let new_store = if self.is_store_new {
            " made a new store,"
        } else {
            ""
        };
        terminal::say(format_args!(
            "backup {} {}: {files}{omissions}, {added} new, {sent} sent, {elapsed},{new_store} in \
             data/{}",
            record.id, record.state, record.tree
        ));
    }
}

/// Prints each path that is new, changed or deleted since the `last` backup.
pub(super) fn print_changes(
    source: &Source,
    last: Option<&BaseListing>,
    listing: &SpooledListing,
) -> Result<()> {
    let old_listing = match last {
        Some(last) => last.items.rewound(),
        None => SpooledListing::empty(),
    };
    for pair in merge(old_listing, listing.rewound()) {
        let (old, new) = pair?.split();
        let old = old.as_ref().map(|item| &item.entry);
        let new = new.as_ref().map(|item| &item.entry);
        if let Some(difference) = Difference::of(old, new, Aspects::ContentAndMetadata)
            && let Some(entry) = new.or(old)
        {
            let path = source.show(&entry.path);
            terminal::say(format_args!("{} {path}", difference.sign()));
        }
    }
    Ok(())
}
