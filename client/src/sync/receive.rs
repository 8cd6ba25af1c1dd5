//! Fetches what the folder gains into a directory inside it, verified and durable, so that each file
//! later takes its place by one rename.

use hbackup_os::{Anchor, Context};
use hbackup_proto::show::Text;
use hbackup_proto::{Entry, Meta, Status};

use super::folder::Folder;
use super::place::with_access;
use super::plan::Plan;
use super::step::{collect, with_parents};
use crate::Result;
use crate::connect::Connection;
use crate::restore::{Engine, Outcome};

pub(super) const STAGING: &[u8] = b".hbackup-sync.tmp";

/// It goes when this is dropped, or after a crash at the next sync.
pub(super) struct Staging<'a> {
    folder: &'a Folder<'a>,
    pub(super) anchor: Anchor,
}

fn anchor(folder: &Folder<'_>) -> Anchor {
    Anchor::new(folder.backup.source.anchor.parent.clone(), STAGING)
}

fn shown(folder: &Folder<'_>) -> String {
    format!("{}{}", folder.show(&Default::default()), Text(STAGING))
}

impl<'a> Staging<'a> {
    pub(super) fn clear(folder: &Folder<'_>) -> Result<()> {
        Ok(with_access(&folder.dir, || anchor(folder).remove()).doing("remove", shown(folder))?)
    }

    /// `connection` has the shared state open. What cannot be fetched is named, and left out.
    pub(super) fn fill(
        folder: &'a Folder<'a>,
        plan: &Plan,
        connection: &mut Connection,
    ) -> Result<Option<(Staging<'a>, Status)>> {
        if plan.tally.wanted == 0 {
            return Ok(None);
        }
        // Attributes could grant rights here that only another machine's root has granted there.
        let plain = |entry: &Entry| {
            let meta = Meta { xattrs: Vec::new(), ..entry.meta.clone() };
            Entry::new(entry.path.clone(), entry.kind.clone(), meta)
        };
        let leaves =
            plan.steps().filter_map(|step| step.map(|it| it.wanted().map(plain)).transpose());
        let listing = collect(with_parents(leaves))?;
        let made = with_access(&folder.dir, || folder.dir.make_dir(STAGING, 0o700));
        made.doing("make the directory", shown(folder))?;
        let staging = Staging { folder, anchor: anchor(folder) };
        let shows_progress = !folder.options().output.quiet && !plan.tally.commits();
        let outcome = Outcome::new(&folder.backup.source.path, plan.tally.bytes, shows_progress);
        let top = Anchor::of(folder.dir.dir(STAGING).doing("open", shown(folder))?.into());
        Engine::new(top, &outcome, false, false, false).run(connection, &listing)?;
        Ok(Some((staging, outcome.finish().0)))
    }
}

impl Drop for Staging<'_> {
    fn drop(&mut self) {
        Staging::clear(self.folder).ok();
    }
}
