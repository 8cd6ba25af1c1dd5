//! The name of a user or of a host.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::escape::Text;
use crate::limits;

/// The name of a user or of a host. It has 1 to 255 bytes and no control character, but may hold
/// slashes and dots, so it is not safe to use as the name of a file.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Label(String);

impl Label {
    /// The user of every line in `passwords.conf`, and of every store that is used without a
    /// daemon.
    pub fn default_user() -> Label {
        Label("default".to_owned())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for Label {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Label, Self::Error> {
        if text.is_empty() || text.len() > limits::LABEL || text.contains(char::is_control) {
            return Err("a name has 1 to 255 bytes and no control character");
        }
        Ok(Label(text))
    }
}

impl FromStr for Label {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Label, Self::Err> {
        Label::try_from(text.to_owned())
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Text(self.0.as_bytes()).fmt(f)
    }
}
