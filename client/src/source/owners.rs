//! Gives entries the names of their users and groups, so that they can be restored on a machine
//! where those have other numbers.

use std::collections::HashMap;
use std::sync::Arc;

use hbackup_proto_core::{Entry, Kind, limits};
use nix::unistd::{Gid, Group, Uid, User};

/// The names of users and groups by their numbers. Each is looked up only once.
#[derive(Default)]
pub(crate) struct OwnerNames {
    users: HashMap<u32, Option<Arc<str>>>,
    groups: HashMap<u32, Option<Arc<str>>>,
}

impl OwnerNames {
    /// Sets the names in an entry's metadata. An owner has none if the system knows of none, or if
    /// it is too long for a manifest.
    pub(crate) fn fill_in(&mut self, entry: &mut Entry) {
        if matches!(entry.kind, Kind::Skipped { .. }) {
            return;
        }
        let meta = &mut entry.meta;
        let user = self.users.entry(meta.uid).or_insert_with_key(user_name);
        meta.user = user.clone();
        let group = self.groups.entry(meta.gid).or_insert_with_key(group_name);
        meta.group = group.clone();
    }
}

fn user_name(uid: &u32) -> Option<Arc<str>> {
    match User::from_uid(Uid::from_raw(*uid)) {
        Ok(Some(user)) if user.name.len() <= limits::LABEL => Some(user.name.into()),
        _ => None,
    }
}

fn group_name(gid: &u32) -> Option<Arc<str>> {
    match Group::from_gid(Gid::from_raw(*gid)) {
        Ok(Some(group)) if group.name.len() <= limits::LABEL => Some(group.name.into()),
        _ => None,
    }
}
