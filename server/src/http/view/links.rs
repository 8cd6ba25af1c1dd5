//! Follows symlinks within a view. A target is looked up name by name, and never by the kernel, so
//! a link cannot lead to anything that the view does not show.

use hbackup_proto_core::{Kind, RelPath};

use super::rules::leads_down;
use super::{View, ViewItem};
use crate::http::Result;

/// The most links that one path may lead through.
const MOST_LINKS: usize = 16;

/// What to do if the last name of a path is a link.
#[derive(Clone, Copy, PartialEq)]
enum FinalLink {
    Follow,
    Keep,
}

impl View {
    /// `item`, or what is behind it if it is a link that the rules follow and that does not dangle.
    pub(in crate::http) fn followed(&self, item: &ViewItem) -> Result<ViewItem> {
        if self.rules.follow_links
            && let Some(behind) = self.behind(item)?
        {
            return Ok(behind);
        }
        Ok(item.clone())
    }

    /// The file or directory that `link` leads to, under the link's own path. It is `None` if that
    /// is no link, or dangles as far as the visitor can see.
    pub(in crate::http) fn behind(&self, link: &ViewItem) -> Result<Option<ViewItem>> {
        let Kind::Symlink { target } = &link.entry.kind else {
            return Ok(None);
        };
        if !leads_down(target) {
            return Ok(None);
        }
        let dir = link.real_path.parent().unwrap_or_default();
        let found = self.resolve(dir, target, FinalLink::Follow)?;
        Ok(found.map(|item| item.shown_at(link.path.clone())))
    }

    /// What is at `path`, with the links on the way to it followed. It may be a link itself.
    pub(super) fn lookup_through_links(&self, path: &RelPath) -> Result<Option<ViewItem>> {
        self.resolve(RelPath::root(), path.as_bytes(), FinalLink::Keep)
    }

    /// Goes from `dir` along the names of `route`. It returns `None` if that leads nowhere.
    fn resolve(
        &self,
        mut dir: RelPath,
        route: &[u8],
        final_link: FinalLink,
    ) -> Result<Option<ViewItem>> {
        let mut names_ahead = Vec::new();
        push_names(&mut names_ahead, route);
        let mut links_followed = 0;
        while let Some(name) = names_ahead.pop() {
            let Ok(path) = dir.child(&name) else {
                return Ok(None);
            };
            let Some(item) = self.lookup(&path)? else {
                return Ok(None);
            };
            let is_last = names_ahead.is_empty();
            match &item.entry.kind {
                Kind::Symlink { target } if !is_last || final_link == FinalLink::Follow => {
                    links_followed += 1;
                    if links_followed > MOST_LINKS || !leads_down(target) {
                        return Ok(None);
                    }
                    push_names(&mut names_ahead, target);
                }
                _ if is_last => return Ok(Some(item)),
                Kind::Dir => dir = path,
                _ => return Ok(None),
            }
        }
        Ok(None)
    }
}

/// Pushes the names of `route` so that its first name is on top.
fn push_names(stack: &mut Vec<Vec<u8>>, route: &[u8]) {
    for name in route.rsplit(|&byte| byte == b'/') {
        if !matches!(name, b"" | b".") {
            stack.push(name.to_vec());
        }
    }
}
