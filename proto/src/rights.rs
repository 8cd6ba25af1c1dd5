//! What a login may do.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// One thing that a login may do. No right lets it remove or change what a store holds.
///
/// A variant's position is its bit in [`Rights`], which travels on the wire, so none may move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Right {
    /// To add backups of its own.
    Append,
    /// To list backups, and to read their entries and content.
    Read,
    /// To add copies of another store's backups, whichever user made them.
    Replicate,
}

impl Right {
    const ALL: [Right; 3] = [Right::Append, Right::Read, Right::Replicate];

    fn word(self) -> &'static str {
        match self {
            Right::Append => "append",
            Right::Read => "read",
            Right::Replicate => "replicate",
        }
    }

    fn bit(self) -> u32 {
        1 << self as u32
    }
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.word())
    }
}

impl FromStr for Right {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Right, Self::Err> {
        Right::ALL
            .into_iter()
            .find(|right| right.word() == word.trim())
            .ok_or("the rights are append, read and replicate")
    }
}

/// A set of rights, one bit each. A bit that this version does not know grants nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rights(u32);

impl Rights {
    pub fn all() -> Rights {
        Right::ALL.into_iter().collect()
    }

    pub fn has(self, right: Right) -> bool {
        self.0 & right.bit() != 0
    }
}

impl FromIterator<Right> for Rights {
    fn from_iter<I: IntoIterator<Item = Right>>(rights: I) -> Rights {
        let mut bits = 0;
        for right in rights {
            bits |= right.bit();
        }
        Rights(bits)
    }
}
