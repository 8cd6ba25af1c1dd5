//! The rules for what a view shows, and what it hides.

use hbackup_proto_core::Kind;

#[derive(Clone, Copy)]
pub(crate) struct ViewRules {
    pub(crate) kinds: ShownKinds,
    /// Whether names that start with a dot are shown.
    pub(crate) show_hidden: bool,
    /// Whether a link that is shown stands for what is behind it.
    pub(crate) follow_links: bool,
}

/// The kinds of entry that are shown. Each variant includes those before it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ShownKinds {
    FilesAndFolders,
    /// This adds the links that lead only downwards.
    SafeLinks,
    /// This adds all other links, devices, FIFOs and what was skipped. It is for the pages, where
    /// those are mere text.
    Everything,
}

impl ViewRules {
    /// The rules for a store's readers. They could restore all of it, so no name is hidden.
    pub(crate) fn for_readers(kinds: ShownKinds) -> ViewRules {
        ViewRules {
            kinds,
            show_hidden: true,
            follow_links: false,
        }
    }

    /// `name` is one component of a path.
    pub(super) fn shows_name(self, name: &[u8]) -> bool {
        self.show_hidden || !name.starts_with(b".")
    }

    pub(super) fn shows_kind(self, kind: &Kind) -> bool {
        match kind {
            Kind::Dir | Kind::File { .. } | Kind::Unhashed { .. } => true,
            Kind::Symlink { target } if leads_down(target) => {
                self.kinds != ShownKinds::FilesAndFolders
            }
            _ => self.kinds == ShownKinds::Everything,
        }
    }
}

/// hsync's rule for a link's target: it starts with neither `/` nor `.`, and holds no `..`. Such a
/// link cannot leave its own directory.
pub(crate) fn leads_down(target: &[u8]) -> bool {
    let starts_badly = matches!(target.first(), Some(b'/' | b'.'));
    !starts_badly && !target.windows(2).any(|pair| pair == b"..")
}
