//! The names of owners, as entries are decoded. A listing has only a few different ones, so its
//! entries share them, which spares each entry two allocations.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer};

use crate::limits;

/// How many names a thread remembers.
const MOST_REMEMBERED: usize = 8;

thread_local! {
    /// The names that this thread has last decoded, the newest first.
    static RECENT: RefCell<VecDeque<Arc<str>>> = const { RefCell::new(VecDeque::new()) };
}

/// Returns `name` as an entry holds it.
pub(crate) fn shared(name: &str) -> Arc<str> {
    // An entry with a longer one is about to be refused.
    if name.len() > limits::LABEL {
        return name.into();
    }
    RECENT.with_borrow_mut(|recent| {
        if let Some(known) = recent.iter().find(|known| ***known == *name) {
            return known.clone();
        }
        let new = Arc::<str>::from(name);
        recent.push_front(new.clone());
        recent.truncate(MOST_REMEMBERED);
        new
    })
}

/// Reads what serde has written of an `Option<Arc<str>>`.
pub(super) fn deserialize<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<Arc<str>>, D::Error> {
    let name = Option::<SharedName>::deserialize(deserializer)?;
    Ok(name.map(|SharedName(name)| name))
}

struct SharedName(Arc<str>);

impl<'de> Deserialize<'de> for SharedName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<SharedName, D::Error> {
        deserializer.deserialize_str(NameVisitor)
    }
}

struct NameVisitor;

impl Visitor<'_> for NameVisitor {
    type Value = SharedName;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: Error>(self, name: &str) -> Result<SharedName, E> {
        Ok(SharedName(shared(name)))
    }
}
