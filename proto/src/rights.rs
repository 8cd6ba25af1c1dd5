//! What a login may do.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Right {
    Append,
    Read,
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
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.word())
    }
}

impl FromStr for Right {
    type Err = &'static str;

    fn from_str(word: &str) -> Result<Right, Self::Err> {
        let known = Right::ALL
            .into_iter()
            .find(|right| right.word() == word.trim());
        known.ok_or("the rights are append, read and replicate")
    }
}

/// A set of rights. Bits that this version does not know grant nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rights(u32);

impl Rights {
    pub fn all() -> Rights {
        Right::ALL.into_iter().collect()
    }

    pub fn has(self, right: Right) -> bool {
        self.0 & (1 << right as u32) != 0
    }
}

impl FromIterator<Right> for Rights {
    fn from_iter<I: IntoIterator<Item = Right>>(rights: I) -> Rights {
        Rights(
            rights
                .into_iter()
                .fold(0, |bits, right| bits | 1 << right as u32),
        )
    }
}
