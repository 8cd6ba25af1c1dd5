//! The properties that say what a pull compares and changes.

use crate::error::{SettingFault, UsageError};
use crate::properties::Properties;

#[derive(Clone, Copy)]
pub(crate) struct PullRules {
    /// Whether to delete what the server lacks, and what stands in the way of another type of
    /// entry.
    pub(crate) delete: bool,
    /// Whether to pull every file, without comparing it.
    pub(crate) overwrite: bool,
    pub(crate) check_size: bool,
    pub(crate) check_modified: bool,
    /// Whether to make symlinks. Otherwise what is behind one is copied, if the server lists that.
    pub(crate) create_links: bool,
    /// Whether files get the server's permissions.
    pub(crate) set_modes: bool,
    /// Whether files that are not pulled get the server's times too.
    pub(crate) set_times: bool,
}

impl PullRules {
    pub(super) fn new(properties: &Properties) -> Result<PullRules, UsageError> {
        let mut rules = PullRules {
            delete: switch(properties, "delete")?.unwrap_or(false),
            overwrite: switch(properties, "overwrite")?.unwrap_or(false),
            check_size: switch(properties, "checksize")?.unwrap_or(true),
            check_modified: switch(properties, "checkmodified")?.unwrap_or(true),
            create_links: switch(properties, "createlinks")?.unwrap_or(true),
            set_modes: switch(properties, "perms")?.unwrap_or(false),
            set_times: false,
        };
        // To the Java client an extension is a class, so its name may come with a package.
        for class in properties.list("extensions") {
            match class.rsplit('.').next() {
                Some("ExtCheckModified") => rules.check_modified = true,
                Some("ExtCheckSize") => rules.check_size = true,
                Some("ExtUnixPerms") => rules.set_modes = true,
                Some("ExtUpdateModifyDate") => rules.set_times = true,
                _ => return Err(SettingFault::UnknownExtension.in_property("extensions")),
            }
        }
        Ok(rules)
    }
}

/// The value of a property that is `true` or `false`, in any case. It is `None` if it is not set.
fn switch(properties: &Properties, key: &'static str) -> Result<Option<bool>, UsageError> {
    let Some(text) = properties.trimmed(key) else {
        return Ok(None);
    };
    match text.to_lowercase().parse() {
        Ok(is_on) => Ok(Some(is_on)),
        Err(_) => Err(SettingFault::NotBoolean.in_property(key)),
    }
}
