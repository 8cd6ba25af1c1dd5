//! Tries each store as the daemon starts, so that a mistake shows at once and not at the first
//! backup. A store that fails is tried again at every login, and the others serve meanwhile.

use std::io::ErrorKind;
use std::path::Path;

use hbackup_proto_core::show::Text;
use nix::unistd::{Uid, User};

use crate::Error;
use crate::config::DaemonSettings;
use crate::known_stores::{IfStoreMissing, KnownStores};

/// Logs the settings' warnings, and each store that cannot be used. It fails only if none can.
pub(super) fn check_all(settings: &DaemonSettings, known: &KnownStores) -> Result<(), Error> {
    settings.log_warnings();
    let mut any_is_usable = false;
    for (path, store_use) in settings.directories() {
        let opened = known.open(path, IfStoreMissing::Fail);
        match opened.and_then(|store| store.check_usable(store_use)) {
            Ok(()) => any_is_usable = true,
            Err(error) => log_unusable(path, &error),
        }
    }
    if settings.logins.is_empty() && settings.repositories.is_empty() {
        tracing::warn!("the configuration has no passwords yet");
    }
    if !any_is_usable {
        return Err(Error::NoUsableStore);
    }
    Ok(())
}

fn log_unusable(path: &Path, error: &hbackup_repo::Error) {
    match error {
        hbackup_repo::Error::Io(error) if error.source.kind() == ErrorKind::PermissionDenied => {
            tracing::error!(
                "{error}; give the store to the daemon's user: chown -R {} {}",
                own_user(),
                Text::path(path)
            );
        }
        _ => tracing::error!("{error}"),
    }
}

/// The name of the user that this process runs as, or its number if it has no name.
fn own_user() -> String {
    let uid = Uid::effective();
    match User::from_uid(uid) {
        Ok(Some(user)) => user.name,
        _ => uid.to_string(),
    }
}
