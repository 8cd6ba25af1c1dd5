//! A selector that names a backup by its id and its series, so that the server need not search the
//! catalog for it. Its text is the id, a NUL and the NAME, which nobody can type. The first release
//! refuses it as it does any unknown BACKUP.

use crate::wire::Selector;
use crate::{BackupId, Name, Record, Series};

impl Selector {
    #[doc(hidden)]
    pub fn exactly(record: &Record) -> Selector {
        let (user, host) = record.series().owner.unzip();
        let text = [record.id.as_str().as_bytes(), record.name.path().as_bytes()].join(&0);
        Selector { text, user, host }
    }

    /// The backup that is named, if this was made by `exactly`.
    #[doc(hidden)]
    pub fn exact_backup(&self) -> Option<(Series, BackupId)> {
        let nul = self.text.iter().position(|&byte| byte == 0)?;
        let id = String::from_utf8(self.text[..nul].to_vec())
            .ok()?
            .try_into()
            .ok()?;
        let name = Name::parse(&self.text[nul + 1..]).ok()?;
        let owner = self.user.clone().zip(self.host.clone());
        Some((Series { name, owner }, id))
    }
}
