//! Names that are too long for a backup. Its limit is in bytes, but NTFS, exFAT and others count a
//! name's length in characters, and so allow longer ones.

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{RelPath, limits};

use super::Scan;
use super::found::Scanned;
use crate::source::filter::FilterDecision;

impl Scan<'_> {
    /// Visits the name in `dir` that the walk has just refused. Unless the filter excludes it, it
    /// is skipped, under as much of its name as fits.
    pub(super) fn visit_long_name(&mut self, dir: &RelPath) {
        let Some((name, listed_type)) = self.walk.refused() else {
            return;
        };
        let start_of_name = &name[..name.len().min(limits::COMPONENT)];
        let cut_path = dir.child(start_of_name).unwrap_or_else(|_| dir.clone());
        if !self.filter.is_in_scope(&cut_path) {
            return;
        }

        // The patterns are matched against the whole name, as the user sees it.
        let slash: &[u8] = if dir.is_root() { b"" } else { b"/" };
        let whole_path = [dir.as_bytes(), slash, name].concat();
        let decision = self.filter.decide(&whole_path, listed_type.is_dir());
        if matches!(decision, FilterDecision::Exclude(_)) || self.is_in_tagged_directory(&cut_path)
        {
            return;
        }

        let why = format!(
            "its name has {} bytes, and the limit is {}; shorten it: {}",
            name.len(),
            limits::COMPONENT,
            Text(name)
        );
        // A listing has each path only once. Names come in order, so only the last can be the same.
        let is_taken = cut_path == *dir || self.last_longest_name.as_ref() == Some(&cut_path);
        if is_taken {
            self.queue.include(Scanned::Nameless(cut_path, why));
        } else {
            self.last_longest_name = Some(cut_path.clone());
            self.queue.include(Scanned::Unreadable(cut_path, why));
        }
    }
}
