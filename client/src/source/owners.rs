//! Gives entries the names of their users and groups.

use std::collections::HashMap;
use std::sync::Arc;

use hbackup_proto_core::{Entry, Kind, Meta, limits};
use nix::unistd::{Gid, Group, Uid, User};

/// The names of users and groups, looked up once each.
#[derive(Default)]
pub(crate) struct OwnerNames {
    users: HashMap<u32, Option<Arc<str>>>,
    groups: HashMap<u32, Option<Arc<str>>>,
}

impl OwnerNames {
    pub(crate) fn name(&mut self, entry: &mut Entry) {
        if matches!(entry.kind, Kind::Skipped { .. }) {
            return;
        }
        let Meta {
            uid,
            gid,
            user,
            group,
            ..
        } = &mut entry.meta;
        let fit = |name: String| (name.len() <= limits::LABEL).then(|| name.into());
        *user = self
            .users
            .entry(*uid)
            .or_insert_with(|| fit(User::from_uid(Uid::from_raw(*uid)).ok()??.name))
            .clone();
        *group = self
            .groups
            .entry(*gid)
            .or_insert_with(|| fit(Group::from_gid(Gid::from_raw(*gid)).ok()??.name))
            .clone();
    }
}
