//! Many small items, kept encoded until they are used: a batch takes no more memory than its bytes,
//! and moves between the wire and a spool as it is.

use std::marker::PhantomData;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Error;

/// The size at which a batch is worth sending.
const FULL: usize = 64 << 10;

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Batch<T> {
    #[serde(with = "serde_bytes")]
    bytes: Vec<u8>,
    #[serde(skip)]
    read: usize,
    #[serde(skip)]
    item: PhantomData<fn() -> T>,
}

impl<T> std::fmt::Debug for Batch<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} bytes", self.as_bytes().len())
    }
}

impl<T> Default for Batch<T> {
    fn default() -> Batch<T> {
        Batch::from_bytes(Vec::new())
    }
}

impl<T> Batch<T> {
    pub fn from_bytes(bytes: Vec<u8>) -> Batch<T> {
        Batch {
            bytes,
            read: 0,
            item: PhantomData,
        }
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[self.read..]
    }

    pub fn is_empty(&self) -> bool {
        self.as_bytes().is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.bytes.len() >= FULL
    }
}

impl<T: Serialize> Batch<T> {
    pub fn push(&mut self, item: &T) {
        postcard::to_io(item, &mut self.bytes).expect("items are plain data");
    }

    pub fn encoded_len(item: &T) -> usize {
        let size = postcard::ser_flavors::Size::default();
        postcard::serialize_with_flavor(item, size).expect("items are plain data")
    }
}

impl<T: Serialize> FromIterator<T> for Batch<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Batch<T> {
        let mut batch = Batch::default();
        items.into_iter().for_each(|item| batch.push(&item));
        batch
    }
}

impl<T: DeserializeOwned> Iterator for Batch<T> {
    type Item = Result<T, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_empty() {
            return None;
        }
        let taken =
            postcard::take_from_bytes(self.as_bytes()).map(|(item, rest)| (item, rest.len()));
        self.read = self.bytes.len() - taken.as_ref().map_or(0, |taken| taken.1);
        Some(
            taken
                .map(|taken| taken.0)
                .map_err(|_| Error::malformed("an item is invalid")),
        )
    }
}
